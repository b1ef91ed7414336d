"""A TrueNorth network in the forms that the kernel reads. Each is built for all cores at once."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import row_offsets
from emu.kernels.simd import aligned_copy, aligned_zeros
from emu.kernels.tables import SharedRows, largest_magnitude
from emu.truenorth import kernel
from emu.truenorth.kernel import CORES_AHEAD, TARGET_BITS
from emu.truenorth.network import (
    AXONS,
    NEURONS,
    NO_TARGET,
    RESET_MODES,
    ROW_BYTES,
    STOCHASTIC_WEIGHTS,
    WEIGHTS,
    Core,
    Network,
)

FIELDS = (*WEIGHTS, "leak", "threshold", "negative_threshold", "reset_potential")

_FLAGS = (*STOCHASTIC_WEIGHTS, "leak_reversal", "stochastic_leak", "negative_saturate")
# 256 weights, a leak, a potential and a threshold of this size add up to less than 2**31.
_LARGEST_IN_32_BITS = 1 << 22
_NOWHERE = (1 << TARGET_BITS) - 1
_BYTES_IN_CACHE = 1 << 22
_BITS_REVERSED = np.packbits(
    np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little"
).tobytes()


def by_core(cores: Sequence[Core], field: str, padding: int = 0, dtype: Any = None) -> Array:
    """A field as cores x 256. It may be a read-only view."""
    columns = list(map(attrgetter(field), cores))
    if len(columns[0]) == NEURONS and all(each is columns[0] for each in columns):
        return np.broadcast_to(np.asarray(columns[0], dtype), (len(cores), NEURONS))
    rows = np.full((len(cores), NEURONS), padding, dtype or columns[0].dtype)
    for row, column in zip(rows, columns, strict=True):
        row[: len(column)] = column
    return rows


def lane_type(variable: str, magnitude: int) -> Any:
    """The narrowest parameter lanes that are exact with this value; a potential's are 32 or 64."""
    if magnitude > _LARGEST_IN_32_BITS:
        return np.int64
    summed = kernel.AXONS_PER_SUM if variable in WEIGHTS else variable != "potential"
    return np.int16 if magnitude * summed <= np.iinfo(np.int16).max else np.int32


def parameters(cores: Sequence[Core]) -> SharedRows:
    """`FIELDS`, and then the mask of the threshold's noise."""
    fields, kinds = [], []
    for name in (*FIELDS, "threshold_noise_bits"):
        # A neuron that isn't there never fires.
        rows = by_core(cores, name, padding=name == "threshold")
        distinct = rows[:1] if rows.strides[0] == 0 else rows
        distinct = distinct if name in FIELDS else (1 << distinct) - 1
        kinds.append(lane_type(name, largest_magnitude([distinct])))
        fields.append(np.broadcast_to(distinct.astype(kinds[-1]), rows.shape))
    return SharedRows(fields, NEURONS, np.result_type(*kinds))


def core_seeds(network: Network) -> list[int]:
    first = kernel.mix_word.py_func(network.seed)  # type: ignore[attr-defined]
    return [
        (first + number) % (1 << 32) if core.seed is None else core.seed
        for number, core in enumerate(network.groups)
    ]


def core_table(network: Network) -> tuple[Array, Array]:
    """The distinct sets of switches, and for each core all but the places of its parameters."""
    cores = network.groups
    table = aligned_zeros(len(cores) * kernel.CORE_COLUMNS, np.int64).reshape(len(cores), -1)
    modes = by_core(cores, "reset_mode", padding=-1)
    rows = [by_core(cores, name) for name in _FLAGS]
    rows += [modes == RESET_MODES.index(mode) for mode in ("normal", "linear", "saturate")]
    switches = np.stack([np.packbits(each, axis=1, bitorder="little") for each in rows], axis=1)
    used: Any = switches.any(axis=2)
    places: dict[bytes, int] = {}
    table[:, kernel.SWITCHES] = [
        places.setdefault(each.tobytes(), len(places) * each.size) for each in switches
    ]
    table[:, kernel.FEATURES] = (
        kernel.HAS_STOCHASTIC_WEIGHT * used[:, : len(WEIGHTS)].any(axis=1)
        | kernel.HAS_STOCHASTIC_LEAK * used[:, kernel.STOCHASTIC_LEAK]
        | kernel.HAS_REVERSAL * used[:, kernel.LEAK_REVERSAL]
        | kernel.HAS_NOISE * by_core(cores, "threshold_noise_bits").any(axis=1)
        | kernel.ALL_LINEAR * (rows[kernel.LINEAR] | (modes < 0)).all(axis=1)
        | kernel.ALL_NORMAL * (rows[kernel.NORMAL] | (modes < 0)).all(axis=1)
        | kernel.IS_INCLUSIVE * np.array([core.negative_threshold_inclusive for core in cores])
    )
    table[:, kernel.SEED] = core_seeds(network)
    table[:, kernel.FIRST_ADDRESS] = network.group_layout.offsets[:-1]
    table[:-CORES_AHEAD, kernel.COMING_SWITCHES] = table[CORES_AHEAD:, kernel.SWITCHES]
    return np.frombuffer(b"".join(places), np.uint8).copy(), table


