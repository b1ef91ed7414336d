"""TrueNorth in conformance tests. A synapse ends at an axon, and a neuron has one target."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from emu.cases import suite
from emu.cases.case import Case
from emu.cases.draft import Draft
from emu.cases.search import Search, spread, with_part
from emu.cases.suite import HOST_FEATURES, RANDOMNESS, Feature, Numbers, Part, Wire, graded_edges
from emu.cases.usage import LARGE, magnitude
from emu.core.columns import Array
from emu.core.network import Network
from emu.truenorth import generator
from emu.truenorth.fit import MAX_RESET_BITS, MAX_THRESHOLD, MAX_WEIGHT
from emu.truenorth.network import (
    AXONS,
    MAX_DELAY_TICKS,
    NO_TARGET,
    POTENTIAL_LIMIT,
    RESET_MODES,
    STOCHASTIC_WEIGHTS,
    WEIGHTS,
)

FEATURES = {
    "leak": Feature("V", "the leak is added after the input"),
    "leak_reversal": Feature("P", "a reversed leak follows the sign of V and stops at 0"),
    "linear_reset": Feature("V", "a linear reset subtracts the threshold"),
    "saturate_reset": Feature("V", "a saturating reset caps V at the threshold"),
    "no_reset": Feature("P", "reset mode none leaves V alone"),
    "reset_potential": Feature("P", "a normal reset gives R, or -R below the floor"),
    "negative_threshold": Feature("P", "V below -beta takes the negative reset"),
    "negative_saturate": Feature("V", "kappa holds V at -beta"),
    "inclusive_floor": Feature("P", "RANC's variant resets at -beta too"),
    "initial_potential": Feature("P", "V starts at a given value"),
    "recurrence": Feature("V", "a spike makes its target axon active"),
    "delays": Feature("P", "delays of up to 15 ticks"),
    "high_axons": Feature("V", "axons beyond the first 16"),
    "large_values": Feature("P", "potentials and thresholds beyond 15 bits"),
    "repeated_inputs": Feature("P", "a repeated input row is one spike"),
    "wide_values": Feature("C", "parameters beyond the chip's ranges", False),
    RANDOMNESS: Feature("C", "stochastic synapses, leaks and thresholds", False),
} | HOST_FEATURES
_RANDOM_FIELDS = (*STOCHASTIC_WEIGHTS, "stochastic_leak", "threshold_noise_bits")
_VALUES_WITHOUT: dict[str, dict[str, tuple[int, ...]]] = {
    **{name: {name: (0,)} for name in ("leak", "leak_reversal", "negative_saturate")},
    **{
        feature: {"reset_mode": tuple(n for n, each in enumerate(RESET_MODES) if each != mode)}
        for mode, feature in generator.RESET_FEATURES.items()
    },
    "inclusive_floor": {"negative_threshold_inclusive": (0,)},
    RANDOMNESS: dict.fromkeys(_RANDOM_FIELDS, (0,)),
}
_BY_AXON_OR_CORE = ("crossbar", "axon_type", "position")


class Suite(suite.Suite):
    features = FEATURES
    edges = graded_edges(
        threshold="V", saturation="P", collision="P", longest_delay="P", reset_after_reset="C"
    )
    least_delay = 1
    values_without = _VALUES_WITHOUT
    vectors = ("truenorth",)
    potential = "potential"
    largest_written_state = POTENTIAL_LIMIT
    structural_fields = (*_BY_AXON_OR_CORE, "target_core", "output_pin")

    def names_of(self, field: str) -> tuple[str, ...]:
        common = dict.fromkeys(WEIGHTS, "weight") | {"target_delay": "delay"}
        return (field, common[field]) if field in common else (field,)

    def memories(self, network: Any) -> dict[str, Iterable[int]]:
        axons = np.concatenate([core.synapses.T for core in network.groups])
        starts = network.group_layout.offsets
        neuron, axon = np.nonzero(axons)
        core = np.searchsorted(starts, neuron, "right") - 1
        return {
            "axon_type": np.concatenate([core.axon_type for core in network.groups]),
            "crossbar_axon": core * AXONS + axon,
            "crossbar_neuron": neuron,
        }

    def flat_post(self, network: Any, group: str, post: int) -> int:
        return network.group_layout.place(group) * AXONS + post

    def generate(self, draft: Draft) -> Case:
        return generator.generate(draft)

    def state(self, network: Network) -> list[str]:
        return ["potential"]

    def uses(self, case: Case, network: Any) -> dict[str, Any]:
        column, sizes = network.column, self.sizes(network)
        modes = {RESET_MODES[code] for code in column("reset_mode").tolist()}
        sends, reset = column("target_core") != NO_TARGET, np.abs(column("reset_potential"))
        levels = np.concatenate([column("threshold"), column("negative_threshold")])
        plain = (
            "leak",
            "leak_reversal",
            "reset_potential",
            "negative_threshold",
            "negative_saturate",
        )
        return {
            **{name: column(name).any() for name in (*plain, "initial_potential")},
            **{feature: mode in modes for mode, feature in generator.RESET_FEATURES.items()},
            "inclusive_floor": any(core.negative_threshold_inclusive for core in network.groups),
            "recurrence": sends.any(),
            "delays": (column("target_delay")[sends] > 1).any()
            or any(each.delay.any() for each in network.connections),
            "high_axons": sizes["axons"] > generator.LOW_AXONS,
            "large_values": magnitude([levels, column("initial_potential")]) >= LARGE,
            "wide_values": magnitude(map(column, (*WEIGHTS, "leak"))) > MAX_WEIGHT
            or not 0 <= levels.min() <= levels.max() <= MAX_THRESHOLD
            or (reset & (reset + 1) | reset >> MAX_RESET_BITS).any(),
            RANDOMNESS: any(column(name).any() for name in _RANDOM_FIELDS),
        }

    def sizes(self, network: Any) -> dict[str, int]:
        sends = network.column("target_core") != NO_TARGET
        axons = [network.column("target_axon")[sends], *(each.post for each in network.connections)]
        axons += [np.flatnonzero(core.crossbar) // 32 for core in network.groups]
        fan_in = [core.synapses.sum(axis=0) for core in network.groups]
        return {"axons": magnitude(axons) + 1, "fan_in": magnitude(fan_in)}

    def wiring(self, network: Any) -> Iterator[Wire]:
        yield from super().wiring(network)
        for core in network.groups:
            for neuron in np.flatnonzero(core.target_core != NO_TARGET).tolist():
                target = network.groups[core.target_core[neuron]].name
                axon, delay = int(core.target_axon[neuron]), int(core.target_delay[neuron])
                yield Wire(core.name, neuron, target, axon, delay, delay)

    def port_sums(self, network: Any, reached: Iterable[tuple[str, int]]) -> Array | None:
        if any(network.column(name).any() for name in _RANDOM_FIELDS):
            return None
        sums = np.zeros(network.group_layout.total, np.int64)
        for name, axon in set(reached):
            core = network.part(name)
            weights = getattr(core, WEIGHTS[core.axon_type[axon]])
            sums[network.group_layout.span(name)] += weights * core.synapses[axon]
        return sums

    def longest_delay(self, network: Any) -> int:
        return MAX_DELAY_TICKS

    def potential_limits(self, network: Any) -> tuple[int, int]:
        return -POTENTIAL_LIMIT, POTENTIAL_LIMIT

    def posts_of(self, group: Any, index: int) -> Iterable[int]:
        return np.flatnonzero(group.synapses[:, index]).tolist()

    def renumbered_posts(self, kept: Mapping[int, int]) -> Mapping[int, int]:
        return {axon: axon for axon in range(AXONS if kept else 0)}

    def narrowed(self, network: Any, group: Part, numbers: Numbers) -> Part:
        kept = numbers[group["name"]]
        by_neuron = {key: value for key, value in group.items() if key not in _BY_AXON_OR_CORE}
        smaller = group | super().narrowed(network, by_neuron, numbers)
        if "crossbar" in group:
            bits = network.part(group["name"]).synapses[: len(group["crossbar"]), list(kept)]
            smaller["crossbar"] = [generator.hex_row(row) for row in bits.tolist()]
        if "target_core" in group:
            staying = [place for place, each in enumerate(numbers.values()) if each]
            targets = spread(smaller["target_core"], len(kept))
            smaller["target_core"] = [
                staying.index(t) if t in staying else NO_TARGET for t in targets
            ]
        return smaller

    def routes(self, network: Any) -> list[Part]:
        routes: dict[tuple[str, str], Part] = {}
        for source, pre, target, post, delay, _ in self.wiring(network):
            if source in network.group_layout:
                route = routes.setdefault((source, target), {"source": source, "target": target})
                for key, value in (("pre", pre), ("post", post), ("delay", delay)):
                    route.setdefault(key, []).append(value)
        return list(routes.values())

    def simplify(self, search: Search) -> None:
        """Empty the rows of the crossbars, and give unused axons the type 0."""

        def build(case: Case, place: int, kept: list[int]) -> Case:
            core, length = dict(case.content["groups"][place]), max(kept, default=-1) + 1
            rows, types, used = core["crossbar"], core.get("axon_type"), set(kept)
            core["crossbar"] = [rows[axon] if axon in used else "0" for axon in range(length)]
            if isinstance(types, list):
                core["axon_type"] = [
                    kind * (axon in used) for axon, kind in enumerate(types[:length])
                ]
            return with_part(case, "groups", place, core)

        for place, core in enumerate(search.best.content["groups"]):
            if used := [
                axon for axon, row in enumerate(core.get("crossbar", ())) if row.strip("0")
            ]:
                search.attempt(build(search.best, place, used))
                search.thin(used, partial(build, search.best, place))
