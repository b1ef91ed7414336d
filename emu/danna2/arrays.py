"""The limits of DANNA2's sparse and grid arrays. All are grade C, so they stand in one table."""

from collections.abc import Iterator

import numpy as np

from emu.core.errors import NetworkError, show
from emu.core.network import Network
from emu.core.part import check_range

FIELD_RANGES = {
    "weight": (-1024, 1023),
    "threshold": (0, 1023),
    "delay": (0, 15),
    "refractory": (0, 15),
    "leak": (0, 1023),
}
MAX_FAN_IN = 24
MAX_REACH = 2


def violations(network: Network, array: str) -> Iterator[str]:
    """Why a network does not suit an array: the first offender of each rule in each part."""
    if array == "unconstrained":
        return
    yield from _ranges(network, array)
    yield from _fan_in(network, array)
    if array == "grid":
        yield from _grid(network)


def _ranges(network: Network, array: str) -> Iterator[str]:
    for part in (*network.groups, *network.connections):
        for field, (low, high) in FIELD_RANGES.items():
            if hasattr(part, field):
                where = f"{part._KIND} {show(part.name)}: {field}"
                try:
                    check_range(where, getattr(part, field), low, high, f"on a {array} array")
                except NetworkError as error:
                    yield str(error)


def _fan_in(network: Network, array: str) -> Iterator[str]:
    for group in network.groups:
        posts = [each.post for each in network.connections if each.target == group.name]
        counts = np.bincount(np.concatenate([[0], *posts])[1:], minlength=1)
        if (crowded := np.flatnonzero(counts > MAX_FAN_IN)).size:
            yield (
                f"group {show(group.name)}: neuron {crowded[0]} may have at most {MAX_FAN_IN} "
                f"incoming synapses on a {array} array, not {counts[crowded[0]]}"
            )


def _grid(network: Network) -> Iterator[str]:
    unplaced = [group.name for group in network.groups if group.position is None]
    for name in unplaced:
        yield f"group {show(name)}: position is required on a grid array"
    if unplaced:
        return
    layout, positions = network.group_layout, network.column("position")

    def neuron(address: int) -> str:
        place, index = layout.split(np.array(address))
        return f"neuron {index} of {show(layout.names[place])}"

    if shared := _first_repeat(positions):
        yield (
            f"positions must be distinct on a grid array, but {neuron(shared[0])} and "
            f"{neuron(shared[1])} are both at {positions[shared[0]].tolist()}"
        )
    pairs = [np.zeros((0, 2), np.int64)]
    for each in network.connections:
        if each.source not in layout:
            continue
        pre, post = layout.start(each.source) + each.pre, layout.start(each.target) + each.post
        pairs.append(np.stack([pre, post], axis=1))
        reach = np.abs(positions[pre] - positions[post]).max(axis=1)
        if (bad := np.flatnonzero((reach < 1) | (reach > MAX_REACH))).size:
            yield (
                f"connection {show(each.name)}: synapse {bad[0]} must span 1..{MAX_REACH} places "
                f"on a grid array, not {reach[bad[0]]}"
            )
    joined = np.concatenate(pairs)
    if twice := _first_repeat(joined):
        pre, post = joined[twice[0]]
        yield f"a grid array has one synapse a pair, but {neuron(pre)} has two onto {neuron(post)}"


def _first_repeat(pairs: np.ndarray) -> tuple[int, int] | None:
    order = np.lexsort(pairs.T)
    same = np.flatnonzero((pairs[order[1:]] == pairs[order[:-1]]).all(axis=1))
    return (int(order[same[0]]), int(order[same[0] + 1])) if same.size else None
