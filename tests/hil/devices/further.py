"""A core that is none of our chips, written with none of our code, with faults to switch on.

They were written after the search for causes, to measure it on faults that it was not made for.
"""

from collections import defaultdict

from tests.hil.devices.plain import Plain, elements, sign, wrap

CHIP = {
    "format": "emu-chip",
    "version": 1,
    "name": "adaptive",
    "synapses": {"weight": [-64, 63], "delay": [1, 12], "input_value": [1, 3]},
    "limits": {"neurons": 8},
    "models": {
        "cell": {
            "ports": ["excite", "inhibit"],
            "parameters": {
                "threshold": {"range": [1, 400]},
                "bias": {"range": [-8, 7], "default": 0},
                "rise": {"range": [0, 31], "default": 0},
                "pause": {"range": [0, 7], "default": 0},
            },
            "state": {
                "current": {"range": [-256, 255]},
                "v": {"range": [-128, 511]},
                "fatigue": {"range": [0, 127]},
                "wait": {"range": [0, 7]},
            },
            "tick": """current = saturate((current * 3 >> 2) + excite - inhibit, 9)
fatigue = max(fatigue - 1, 0)
if wait > 0:
    wait -= 1
else:
    v = clamp(v + current + bias, -128, 511)
    if v > threshold + fatigue:
        spike = 1
        v -= threshold
        fatigue = min(fatigue + rise, 127)
        wait = pause
""",
        }
    },
}


class Adaptive(Plain):
    STATE = ("current", "v", "fatigue", "wait")
    FAULTS = (
        "fires_at_equality",
        "current_wraps",
        "current_of_8_bits",
        "decay_truncates",
        "decay_after_input",
        "inhibition_adds",
        "bias_unsigned",
        "floor_at_zero",
        "reset_subtracts_fatigue_too",
        "fatigue_is_set",
        "fatigue_holds_while_waiting",
        "pause_of_2_bits",
        "v_takes_old_current",
        "current_cleared_by_spike",
        "weights_of_6_bits",
        "input_values_ignored",
        "delay_of_3_bits",
        "fatigue_survives_reset",
        "no_spike_twice_in_a_row",
        "equality_and_one_tick_late",
    )

    def load(self, network):
        fields = {"threshold": 1, "bias": 0, "rise": 0, "pause": 0}
        for group in network["groups"]:
            firsts = elements(group.get("initial", {}), group["size"], dict.fromkeys(self.STATE, 0))
            for index, n in enumerate(elements(group, group["size"], fields)):
                n.first = vars(firsts[index])
                self.neurons[group["name"], index] = n
        self.synapses = defaultdict(list)
        for each in network.get("connections", []):
            inner = (each["source"], 0) in self.neurons
            fields = {"pre": 0, "post": 0, "weight": 1, "delay": int(inner), "port": "excite"}
            for s in elements(each, len(each["pre"]), fields):
                s.weight = wrap(s.weight, 6) if self.fault == "weights_of_6_bits" else s.weight
                if inner and self.fault == "delay_of_3_bits":
                    s.delay = max(s.delay % 8, 1)
                s.delay += inner and self.fault == "equality_and_one_tick_late"
                s.target = each["target"], s.post
                self.synapses[each["source"], s.pre].append(s)

    def reset(self, first):
        self.due = defaultdict(int)
        for n in self.neurons.values():
            keeps = not first and self.fault == "fatigue_survives_reset"
            vars(n).update(n.first | ({"fatigue": n.fatigue} if keeps else {}), fired=False)

    def send(self, source, value):
        for s in self.synapses[source]:
            self.due[self.tick + s.delay, s.target, s.port] += s.weight * value

    def step(self, inputs):
        values = defaultdict(int)
        for name, index, value in inputs:
            values[name, index] += value
        for line, value in values.items():
            self.send(line, sign(value) if self.fault == "input_values_ignored" else value)
        for key, n in self.neurons.items():
            up, down = (self.due.pop((self.tick, key, port), 0) for port in ("excite", "inhibit"))
            n.fired = self.update(n, up + down if self.fault == "inhibition_adds" else up - down)
            if n.fired:
                self.send(key, 1)
        return [key for key, n in self.neurons.items() if n.fired]

    def update(self, n, charge):
        fault, old = self.fault, n.current
        kept = int(old * 0.75) if fault == "decay_truncates" else old * 3 // 4
        total = (old + charge) * 3 // 4 if fault == "decay_after_input" else kept + charge
        half = 128 if fault == "current_of_8_bits" else 256
        n.current = wrap(total, 9) if fault == "current_wraps" else max(-half, min(total, half - 1))
        n.fatigue -= n.fatigue > 0 and not (n.wait and fault == "fatigue_holds_while_waiting")
        if n.wait:
            n.wait -= 1
            return False
        drive = old if fault == "v_takes_old_current" else n.current
        drive += n.bias % 16 if fault == "bias_unsigned" else n.bias
        n.v = max(0 if fault == "floor_at_zero" else -128, min(n.v + drive, 511))
        inclusive = fault in ("fires_at_equality", "equality_and_one_tick_late")
        is_blocked = n.fired and fault == "no_spike_twice_in_a_row"
        if is_blocked or n.v + inclusive <= n.threshold + n.fatigue:
            return False
        n.v -= n.threshold + n.fatigue * (fault == "reset_subtracts_fatigue_too")
        n.fatigue = n.rise if fault == "fatigue_is_set" else min(n.fatigue + n.rise, 127)
        n.wait = n.pause % 4 if fault == "pause_of_2_bits" else n.pause
        n.current *= fault != "current_cleared_by_spike"
        return True
