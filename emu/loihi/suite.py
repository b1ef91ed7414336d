"""Loihi in conformance tests, in both of its profiles."""

import re
from collections.abc import Iterable
from functools import partial
from random import Random
from types import MappingProxyType
from typing import Any

import numpy as np

from emu.cases import suite
from emu.cases.case import Case
from emu.cases.draft import Draft
from emu.cases.search import Search, spread, with_part
from emu.cases.suite import HOST_FEATURES, RANDOMNESS, Feature, Numbers, Part, graded_edges
from emu.cases.usage import repeats
from emu.core.columns import Array
from emu.loihi import generator, model_generator
from emu.loihi.learning.rules import TRACES
from emu.loihi.model_generator import COMPACT, FRAGILE, LEAST_THRESHOLD
from emu.loihi.network import DECAY_ONE, INPUT_BITS, MAX_DELAY_TICKS, PROFILES, SOMA, STATE_BITS

_MODELS = model_generator.MODELS
FEATURES = {
    "current_decay": Feature("H", "u decays, rounded toward zero"),
    "voltage_decay": Feature("H", "v decays, rounded toward zero"),
    "bias": Feature("P", "the bias is added to v"),
    "refractory": Feature("P", "v is held at 0 while u goes on"),
    "voltage_limits": Feature("P", "v is clamped before the comparison"),
    "sign_modes": Feature("P", "excitatory and inhibitory weights keep all 8 bits"),
    "weight_bits": Feature("P", "a mantissa is cut to its bits"),
    "weight_exponent": Feature("P", "a weight is scaled, rounded down"),
    "recurrence": Feature("H", "a spike arrives in the next tick"),
    "delays": Feature("P", "delays of up to 62 ticks, or 63 in lava"),
    "large_values": Feature("H", "sums large enough to wrap q or u"),
    "repeated_synapses": Feature("C", "a synapse that is listed twice adds twice"),
    "graded": Feature("V", "a graded spike multiplies its weights (lava)"),
    "learning": Feature("P", "rules for dw at epoch 1; in lava, all rules"),
    "learning_extras": Feature("C", "loihi1 epochs, dd, dt, reward and plastic delays", False),
    "trees": Feature("C", "multi-compartment neurons", False),
    "repeated_inputs": Feature("C", "repeated input rows are one spike", False),
    "wide_values": Feature("V", "more input than lava's one correction of u undoes", False),
    _MODELS: Feature("V", "Loihi 2's models, ports, direct wires and raw weights (lava)", False),
    COMPACT: Feature("V", "convolutions and matrices, with Loihi 2's models (lava)", False),
    RANDOMNESS: Feature("C", "noise, and random rounding of traces and weights", False),
} | HOST_FEATURES
_VALUES_WITHOUT: dict[str, dict[str, tuple[int, ...]]] = {
    RANDOMNESS: {"noise": (0,)},
    "trees": {"parent": (SOMA,)},
    _MODELS: {"reset_interval": (0,), "reset_offset": (0,), "bias_exponent": tuple(range(8))},
}
_THRESHOLD_STEP = 64
_RULES = ("dw", "dd", "dt")
# A sign starts a term unless it is an exponent's or stands in brackets.
_TERM_START = re.compile(r"(?<![\^(])(?=[+-](?![^(]*\)))")


