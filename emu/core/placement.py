"""Which core each neuron is on, in which order, and where on the mesh that core is."""

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import FileError, NetworkError, show
from emu.core.indexing import ranks, starts_of_runs
from emu.core.io import text
from emu.core.io.csv.plain import PlainTable, write_plain
from emu.core.io.files import PathLike
from emu.core.layout import Layout
from emu.core.words import counted, member

MAX_CORE = (1 << 20) - 1
MAX_COORDINATE = (1 << 16) - 1

_RANGES, _TILES = ("group", "first", "last", "core"), ("tile_x", "tile_y")


@frozen(eq=False, repr=False)
class Placement:
    """`cores` is each neuron's core, by flat address. `order` lists the addresses by core, and
    within a core as it visits them. `positions` has an (x, y) for each core number up to the last;
    it is None where the chip's own numbering says where a core is.
    """

    layout: Layout
    cores: Array
    order: Array
    positions: Array | None

    def save(self, path: PathLike) -> None:
        """Write `group,first,last,core,tile_x,tile_y`, with a row for each run of neurons."""
        group, index = self.layout.split(self.order)
        core = self.cores[self.order]
        goes_on = (np.diff(self.order) == 1) & (np.diff(group) == 0) & (np.diff(core) == 0)
        first = np.flatnonzero(np.concatenate([[True], ~goes_on]))
        last = np.append(first[1:], core.size) - 1
        names = [text.guarded(name) for name in self.layout.names]
        ranges = [names[place] for place in group[first]], index[first], index[last], core[first]
        columns = dict(zip(_RANGES, ranges, strict=True))
        if self.positions is not None:
            columns |= zip(_TILES, self.positions[core[first]].T, strict=True)
        write_plain(path, columns)

    def __repr__(self) -> str:
        return f"<placement on {counted(np.unique(self.cores).size, 'core')}>"


def as_placement(source: Placement | PathLike, layout: Layout) -> Placement:
    if not isinstance(source, Placement):
        return _read(source, layout)
    if source.layout != layout:
        raise NetworkError("the placement was made for a network with other groups")
    return source


def _read(path: PathLike, layout: Layout) -> Placement:
    table = PlainTable(path)
    has_tiles = bool(set(_TILES) & set(table.headings))
    table.require(_RANGES + _TILES * has_tiles, _TILES * (not has_tiles))
    group = table.places("group", layout.names, "group")
    highest = np.array(layout.sizes)[group] - 1
    first, last = (table.integers(name, 0, highest) for name in ("first", "last"))
    if (backward := np.flatnonzero(last < first)).size:
        raise table.error(int(backward[0]), "last must not be less than first")
    core = table.integers("core", 0, MAX_CORE)
    starts, sizes = layout.offsets[group] + first, last - first + 1
    _check_each_once(table, layout, starts, sizes)
    rows = np.argsort(core, kind="stable")
    order = np.repeat(starts[rows], sizes[rows]) + ranks(sizes[rows])
    cores = np.empty(layout.total, np.int64)
    cores[order] = np.repeat(core[rows], sizes[rows])
    return Placement(layout, cores, order, _positions(table, core, rows) if has_tiles else None)


def _check_each_once(table: PlainTable, layout: Layout, starts: Array, sizes: Array) -> None:
    def named(address: int) -> str:
        place, index = layout.split(np.array(address))
        return show(member(layout.names[place], int(index)))

    rows = np.argsort(starts, kind="stable")
    expected = np.concatenate([[0], (starts + sizes)[rows]])
    found = np.append(starts[rows], layout.total)
    if (wrong := np.flatnonzero(found != expected)).size:
        place = wrong[0]
        if found[place] < expected[place]:
            raise table.error(int(rows[place]), f"{named(found[place])} is placed twice")
        missing = named(expected[place])
        raise FileError(f"{table.path}: every neuron needs a core, and {missing} has none")


def _positions(table: PlainTable, core: Array, rows: Array) -> Array:
    tiles = np.stack([table.integers(name, 0, MAX_COORDINATE) for name in _TILES], axis=1)
    firsts = rows[starts_of_runs(core[rows])]
    positions = np.zeros((core.max() + 1, 2), np.int64)
    positions[core[firsts]] = tiles[firsts]
    if (moved := np.flatnonzero((positions[core] != tiles).any(axis=1))).size:
        row = int(moved[0])
        problem = f"core {core[row]} is at {positions[core[row]].tolist()} on an earlier line"
        raise table.error(row, f"{problem}, and cannot be at {tiles[row].tolist()} too")
    return positions
