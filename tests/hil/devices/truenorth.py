from collections import defaultdict

from tests.hil.devices.plain import Plain, elements, sign, wrap

LIMIT = 393_216
FIELDS = {
    **dict.fromkeys(("weight_0", "weight_1", "weight_2", "weight_3", "leak"), 0),
    **dict.fromkeys(("negative_threshold", "reset_potential", "initial_potential"), 0),
    **dict.fromkeys(("leak_reversal", "negative_saturate", "negative_threshold_inclusive"), False),
    "threshold": 1,
    "reset_mode": "normal",
    "target_core": -1,
    "target_axon": 0,
    "target_delay": 1,
}


class TrueNorth(Plain):
    STATE = ("potential",)
    FAULTS = (
        "strict_threshold",
        "inclusive_floor",
        "wrap_for_ceiling",
        "ceiling_one_low",
        "ceiling_resets",
        "no_lower_limit",
        "lower_limit_one_low",
        "collision_added_twice",
        "delay_one_late",
        "delay_15_lost",
        "leak_before_input",
        "reversal_crosses_zero",
        "negative_reset_sign",
        "saturate_as_none",
        "threshold_of_17_bits",
        "axon_255_dead",
        "potential_survives_reset",
        "spikes_survive_reset",
        "second_reset_clears_to_zero",
    )

    def load(self, network):
        self.cores = network["groups"]
        for core in self.cores:
            if any(key.startswith("stochastic") or "noise" in key for key in core):
                return "no randomness"
            types = core.get("axon_type", 0)
            types = [*types, *[0] * 256] if isinstance(types, list) else [types] * 256
            rows = [int(row.ljust(64, "0"), 16) for row in core.get("crossbar", [])]
            for index, n in enumerate(elements(core, core["size"], FIELDS)):
                n.weights = {
                    axon: getattr(n, f"weight_{types[axon]}")
                    for axon, row in enumerate(rows)
                    if row >> 255 - index & 1 and (axon, self.fault) != (255, "axon_255_dead")
                }
                self.neurons[core["name"], index] = n
        self.wires = defaultdict(list)
        for each in network.get("connections", []):
            for s in elements(each, len(each["pre"]), {"pre": 0, "post": 0, "delay": 0}):
                self.wires[each["source"], s.pre].append((each["target"], s.post, s.delay))
        return None

    def reset(self, first):
        again = not first and self.reset_tick == self.tick
        self.reset_tick = None if first else self.tick
        if first or self.fault != "spikes_survive_reset":
            self.due = defaultdict(list)
        for n in self.neurons.values():
            if again and self.fault == "second_reset_clears_to_zero":
                n.potential = 0
            elif first or self.fault != "potential_survives_reset":
                n.potential = n.initial_potential

    def step(self, inputs):
        for name, index in {(name, index) for name, index, _ in inputs}:
            for core, axon, delay in self.wires[name, index]:
                self.due[self.tick + delay, core].append(axon)
        gather = list if self.fault == "collision_added_twice" else set
        active = {c["name"]: gather(self.due.pop((self.tick, c["name"]), ())) for c in self.cores}
        spikes = []
        for key, n in self.neurons.items():
            if not self.update(n, sum(n.weights.get(axon, 0) for axon in active[key[0]])):
                continue
            spikes.append(key)
            delay = n.target_delay + (self.fault == "delay_one_late")
            if n.target_core >= 0 and (delay, self.fault) != (15, "delay_15_lost"):
                self.due[self.tick + delay, self.cores[n.target_core]["name"]].append(n.target_axon)
        return spikes

    def leaked(self, n, v):
        if not n.leak_reversal:
            return v + n.leak
        moved = v + sign(v) * n.leak
        return moved if sign(moved) == sign(v) or self.fault == "reversal_crosses_zero" else 0

    def update(self, n, charge):
        fault, alpha, beta = self.fault, n.threshold, n.negative_threshold
        if fault == "threshold_of_17_bits":
            alpha %= 1 << 17
        if fault == "leak_before_input":
            v = self.leaked(n, n.potential) + charge
        else:
            v = self.leaked(n, n.potential + charge)
        ceiling = LIMIT - (fault == "ceiling_one_low")
        if fault == "wrap_for_ceiling":
            v = wrap(v, 20)
        elif v > ceiling:
            v = n.potential = ceiling
            if fault != "ceiling_resets":
                return True
        if fault != "no_lower_limit":
            v = max(v, -LIMIT - (fault == "lower_limit_one_low"))
        fires = v > alpha if fault == "strict_threshold" else v >= alpha
        if fires:
            capped = v if fault == "saturate_as_none" else alpha
            after = {"normal": n.reset_potential, "linear": v - alpha, "saturate": capped}
            v = after.get(n.reset_mode, v)
        elif v < -beta + (n.negative_threshold_inclusive or fault == "inclusive_floor"):
            normal = n.reset_potential if fault == "negative_reset_sign" else -n.reset_potential
            after = {"normal": normal, "linear": v + beta}
            v = -beta if n.negative_saturate else after.get(n.reset_mode, v)
        n.potential = v
        return fires