class Suite(suite.Suite):
    features = FEATURES
    edges = graded_edges(
        threshold="H", saturation="P", collision="H", longest_delay="P", reset_after_reset="C"
    )
    profiles = PROFILES
    values_without = _VALUES_WITHOUT
    vectors = ("loihi",)
    vectors_by_feature = MappingProxyType({_MODELS: "loihi2"})
    potential = "v"
    threshold = "threshold_mantissa"
    usual_write = 4096
    largest_written_state = (1 << STATE_BITS - 1) - 1
    structural_fields = ("parent",)

    def generate(self, draft: Draft) -> Case:
        return generator.generate(draft)

    def state(self, network: Any) -> list[str]:
        return super().state(network) if network._loihi2_features else ["u", "v"]

    def has_model(self, name: str, profile: str | None, features: Iterable[str]) -> bool:
        if name == "compartment" or profile == "loihi1":
            return name == "compartment" and profile != "lava"
        return name == "lif" or bool({_MODELS, COMPACT} & set(features))

    def has_potential(self, network: Any) -> bool:
        return all(group.model == "lif" for group in network.groups)

    def writable(self, network: Any, owner: str, variable: str, value: int) -> int:
        part = network.part(owner)
        if network.part(getattr(part, "target", owner)).model == FRAGILE:
            own = (
                range(1, 4)
                if variable in ("weight", "output_max")
                else range(-1, 0)
                if variable == "output_min"
                else range(4)
            )
            value = own[value % len(own)]
        if variable not in ("w", "weight"):
            return max(value, LEAST_THRESHOLD)
        return int(network.part(owner)._stored_mantissas("loihi1", value))

    def uses(self, case: Case, network: Any) -> dict[str, Any]:
        column, connections = network.column, network.connections
        lava, charge = network.profile == "lava", _most_charge(case, network)
        is_loihi2 = bool(network._loihi2_features)
        learners = [] if lava else network._plastic
        return {
            "current_decay": (column("current_decay") != DECAY_ONE).any(),
            "voltage_decay": column("voltage_decay").any(),
            "bias": column("bias_mantissa").any(),
            "refractory": (column("refractory") > 1).any(),
            "voltage_limits": column("v_min_exponent").min() < 23
            or column("v_max_exponent").min() < 7,
            "sign_modes": any(each.sign_mode not in ("mixed", "raw") for each in connections),
            "weight_bits": any(each.weight_bits < 8 for each in connections),
            "weight_exponent": any(each.weight_exponent for each in connections),
            "recurrence": any(each.source in network.group_layout for each in connections),
            "delays": any(each.delay.any() for each in connections),
            "large_values": charge >= 1 << INPUT_BITS - 1,
            "repeated_synapses": repeats(connections),
            "graded": any(each.graded for each in connections),
            "learning": network._plastic,
            "learning_extras": any(map(_has_extras, learners)),
            "trees": any(group._has_children for group in network.groups),
            "wide_values": lava and charge > generator.LAVA_INPUT_LIMIT and not is_loihi2,
            _MODELS: is_loihi2,
            COMPACT: any(each.form for each in connections),
            RANDOMNESS: column("noise").any() or any(map(_draws, learners)),
        }

    def latency(self, network: Any, connection: Any) -> Array:
        return connection._latency

    def longest_delay(self, network: Any) -> int:
        return MAX_DELAY_TICKS[network.profile]

    def highest_silent(self, network: Any) -> Array:
        return _THRESHOLD_STEP * network.column("threshold_mantissa")

    def potential_limits(self, network: Any) -> tuple[Array, Array]:
        low = 1 - (1 << network.column("v_min_exponent"))
        return low, (512 << 2 * network.column("v_max_exponent")) - 1

    def threshold_at(self, network: Any, neuron: int, records: list[int], random: Random) -> int:
        # A threshold is a multiple of 64, which few potentials are at or just above.
        exact = [level for level in records if level % _THRESHOLD_STEP < 2] or records
        level = random.choice([exact[-1], random.choice(exact)])
        return (level - (random.random() < 0.3)) // _THRESHOLD_STEP

    def narrowed(self, network: Any, group: Part, numbers: Numbers) -> Part:
        smaller, kept = super().narrowed(network, group, numbers), numbers[group["name"]]
        if "parent" in group:
            parents = spread(smaller["parent"], len(kept))
            smaller["parent"] = [kept.get(old, SOMA) for old in parents]
        return smaller

    def whole_inputs(self, content: Part) -> Iterable[str]:
        return [each.get("learning", {}).get("reward") for each in content["connections"]]

    def simplify(self, search: Search) -> None:
        """Drop the terms of learning rules."""

        def build(case: Case, place: int, name: str, terms: list[str]) -> Case:
            connection = case.content["connections"][place]
            learning = connection["learning"] | {name: "".join(terms).removeprefix("+")}
            return with_part(case, "connections", place, connection | {"learning": learning})

        for place, connection in enumerate(search.best.content["connections"]):
            for name in _RULES:
                rule = "".join(connection.get("learning", {}).get(name, "").split())
                terms = [term for term in _TERM_START.split(rule) if term]
                search.thin(terms, partial(build, search.best, place, name))


def _most_charge(case: Case, network: Any) -> int:
    """A bound on one tick's input to one compartment."""
    sums: dict[tuple[int, str, int], int] = {}
    for tick, name, index, value in case.inputs:
        sums[tick, name, index] = sums.get((tick, name, index), 0) + value
    payload, charges = max(map(abs, sums.values()), default=1), np.zeros(network.group_layout.total)
    for each in network.expanded().connections:
        weights = np.full(each.size, 256) if each.learning else np.abs(each.weight.astype(np.int64))
        scale = 64 * 2.0**each.weight_exponent * (payload if each._carries_values else 1)
        np.add.at(charges, network.group_layout.start(each.target) + each.post, weights * scale)
    return int(charges.max())


def _has_extras(connection: Any) -> bool:
    learning = connection.learning
    others = learning.dd or learning.dt or learning.reward
    return bool(others or learning.epoch > 1 or connection.delay.any())


def _draws(connection: Any) -> bool:
    learning = connection.learning
    fades = any((getattr(learning, f"{trace}_tau") or 0) > 1 for trace in TRACES)
    return fades or learning.rounding == "stochastic" or connection._precision > 1
