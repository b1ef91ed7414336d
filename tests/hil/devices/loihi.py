import math
import re
from collections import defaultdict
from fractions import Fraction

from tests.hil.devices.plain import Plain, elements, sign, wrap

FIELDS = {
    **dict.fromkeys(("threshold_mantissa", "voltage_decay", "bias_mantissa", "bias_exponent"), 0),
    "current_decay": 4096,
    "refractory": 1,
    "v_min_exponent": 23,
    "v_max_exponent": 7,
}
SYNAPSE = {
    **dict.fromkeys(("pre", "post", "weight", "delay", "weight_exponent"), 0),
    "source": "",
    "target": "",
    "name": "",
    "sign_mode": "mixed",
    "weight_bits": 8,
    "graded": False,
}
TRACES = ("x1", "x2", "y1", "y2", "y3")
LARGEST_WEIGHT = 2_097_088


def scaled(value, exponent):
    return value << exponent if exponent >= 0 else value >> -exponent


def parse(rule):
    """Terms as (coefficient, [(is a sign, name, constant)])."""
    terms = []
    for term in re.findall(r"[+-]?(?:\^-|\([^)]*\)|[^+-])+", rule.replace(" ", "")):
        coefficient, factors = Fraction(-1 if term[0] == "-" else 1), []
        for item in term.lstrip("+-").split("*"):
            if item[0].isdigit():
                base, _, power = item.partition("^")
                coefficient *= Fraction(int(base)) ** int(power or 1)
            else:
                sgn, name, constant = re.fullmatch(r"(si?gn)?\(?(\w+)([+-]\d+)?\)?", item).groups()
                factors.append((sgn, name, int(constant or 0)))
        terms.append((coefficient, factors))
    return terms


