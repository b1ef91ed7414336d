"""Would a network fit TrueNorth: the fields' ranges, a place for each core, and packets' reach."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import TypeAlias

import numpy as np

from emu.core.columns import Array
from emu.core.errors import NetworkError
from emu.core.fit import Fit, Options, Usage, Violation, named, outside, square, too_many_chips
from emu.core.placement import Placement
from emu.truenorth.network import AXONS, NEURONS, NO_TARGET, RESET_MODES, WEIGHTS, Core, Network

Position: TypeAlias = tuple[int, int]

CHIP_SIDE = 64
CORES_PER_CHIP = CHIP_SIDE * CHIP_SIDE
MAX_REACH = 255
MAX_WEIGHT = 255
MAX_THRESHOLD = (1 << 18) - 1
MAX_RESET_BITS = 15
RANGES = {
    **dict.fromkeys((*WEIGHTS, "leak"), (-MAX_WEIGHT, MAX_WEIGHT)),
    "threshold": (0, MAX_THRESHOLD),
    "negative_threshold": (0, MAX_THRESHOLD),
}

_RESET_MAGNITUDES = (1 << np.arange(MAX_RESET_BITS + 1)) - 1


def fit(network: Network, options: Options) -> Fit:
    layout = network.group_layout
    cores = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
    stated = stated_positions(network, options.placement)
    positions, chips_given, chips = placed(stated)
    # Positions that span several chips say that the user has them.
    allowed = options.chips or max(chips_given, 1)
    notes = []
    if unplaced := stated.count(None):
        notes.append(f"{unplaced:,} cores had no position, and were placed row by row")
    if (network.column("reset_mode") == RESET_MODES.index("none")).any():
        notes.append("reset_mode 'none' is as published; IBM's simulator acts as 'saturate'")
    return Fit(
        target="TrueNorth",
        violations=(
            *_ranges(network, cores),
            *too_many_chips(chips, allowed, len(positions)),
            *_reach(network, cores, positions),
        ),
        usage=tuple(_usage(network, chips, allowed)),
        notes=tuple(notes),
        cores=cores,
        positions=positions,
        placement=placement_at(network, positions),
    )


def unplaceable(network: Network, positions: Array) -> Iterator[Violation]:
    """The limits that depend on where the cores are."""
    layout, chips = network.group_layout, len(_chips(positions - positions.min(axis=0)))
    yield from too_many_chips(chips, -(-len(positions) // CORES_PER_CHIP), len(positions))
    yield from _reach(network, np.repeat(np.arange(len(positions)), layout.sizes), positions)


def stated_positions(network: Network, placement: Placement | None) -> list[Position | None]:
    """Each core's position in a placement, which must keep the groups whole, or else its own."""
    if placement is None:
        return [core.position for core in network.groups]
    if placement.positions is None:
        raise NetworkError("a placement of TrueNorth's cores needs the columns tile_x and tile_y")
    layout = network.group_layout
    numbers = placement.cores[layout.offsets[:-1]]
    same_group = np.diff(layout.split(placement.order)[0]) == 0
    for broken in (
        np.flatnonzero(placement.cores != np.repeat(numbers, layout.sizes)),
        placement.order[1:][same_group & (np.diff(placement.order) != 1)],
    ):
        if broken.size:
            core = network.groups[layout.split(broken[0])[0]]
            raise NetworkError(f"placement: {named(core)} is one core, so it must have one row")
    taken: dict[Position, Core] = {}
    for core, (x, y) in zip(network.groups, placement.positions[numbers].tolist(), strict=True):
        if taken.setdefault((x, y), core) is not core:
            both = f"{named(taken[x, y])} and {named(core)}"
            raise NetworkError(f"placement: a position holds one core, but {both} are at {[x, y]}")
    return list(taken)


def placement_at(network: Network, positions: Array) -> Placement:
    """Only distances matter, so negative positions are moved."""
    layout = network.group_layout
    cores = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
    moved = positions - np.minimum(positions.min(axis=0), 0)
    return Placement(layout, cores, np.arange(layout.total), moved)


def packet_offsets(network: Network, cores: Array, positions: Array) -> Array:
    """For each neuron, the |dx| and |dy| to its target's core; 0 if it has none."""
    targets = network.column("target_core")
    return np.abs(positions[np.where(targets == NO_TARGET, cores, targets)] - positions[cores])


