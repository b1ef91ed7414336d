"""The sizes of a mesh and its cores, from the user's options, a vector, and the network."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
from attrs import asdict, frozen

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.core.fit import named
from emu.core.part import Part
from emu.core.placement import Placement
from emu.core.timing import numbers
from emu.truenorth.fit import Position, placed, stated_positions
from emu.truenorth.foreign.ranc.reading import bus_of
from emu.truenorth.network import AXONS, NEURONS, NO_TARGET, Network

POSITION_BITS = 18
MAX_CYCLE = 1 << (61 - POSITION_BITS)
# 1 ms at RANC's example clock.
DEFAULT_PERIOD = 100_000
DEFAULT_DEPTH = 4

_MAX_DEPTH = 1 << 30


@frozen(kw_only=True, eq=False)
class Design:
    """`positions` has each core's (x, y). Without `cycles`, a run goes on until all is still."""

    grid: Position
    axons: int
    neurons: int
    fifo_depth: int
    output_position: Position
    period: int
    cycles: int | None
    positions: Array

    @property
    def core_cycles(self) -> int:
        """From a start to done, if no neuron waits."""
        return self.neurons * (self.axons + 2) + 3

    def place(self, positions: Any) -> Any:
        """Positions as the single numbers that the kernels use."""
        return np.asarray(positions) @ (self.grid[1], 1)

    def position(self, place: int) -> Position:
        return divmod(int(place), self.grid[1])

    def settings(self) -> dict[str, Any]:
        """As a trace stores it, and as `design_of` takes it."""
        sizes = asdict(self, filter=lambda _, value: value is not None)
        return sizes | {"positions": self.positions.ravel()}


def design_of(network: Network, given: Mapping[str, Any], placement: Placement | None) -> Design:
    stated = stated_positions(network, placement)
    if "positions" in given:
        flat = columns.integers("positions", given["positions"], 0, 1 << 31, length=2 * len(stated))
        stated = [(x, y) for x, y in flat.reshape(-1, 2).tolist()]
    grid, output = _pair(given, "grid", 1), _pair(given, "output_position", 0)
    if output is None and placement is None and (bus := bus_of(network)):
        output = bus.place
    positions = _positions(stated, grid, output)
    taken = {(x, y): core for core, (x, y) in zip(network.groups, positions.tolist(), strict=True)}
    width, height = grid or (np.max([*taken, output or (0, 0)], axis=0) + 1).tolist()
    if width * height >= 1 << POSITION_BITS:
        most = (1 << POSITION_BITS) - 1
        raise NetworkError(f"a grid may have {most:,} positions, not {width:,} x {height:,}")
    if output is None:
        free = (divmod(n, height) for n in reversed(range(width * height)))
        output = next((each for each in free if each not in taken), (width, 0))
        width += grid is None and output[0] == width
    if output in taken:
        raise NetworkError(f"{named(taken[output])} is at the output position, {list(output)}")
    for (x, y), core in (*taken.items(), (output, None)):
        if not (0 <= x < width and 0 <= y < height):
            what = "the output position" if core is None else named(core)
            raise NetworkError(f"{what}, at {[x, y]}, is outside the {width} x {height} grid")
    design = Design(
        grid=(width, height),
        axons=_power_of_two(given, "axons", AXONS, AXONS),
        neurons=_power_of_two(given, "neurons", NEURONS, NEURONS),
        fifo_depth=_power_of_two(given, "fifo_depth", DEFAULT_DEPTH, _MAX_DEPTH),
        output_position=output,
        period=_whole(given, "period", DEFAULT_PERIOD, 1, MAX_CYCLE),
        cycles=_whole(given, "cycles", 0, 0, MAX_CYCLE) if "cycles" in given else None,
        positions=positions,
    )
    _check_sizes(network, design)
    return design


def _positions(
    stated: list[Position | None], grid: Position | None, output: Position | None
) -> Array:
    """Cores with no position go where `emu check` puts them; in a given grid, row by row."""
    if grid is None:
        reserved = [output] if output and None in stated and output not in stated else []
        positions = placed([*stated, *reserved])[0][: len(stated)]
        return positions if output else positions - np.minimum(positions.min(axis=0), 0)
    taken, wanted = {*stated, output}, stated.count(None)
    places = ((x, y) for y in range(grid[1]) for x in range(grid[0]))
    free = list(islice((each for each in places if each not in taken), wanted + (output is None)))
    if len(free) < wanted + (output is None):
        problem = f"has no room for {len(stated):,} cores and the output position"
        raise NetworkError("a {} x {} grid ".format(*grid) + problem)
    return np.array([each or free.pop(0) for each in stated], np.int64)


def _check_sizes(network: Network, design: Design) -> None:
    for core in network.groups:
        if core.size > design.neurons:
            raise NetworkError(
                f"{named(core)} has {core.size} neurons, and the design's cores {design.neurons}"
            )
    if design.axons == AXONS:
        return
    wires: list[tuple[Part, str, Array]] = [
        (each, "post", each.post) for each in network.connections
    ]
    wires += [
        (core, "target_axon", np.where(core.target_core == NO_TARGET, 0, core.target_axon))
        for core in network.groups
    ]
    for part, field, axons in wires:
        if (beyond := np.flatnonzero(axons >= design.axons)).size:
            raise NetworkError(
                f"{named(part)}: {field}[{beyond[0]}] must be in 0..{design.axons - 1} on cores "
                f"of {design.axons} axons, not {axons[beyond[0]]}"
            )


def _whole(given: Mapping[str, Any], name: str, default: int, low: int, high: int) -> int:
    return columns.integer(name.replace("_", "-"), numbers(given.get(name, default)), low, high)


def _power_of_two(given: Mapping[str, Any], name: str, default: int, high: int) -> int:
    if (value := _whole(given, name, default, 1, high)).bit_count() != 1:
        raise NetworkError(f"{name.replace('_', '-')} must be a power of two, not {value}")
    return value


def _pair(given: Mapping[str, Any], name: str, low: int) -> Position | None:
    if name not in given:
        return None
    value, flag = numbers(given[name]), name.replace("_", "-")
    if not columns.is_list(value) or len(value) != 2:
        raise NetworkError(f"{flag} must be two numbers, such as 4,3, not {show(given[name])}")
    x, y = columns.integers(flag, value, low, 1 << POSITION_BITS).tolist()
    return x, y