def place_parameters(table: Array, given: SharedRows, threads: int) -> tuple[Array, Array, Array]:
    """Fill in the table, and return the kernel's `parameters`, `packed` and `unpacking`.

    Parameters too large for the cache are read from memory in every tick. So a row that only one
    core uses, and whose values lie within 256 of each other, is held as bytes.
    """
    rows, row = given.values.reshape(-1, NEURONS), given.starts // NEURONS
    if rows.nbytes <= _BYTES_IN_CACHE:
        return plain_parameters(table, given)
    low = rows.min(axis=1).astype(np.int64)
    is_packed = (np.bincount(row.ravel()) == 1) & (rows.max(axis=1) - low < 256)
    kept, (core, field) = rows[~is_packed], np.nonzero(is_packed[row])
    starts = (np.cumsum(~is_packed) - 1)[row] * NEURONS
    _plan_fetching(table, np.where(is_packed[row], 0, starts))
    # Each thread unpacks into rows of its own, which follow the kept ones.
    thread = np.searchsorted(len(table) * np.arange(1, threads) // threads, core, side="right")
    starts[core, field] = kept.size + (thread * row.shape[1] + field) * NEURONS
    values = aligned_zeros(kept.size + threads * row.shape[1] * NEURONS, rows.dtype)
    values[: kept.size] = kept.ravel()
    table[:, : row.shape[1]] = starts
    ends = row_offsets(core, len(table))
    table[:, kernel.FIRST_PACKED], table[:, kernel.STOP_PACKED] = ends[:-1], ends[1:]
    middle = low[row[core, field]] + 128
    # Lanes wrap, and so may this difference: the sum in the kernel is right all the same.
    packed = aligned_copy(rows[row[core, field]] - middle.astype(rows.dtype)[:, None], np.int8)
    return values, packed, np.stack([starts[core, field], middle], axis=1)


def plain_parameters(table: Array, given: SharedRows) -> tuple[Array, Array, Array]:
    """As `place_parameters`, with the very array that the host writes to."""
    table[:, : given.starts.shape[1]] = given.starts
    table[:, kernel.FIRST_PACKED] = table[:, kernel.STOP_PACKED] = 0
    _plan_fetching(table, given.starts)
    return given.values, np.zeros(0, np.int8), np.zeros((0, 2), np.int64)


def _plan_fetching(table: Array, starts: Array) -> None:
    ends = np.maximum.accumulate(starts.max(axis=1)) + NEURONS
    served = table[:-CORES_AHEAD]
    served[:, kernel.COMING_START] = ends[CORES_AHEAD - 1 : -1]
    # A field that the host has written lies at the end, and makes one leap that is no core's.
    lengths = np.minimum(np.diff(ends), starts.shape[1] * NEURONS)
    served[:, kernel.COMING_QUARTER] = lengths[CORES_AHEAD - 1 :] // 4


def crossbars(cores: Sequence[Core]) -> Array:
    """Neuron 0 goes from the top bit of its byte to the lowest, where a vector mask has it."""
    joined = aligned_zeros(len(cores) * AXONS * ROW_BYTES, np.uint8)
    for target, core in zip(joined.reshape(len(cores), -1), cores, strict=True):
        target.data[:] = core.crossbar.tobytes().translate(_BITS_REVERSED)
    return joined


def packets(cores: Sequence[Core]) -> Array:
    core = by_core(cores, "target_core", padding=NO_TARGET)
    packet = by_core(cores, "target_delay", dtype=np.int32) << TARGET_BITS
    packet |= core * AXONS + by_core(cores, "target_axon")
    return np.where(core == NO_TARGET, _NOWHERE, packet).reshape(-1)


def input_wiring(network: Network) -> tuple[Array, Array]:
    lines, wires = [np.zeros(0, np.int32)], [np.zeros(0, np.int32)]
    for wiring in network.connections:
        lines.append(network.input_layout.start(wiring.source) + wiring.pre)
        first_axon = network.group_layout.places[wiring.target] * AXONS
        wires.append(wiring.delay << TARGET_BITS | (first_axon + wiring.post))
    line = np.concatenate(lines)
    starts = row_offsets(line, network.input_layout.total)
    return starts, np.concatenate(wires)[np.argsort(line, kind="stable")]