class Loihi(Plain):
    STATE = ("u", "v")
    FAULTS = (
        "inclusive_threshold",
        "current_decay_floors",
        "voltage_decay_floors",
        "voltage_decay_rounds",
        "current_decay_one_more",
        "input_saturates",
        "current_saturates",
        "voltage_wraps",
        "bias_sum_not_wrapped",
        "lava_current_end_point",
        "v_min_one_low",
        "clamp_after_comparison",
        "delay_one_late",
        "longest_delay_wraps",
        "refractory_one_long",
        "refractory_64_lost",
        "refractory_holds_current",
        "mantissa_floors",
        "exponent_truncates",
        "weight_not_clamped",
        "collision_overwrites",
        "lava_scales_each_synapse",
        "lava_ignores_payload_sign",
        "dw_truncates",
        "trace_not_capped",
        "current_survives_reset",
        "hold_survives_reset",
        "spikes_survive_reset",
        "reset_forgets_weights",
    )

    def load(self, network):
        self.lava = network.get("profile") == "lava"
        for group in network["groups"]:
            if "noise" in group or "parent" in group:
                return "no noise, and no trees"
            for index, n in enumerate(elements(group, group["size"], FIELDS)):
                self.neurons[group["name"], index] = n
        self.synapses, self.plastic = defaultdict(list), []
        for each in network.get("connections", []):
            if "learning" in each and self.lava:
                return "no learning in lava"
            rule = parse(each["learning"]["dw"]) if "learning" in each else None
            for s in elements(each, len(each["pre"]), SYNAPSE):
                step = 1 << 8 - s.weight_bits + (s.sign_mode == "mixed")
                floors = s.sign_mode != "inhibitory" and (
                    self.lava or self.fault == "mantissa_floors"
                )
                s.w = s.weight // step * step if floors else int(s.weight / step) * step
                self.synapses[s.source, s.pre].append(s)
                if rule:
                    s.rule, s.learning = rule, each["learning"]
                    self.plastic.append(s)
        return None

    def reset(self, first):
        kept = None if first else self.fault
        self.spiked = set()
        if kept != "spikes_survive_reset":
            self.due = defaultdict(int)
        for n in self.neurons.values():
            n.u = n.u if kept == "current_survives_reset" else 0
            n.hold = n.hold if kept == "hold_survives_reset" else 0
            n.v = 0
        for s in self.plastic:
            s.traces = dict.fromkeys(TRACES, 0)
            s.w = s.weight if kept == "reset_forgets_weights" else s.w

    def step(self, inputs):
        spikes = [
            k for k, n in self.neurons.items() if self.update(n, self.due.pop((self.tick, k), 0))
        ]
        for s in self.plastic:
            self.learn(s)
        sent = {(name, index): value for name, index, value in inputs} | dict.fromkeys(spikes, 1)
        self.send(sent)
        self.spiked = set(sent)
        return spikes

    def send(self, sent):
        fault, sums = self.fault, defaultdict(int)
        for source, value in sent.items():
            payload = abs(value) if fault == "lava_ignores_payload_sign" else value
            for s in self.synapses[source]:
                delay = s.delay + (fault == "delay_one_late" and s.delay > 0)
                if fault == "longest_delay_wraps":
                    delay %= 62 + self.lava
                alone = id(s) if not self.lava or fault == "lava_scales_each_synapse" else s.name
                place = self.tick + 1 + delay, (s.target, s.post)
                sums[place, s.weight_exponent, alone] += s.w * (payload if s.graded else 1)
        for (place, exponent, _), total in sums.items():
            charge = 64 * scaled(total, exponent)
            if fault == "exponent_truncates":
                charge = 64 * sign(total) * scaled(abs(total), exponent)
            if not self.lava and fault != "weight_not_clamped":
                charge = max(-LARGEST_WEIGHT, min(charge, LARGEST_WEIGHT))
            self.due[place] = charge + (0 if fault == "collision_overwrites" else self.due[place])

    def learn(self, s):
        values = {"x0": (s.source, s.pre) in self.spiked, "y0": (s.target, s.post) in self.spiked}
        for name in TRACES:
            level = s.traces[name] + values[name[0] + "0"] * s.learning.get(f"{name}_impulse", 0)
            values[name] = level if self.fault == "trace_not_capped" else min(level, 127)
            s.traces[name] = 0 if f"{name}_tau" in s.learning else values[name]
        values |= {"w": s.w} | {f"u{k}": self.tick % (1 << k) == 0 for k in range(10)}
        change = sum(
            coefficient * math.prod((sign if sgn else int)(values[n] + c) for sgn, n, c in factors)
            for coefficient, factors in s.rule
        )
        whole = (
            int(change) if self.fault == "dw_truncates" else sign(change) * math.ceil(abs(change))
        )
        low, high = (0, 255) if s.sign_mode == "excitatory" else (-256, 0)
        s.w = max(low, min(s.w + whole, high))

    def decayed(self, value, rate, name):
        product = value * (4096 - rate)
        if self.fault == f"{name}_decay_floors":
            return product >> 12
        return sign(product) * (abs(product) + 2048 * (self.fault == f"{name}_decay_rounds") >> 12)

    def narrowed(self, value, bits, fault):
        limit = 1 << bits - 1
        return max(-limit, min(value, limit - 1)) if self.fault == fault else wrap(value, bits)

    def update(self, n, charge):
        fault, bias = self.fault, n.bias_mantissa << n.bias_exponent
        rate = min(n.current_decay + (fault == "current_decay_one_more"), 4096)
        u = self.decayed(n.u, rate, "current")
        if self.lava:
            end = 1 if fault == "lava_current_end_point" else -1
            n.u = end * wrap(end * (u + charge), 24)
            drive = n.u + bias
        else:
            u = self.narrowed(
                u + self.narrowed(charge, 22, "input_saturates"), 24, "current_saturates"
            )
            n.u = n.u if n.hold and fault == "refractory_holds_current" else u
            drive = n.u + bias if fault == "bias_sum_not_wrapped" else wrap(n.u + bias, 24)
        level = self.decayed(n.v, n.voltage_decay, "voltage") + drive
        level = wrap(level, 24) if fault == "voltage_wraps" else level
        low = (fault != "v_min_one_low") - (1 << n.v_min_exponent)
        n.v = max(low, min(level, (512 << 2 * n.v_max_exponent) - 1))
        if n.hold:
            n.v, n.hold = 0, n.hold - 1
            return False
        tested = level if fault == "clamp_after_comparison" else n.v
        if tested + (fault == "inclusive_threshold") <= 64 * n.threshold_mantissa:
            return False
        n.v, n.hold = 0, n.refractory - 1 + (fault == "refractory_one_long" and n.refractory > 1)
        n.hold %= 63 if fault == "refractory_64_lost" else 100
        return True
