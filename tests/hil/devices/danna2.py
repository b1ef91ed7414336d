from collections import defaultdict

from tests.hil.devices.plain import Plain, elements, sign, wrap

FIELDS = {"threshold": 0, "leak_all": False, "leak": 0, "refractory": 0}
SHARED_FAULTS = (
    "other_comparison",
    "floor_before_test",
    "floor_one_low",
    "always_tested",
    "zero_charge_is_no_arrival",
    "sum_wraps_at_16_bits",
    "delay_one_late",
    "delay_15_wraps",
    "last_input_wins",
    "reset_by_subtraction",
    "potential_survives_reset",
    "spikes_survive_reset",
)


class Danna2(Plain):
    STATE = ("potential",)
    FAULTS = (
        *SHARED_FAULTS,
        "leak_crosses_zero",
        "leak_before_test",
        "refractory_one_long",
        "refractory_keeps_charge",
        "refractory_survives_reset",
        "default_floor_missing",
    )

    def load(self, network):
        risp, params = network["chip"] == "risp", network.get("params", {})
        self.inclusive = params.get("threshold_inclusive", risp) ^ (
            self.fault == "other_comparison"
        )
        self.floor = params.get("min_potential", 0 if risp else -32768)
        if self.floor == -32768 and self.fault == "default_floor_missing":
            self.floor = -(1 << 62)
        self.floor -= self.floor < 0 and self.fault == "floor_one_low"
        self.always = params.get("check") == "every_tick" or self.fault == "always_tested"
        self.ravens = params.get("fire_like_ravens", False)
        for group in network["groups"]:
            for index, n in enumerate(elements(group, group["size"], FIELDS)):
                self.neurons[group["name"], index] = n
        self.synapses = defaultdict(list)
        for each in network.get("connections", []):
            inner = (each["source"], 0) in self.neurons
            fields = {"pre": 0, "post": 0, "weight": 1, "delay": int(inner and risp)}
            for s in elements(each, len(each["pre"]), fields):
                latency = (
                    s.delay + (inner and not risp) + (inner and self.fault == "delay_one_late")
                )
                if inner and s.delay == 15 and self.fault == "delay_15_wraps":
                    latency = 1
                target = each["target"], s.post
                self.synapses[each["source"], s.pre].append((target, s.weight, latency))

    def reset(self, first):
        kept = None if first else self.fault
        if kept != "spikes_survive_reset":
            self.due = defaultdict(int)
        for n in self.neurons.values():
            n.potential = n.potential if kept == "potential_survives_reset" else 0
            n.rest = n.rest if kept == "refractory_survives_reset" else 0
            n.pending = kept == "pending_survives_reset" and n.pending

    def send(self, source, value, late=0):
        for target, weight, latency in self.synapses[source]:
            if weight * value or self.fault != "zero_charge_is_no_arrival":
                self.due[self.tick + latency + late, target] += weight * value

    def step(self, inputs):
        if self.fault == "last_input_wins":
            inputs = {tuple(row[:2]): row for row in inputs}.values()
        for name, index, value in inputs:
            self.send((name, index), value)
        spikes = []
        for key, n in self.neurons.items():
            if n.pending:
                spikes.append(key)
                n.potential, n.pending = 0, False
            if self.update(n, self.due.pop((self.tick, key), None)):
                self.send(key, 1, self.ravens and self.fault == "ravens_sends_late")
                spikes += [] if self.ravens else [key]
        return spikes

    def leaked(self, n, level):
        if n.leak_all:
            return min(level, 0) if self.fault == "leak_keeps_negatives" else 0
        left = abs(level) - n.leak
        return sign(level) * (left if self.fault == "leak_crosses_zero" else max(left, 0))

    def update(self, n, charge):
        fault = self.fault
        if n.rest:
            n.rest -= 1
            n.potential += (charge or 0) * (fault == "refractory_keeps_charge")
            return False
        level = n.potential + (charge or 0)
        level = wrap(level, 16) if fault == "sum_wraps_at_16_bits" else level
        level = max(level, self.floor) if fault == "floor_before_test" else level
        level = self.leaked(n, level) if fault == "leak_before_test" else level
        fires = (self.always or charge is not None) and level + self.inclusive > n.threshold
        if fires:
            n.rest = n.refractory + (fault == "refractory_one_long" and n.refractory > 0)
            n.pending = self.ravens
            if not self.ravens:
                level = level - n.threshold if fault == "reset_by_subtraction" else 0
        level = level if fault == "leak_before_test" else self.leaked(n, level)
        n.potential = max(level, self.floor)
        return fires


class Risp(Danna2):
    FAULTS = (*SHARED_FAULTS, "leak_keeps_negatives", "ravens_sends_late", "pending_survives_reset")
