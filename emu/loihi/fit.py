"""Would a network fit the first Loihi: its formats, its cores' resources, and the mesh."""

from collections.abc import Iterator

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import show
from emu.core.fit import Fit, Options, Usage, Violation, named, outside, square, too_many_chips
from emu.core.placement import Placement
from emu.loihi.mapping import LIMITS, CoreMap, Resources, map_cores, measure_cores, somas_of
from emu.loihi.models import FIELDS
from emu.loihi.network import MAX_DELAY_TICKS, PARAMETER_RANGES, Group, Network

MESH_COLUMNS, MESH_ROWS, CORES_PER_TILE = 8, 4, 4
CORES_PER_CHIP = MESH_COLUMNS * MESH_ROWS * CORES_PER_TILE
MAX_CHIPS = 16_384
MISSING_WEIGHT_BITS = 7

_MANTISSAS = -256, 255
_ASSUMED = ("accumulator_slots",)


@frozen(kw_only=True, eq=False)
class MeshFit(Fit):
    """`positions` are those of the cores' tiles."""

    core_map: CoreMap


def fit(network: Network, options: Options) -> MeshFit:
    if (given := options.placement) is None:
        core_map = map_cores(network, options.neurons_per_core or {})
        positions = _tiles(len(core_map.used))
    else:
        core_map, positions = measure_cores(network, given), positions_of(given)
    in_use = positions[np.unique(core_map.cores)]
    cores, allowed = len(in_use), min(options.chips or 1, MAX_CHIPS)
    chips = len(np.unique(in_use // (MESH_COLUMNS, MESH_ROWS), axis=0))
    fullest = np.array(core_map.used).max(axis=0).tolist()
    usage = [
        Usage("chips", chips, allowed),
        Usage("cores", cores, allowed * CORES_PER_CHIP),
        Usage("compartments in those cores", core_map.cores.size, cores * LIMITS.compartments),
        *(
            Usage(f"most {name.replace('_', ' ')} in a core", used, limit)
            for name, used, limit in zip(Resources._fields, fullest, LIMITS, strict=True)
            if limit > 1
        ),
    ]
    lava = "the lava profile stands for Loihi 2, but these limits and costs are the first chip's"
    return MeshFit(
        target="Loihi",
        violations=(
            *_formats(network),
            *_overfull(network, core_map),
            *_misplaced(network, core_map.cores, in_use),
            *too_many_chips(chips, allowed, cores),
        ),
        usage=tuple(usage),
        notes=(*[lava] * (network.profile == "lava"), *_cut_weights(network)),
        cores=core_map.cores,
        positions=positions,
        placement=Placement(network.group_layout, core_map.cores, core_map.order, positions),
        core_map=core_map,
    )


def positions_of(placement: Placement) -> Array:
    """Where a placement names no tiles, cores fill them column by column."""
    if placement.positions is not None:
        return placement.positions
    tile = np.arange(placement.cores.max() + 1) // CORES_PER_TILE
    return np.stack(np.divmod(tile, MESH_ROWS), axis=1)


def _misplaced(network: Network, cores: Array, in_use: Array) -> Iterator[Violation]:
    """What only a given placement can get wrong."""
    tiles, counts = np.unique(in_use, axis=0, return_counts=True)
    what = f"the cores on the tile at {tiles[counts.argmax()].tolist()}"
    yield from outside("placement", what, counts, None, CORES_PER_TILE, "P")
    apart = np.array([np.count_nonzero(cores != cores[somas_of(network)])])
    yield from outside("placement", "the compartments not on their soma's core", apart, 0, 0, "P")


def _formats(network: Network) -> Iterator[Violation]:
    for group in network.groups if network.profile == "lava" else ():
        yield from _loihi2_neurons(group)
    for each in network.connections:
        where = named(each)
        if each.sign_mode == "raw":
            yield from outside(where, "weight[{}]", each.weight, *_MANTISSAS, "P")
        if each.weight_bits == MISSING_WEIGHT_BITS:
            what, rule = "weight_bits", "in 1..6 or 8"
            yield Violation(where=where, what=what, used=7, limit=8, rule=rule, grade="P")
        yield from outside(where, "delay[{}]", each.delay, 0, MAX_DELAY_TICKS["loihi1"], "P")
        for field in ("graded", "direct", "port"):
            yield from outside(where, field, np.array([int(getattr(each, field))]), 0, 0, "P")


def _loihi2_neurons(group: Group) -> Iterator[Violation]:
    where, extras = named(group), [name for name in FIELDS if getattr(group, name) is not None]
    if group.model == "lif" and not extras:
        for name, ends in PARAMETER_RANGES.items():
            yield from outside(where, name + "[{}]", getattr(group, name), *ends, "P")
        return
    what = "the neurons with " + (extras[0] if group.model == "lif" else f"the model {group.model}")
    rule = "0 on the first Loihi"
    yield Violation(where=where, what=what, used=group.size, limit=0, rule=rule, grade="P")


def _cut_weights(network: Network) -> Iterator[str]:
    for each in network.connections:
        if cut := np.count_nonzero(each.weight & (each._precision - 1)):
            yield (
                f"{named(each)} holds only multiples of {each._precision}, so loading cuts "
                f"{cut:,} of its weights"
            )


def _overfull(network: Network, core_map: CoreMap) -> Iterator[Violation]:
    """What the mapping could not mend, by the group of each core's last compartment."""
    layout, used = network.group_layout, np.array(core_map.used)
    last = np.zeros(len(used), np.int64)
    np.maximum.at(last, core_map.cores, np.arange(layout.total))
    group, index = layout.split(last)
    for name, amounts, limit in zip(Resources._fields, used.T, LIMITS, strict=True):
        for place in np.unique(group[amounts > limit]):
            over = np.flatnonzero((amounts > limit) & (group == place))
            worst = over[amounts[over].argmax()]
            yield Violation(
                where=f"group {show(layout.names[place])}",
                what=f"{name.replace('_', ' ')} on the core of compartment {index[worst]}",
                used=int(amounts[worst]),
                limit=limit,
                rule=f"at most {limit:,}",
                grade="C" if name in _ASSUMED else "P",
                count=over.size,
            )


def _tiles(cores: int) -> Array:
    """Cores fill tiles row by row, and chips a square."""
    chips = -(-cores // CORES_PER_CHIP)
    chip, core = np.divmod(np.arange(cores), CORES_PER_CHIP)
    y, x = np.divmod(core // CORES_PER_TILE, MESH_COLUMNS)
    return square(chips)[chip] * (MESH_COLUMNS, MESH_ROWS) + np.stack([x, y], axis=1)