def synapses_by_axon(network: Network) -> Array:
    """The set crossbar bits of each axon, at core number * 256 + axon."""
    words = np.concatenate([core.crossbar for core in network.groups]).view(np.uint64)
    return np.bitwise_count(words).reshape(len(network.groups) * AXONS, -1).sum(1, dtype=np.int64)


def _ranges(network: Network, cores: Array) -> Iterator[Violation]:
    def offenders(bad: Array) -> list[Core]:
        return [network.groups[number] for number in np.unique(cores[bad])]

    for field, (low, high) in RANGES.items():
        values = network.column(field)
        for core in offenders((values < low) | (values > high)):
            yield from outside(named(core), field + "[{}]", getattr(core, field), low, high, "P")
    for core in offenders(~np.isin(np.abs(network.column("reset_potential")), _RESET_MAGNITUDES)):
        yield _odd_reset(core)
    for core in network.groups:
        if core.negative_threshold_inclusive:
            what, rule = "negative_threshold_inclusive", "0 (only RANC has this switch)"
            yield Violation(where=named(core), what=what, used=1, limit=0, rule=rule, grade="P")


def _odd_reset(core: Core) -> Violation:
    distances = np.abs(np.abs(core.reset_potential)[:, None] - _RESET_MAGNITUDES)
    worst = int(distances.min(axis=1).argmax())
    used = int(core.reset_potential[worst])
    nearest = int(np.sign(used) * _RESET_MAGNITUDES[distances[worst].argmin()])
    return Violation(
        where=named(core),
        what=f"reset_potential[{worst}]",
        used=used,
        limit=nearest,
        rule=f"+-(2^n - 1) with n in 0..{MAX_RESET_BITS}, such as {nearest:,}",
        grade="P",
        count=int(np.count_nonzero(distances.min(axis=1))),
    )


def placed(stated: Sequence[Position | None]) -> tuple[Array, int, int]:
    """Every core's position; the chips that the given positions touch; and those that all do."""
    is_given = np.array([position is not None for position in stated])
    given = np.array([position for position in stated if position], np.int64)
    given = given.reshape(-1, 2)
    # Only distances matter, so the first chip starts at the least coordinates.
    corner = given.min(axis=0) if given.size else np.zeros(2, np.int64)
    positions = np.empty((len(is_given), 2), np.int64)
    positions[is_given] = given
    if wanted := len(is_given) - len(given):
        places = _free_places(given - corner, len(is_given))
        positions[~is_given] = corner + np.array([next(places) for _ in range(wanted)])
    return positions, len(_chips(given - corner)), len(_chips(positions - corner))


def _chips(positions: Array) -> list[tuple[int, int]]:
    return sorted({(x, y) for x, y in (positions // CHIP_SIDE).tolist()})


def _free_places(given: Array, cores: int) -> Iterator[tuple[int, int]]:
    """Row by row, on the chips already in use and then on a square of further ones."""
    taken = {(x, y) for x, y in given.tolist()}
    within = square(min(cores, CORES_PER_CHIP))
    chips = _chips(given)
    for needed in count(-(-cores // CORES_PER_CHIP)):
        for chip in (*chips, *square(needed).tolist()):
            for x, y in (np.array(chip) * CHIP_SIDE + within).tolist():
                if (x, y) not in taken:
                    taken.add((x, y))
                    yield x, y


def _reach(network: Network, cores: Array, positions: Array) -> Iterator[Violation]:
    farthest = packet_offsets(network, cores, positions).max(axis=1)
    for number in np.unique(cores[farthest > MAX_REACH]):
        core = network.groups[number]
        spans = farthest[network.group_layout.span(core.name)]
        what = "the reach of neuron {}, in cores along x or y,"
        yield from outside(named(core), what, spans, None, MAX_REACH, "P")


def _usage(network: Network, chips: int, allowed: int) -> Iterator[Usage]:
    cores, synapses = len(network.groups), synapses_by_axon(network)
    yield Usage("chips", chips, allowed)
    yield Usage("cores", cores, allowed * CORES_PER_CHIP)
    yield Usage("neurons in those cores", network.group_layout.total, cores * NEURONS)
    yield Usage("axons in those cores", int(np.count_nonzero(synapses)), cores * AXONS)
    yield Usage("synapses in those cores", int(synapses.sum()), cores * AXONS * NEURONS)
