"""The limits of DANNA2's sparse and grid arrays. All are grade C, so they stand in one table."""

from collections.abc import Iterator

import numpy as np

from emu.core.columns import Array
from emu.core.fit import Violation, named, outside
from emu.core.indexing import joined
from emu.core.network import Network

ARRAYS = ("sparse", "grid")
FIELD_RANGES = {
    "weight": (-1024, 1023),
    "threshold": (0, 1023),
    "delay": (0, 15),
    "refractory": (0, 15),
    "leak": (0, 1023),
}
MAX_FAN_IN = 24
MAX_REACH = 2


def violations(network: Network, array: str) -> Iterator[Violation]:
    """Why a network does not suit an array: the worst offender of each rule in each part."""
    if array not in ARRAYS:
        return
    yield from _limits(network)
    if array == "grid" and (placed := positions_of(network)) is not None:
        yield from _grid(network, placed)
    elif array == "grid":
        for group in (group for group in network.groups if group.position is None):
            what = "neurons with no position"
            yield from outside(named(group), what, np.array([group.size]), 0, 0, "C")


def positions_of(network: Network) -> Array | None:
    placed = all(group.position is not None for group in network.groups)
    return network.column("position") if placed else None


def _limits(network: Network) -> Iterator[Violation]:
    for part in (*network.groups, *network.connections):
        for field in (field for field in FIELD_RANGES if hasattr(part, field)):
            values = getattr(part, field)
            yield from outside(named(part), field + "[{}]", values, *FIELD_RANGES[field], "C")
    fan_in = fan_in_of(network)
    for group in network.groups:
        counts = fan_in[network.group_layout.span(group.name)]
        yield from outside(named(group), "synapses onto neuron {}", counts, None, MAX_FAN_IN, "C")


def _grid(network: Network, positions: Array) -> Iterator[Violation]:
    layout = network.group_layout
    _, place, sharing = np.unique(positions, axis=0, return_inverse=True, return_counts=True)
    for group in network.groups:
        crowd = sharing[place.reshape(-1)[layout.span(group.name)]]
        yield from outside(named(group), "neurons at position[{}]", crowd, None, 1, "C")
    inner = [each for each in network.connections if each.source in layout]
    pairs = [
        (layout.start(each.source) + each.pre.astype(np.int64)) * layout.total
        + (layout.start(each.target) + each.post)
        for each in inner
    ]
    ordered = np.sort(joined(pairs))
    for each, pair in zip(inner, pairs, strict=True):
        spans = np.abs(positions[pair // layout.total] - positions[pair % layout.total]).max(axis=1)
        yield from outside(named(each), "the span of synapse {}", spans, 1, MAX_REACH, "C")
        repeats = np.searchsorted(ordered, pair, "right") - np.searchsorted(ordered, pair)
        yield from outside(
            named(each), "synapses with the ends of synapse {}", repeats, None, 1, "C"
        )


def fan_in_of(network: Network) -> Array:
    layout = network.group_layout
    posts = [layout.start(each.target) + each.post for each in network.connections]
    return np.bincount(joined(posts), minlength=layout.total)
