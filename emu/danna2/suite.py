"""DANNA2 and RISP in conformance tests."""

from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from emu.cases import suite
from emu.cases.case import Case
from emu.cases.draft import Draft
from emu.cases.suite import HOST_FEATURES, Column, Feature, Part, graded_edges
from emu.cases.usage import LARGE, magnitude, repeats
from emu.core.columns import Array
from emu.core.io import documents
from emu.core.network import Network
from emu.danna2 import generator
from emu.danna2.arrays import FIELD_RANGES

RISP_FEATURES = {
    "other_comparison": Feature("R", "threshold_inclusive false fires on > only"),
    "every_tick": Feature("R", "the threshold is tested with no arrival too"),
    "floor": Feature("V", "the floor applies after the test"),
    "low_thresholds": Feature("V", "thresholds of 0 and below need an arrival"),
    "leak_all": Feature("R", "the potential is lost at the end of the tick"),
    "fire_like_ravens": Feature("R", "a spike is reported and reset a tick late"),
    "recurrence": Feature("R", "a spike arrives after its synapse's delay"),
    "delays": Feature("R", "delays beyond the least"),
    "input_values": Feature("R", "an input's value multiplies its weights"),
    "input_synapses": Feature("C", "inputs with weights, delays and fan-out"),
    "repeated_inputs": Feature("V", "repeated input rows add"),
    "repeated_synapses": Feature("C", "a synapse that is listed twice adds twice"),
    "large_values": Feature("V", "sums are exact beyond 16 and 32 bits"),
} | HOST_FEATURES
DANNA2_FEATURES = {
    "other_comparison": Feature("C", "threshold_inclusive true fires on >="),
    "every_tick": Feature("C", "the threshold is tested with no arrival too"),
    "floor": Feature("C", "the floor applies after the test"),
    "low_thresholds": Feature("P", "thresholds of 0 and below need an arrival"),
    "leak": Feature("C", "the leak moves v toward 0 and stops there"),
    "refractory": Feature("C", "a refractory neuron discards its arrivals"),
    "recurrence": Feature("P", "a spike arrives a tick after its delay"),
    "delays": Feature("P", "delays beyond the least"),
    "input_values": Feature("C", "an input's value multiplies its weights"),
    "input_synapses": Feature("C", "inputs with weights, delays and fan-out"),
    "repeated_inputs": Feature("C", "repeated input rows add"),
    "repeated_synapses": Feature("C", "a synapse that is listed twice adds twice"),
    "large_values": Feature("C", "sums are exact beyond 16 and 32 bits"),
} | HOST_FEATURES
_Values = dict[str, dict[str, tuple[int, ...]]]
_RISP_WITHOUT: _Values = {
    "other_comparison": {"threshold_inclusive": (1,)},
    "every_tick": {"check": (0,)},
    "leak_all": {"leak_all": (0,)},
    "fire_like_ravens": {"fire_like_ravens": (0,)},
}
_DANNA2_WITHOUT: _Values = {
    "other_comparison": {"threshold_inclusive": (0,)},
    "every_tick": {"check": (0,)},
    "leak": {"leak": (0,)},
    "refractory": {"refractory": (0,), "refractory_left": (0,)},
}


class _Suite(suite.Suite):
    potential = "potential"
    structural_fields = ("position",)

    def columns(self, network: Any) -> Iterator[Column]:
        yield from super().columns(network)
        for name in ("threshold_inclusive", "min_potential", "fire_like_ravens"):
            yield Column(("params", name), (name,), np.asarray(getattr(network.params, name)))
        checks = "on_event", "every_tick"
        place = np.asarray(checks.index(network.params.check))
        yield Column(("params", "check"), ("check",), place, checks)

    def generate(self, draft: Draft) -> Case:
        return generator.generate(draft)

    def state(self, network: Network) -> list[str]:
        return ["potential"]

    def uses(self, case: Case, network: Any) -> dict[str, Any]:
        column, params, risp = network.column, network.params, network.chip == "risp"
        driven = [each for each in network.connections if each.source in network.input_layout]
        inner = [each for each in network.connections if each.source in network.group_layout]
        lines = [(each.source, pre) for each in driven for pre in each.pre.tolist()]
        fed = {(each.target, post) for each in driven for post in each.post.tolist()}
        values = np.array([row[3] for row in case.inputs])
        weights = [each.weight for each in network.connections]
        return {
            "other_comparison": params.threshold_inclusive != risp,
            "every_tick": params.check == "every_tick",
            "floor": params.min_potential != (0 if risp else -LARGE),
            "low_thresholds": column("threshold").min() <= 0,
            **{name: column(name).any() for name in ("leak_all", "leak", "refractory")},
            "fire_like_ravens": params.fire_like_ravens,
            "recurrence": inner,
            "delays": any(e.delay.any() for e in driven)
            or any((e.delay > risp).any() for e in inner),
            "input_values": (values != 1).any(),
            "input_synapses": not len(lines) == len(set(lines)) == len(fed)
            or any((each.weight != 1).any() or each.delay.any() for each in driven),
            "repeated_synapses": repeats(network.connections),
            "large_values": magnitude([column("threshold"), values, *weights]) >= LARGE // 4,
        }

    def latency(self, network: Any, connection: Any) -> Array:
        return network._latency(connection)

    def longest_delay(self, network: Any) -> int:
        return FIELD_RANGES["delay"][1]

    def highest_silent(self, network: Any) -> Array:
        return network.column("threshold") - network.params.threshold_inclusive

    def potential_limits(self, network: Any) -> tuple[int]:
        return (network.params.min_potential,)

    def threshold_at(self, network: Any, neuron: int, records: list[int], random: Random) -> int:
        # A potential is recorded after its leak, and tested before it.
        shift = int(network.column("leak")[neuron]) - (not network.params.threshold_inclusive)
        return super().threshold_at(network, neuron, records, random) + shift

    def stand_in_shift(self, network: Any) -> int:
        """DANNA2's neurons send a tick later than its inputs, and RAVENS reports a tick late."""
        return (network.chip == "danna2") - network.params.fire_like_ravens


class RispSuite(_Suite):
    features = RISP_FEATURES
    values_without = _RISP_WITHOUT
    edges = graded_edges(
        threshold="R", saturation="R", collision="R", longest_delay="V", reset_after_reset="C"
    )
    least_delay = 1
    vectors = ("risp", "risp_fpga")


class Danna2Suite(_Suite):
    features = DANNA2_FEATURES
    values_without = _DANNA2_WITHOUT
    edges = graded_edges(
        threshold="P", saturation="C", collision="C", longest_delay="C", reset_after_reset="C"
    )
    vectors = ("risp",)

    def vector_content(self, folder: Path, network: Any) -> Part | None:
        """DANNA2 has no vectors, and takes those of RISP that both run alike."""
        if not documents.read_json(folder / "case.json").get("danna2_equivalent"):
            return None
        content = network.to_dict() | {"chip": "danna2"}
        for part, connection in zip(content["connections"], network.connections, strict=True):
            if connection.source in network.group_layout:
                part["delay"] = (connection.delay - 1).tolist()
        return content
