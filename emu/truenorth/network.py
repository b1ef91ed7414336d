"""A TrueNorth network: cores of 256 axons and up to 256 neurons, and inputs wired to axons."""

from typing import Any, ClassVar

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core import network as base
from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.core.limits import MAX_MAGNITUDE, MAX_NEURONS
from emu.core.part import Column, check_range

AXONS = 256
NEURONS = 256
AXON_TYPES = 4
ROW_BYTES = NEURONS // 8
MAX_DELAY_TICKS = 15
MAX_NOISE_BITS = 17
POTENTIAL_LIMIT = 393_216
RESET_MODES = ("normal", "linear", "saturate", "none")
NO_TARGET = NO_PIN = -1
WEIGHTS = tuple(f"weight_{kind}" for kind in range(AXON_TYPES))
STOCHASTIC_WEIGHTS = tuple(f"stochastic_{kind}" for kind in range(AXON_TYPES))

# The formulas hold for any integers, so these may exceed the chip's ranges: `emu check` says so.
_UNBOUNDED = (*WEIGHTS, "leak", "threshold", "negative_threshold", "reset_potential")
_MAX_CORES = MAX_NEURONS // NEURONS
_MAX_INT32 = (1 << 31) - 1


@frozen(kw_only=True, eq=False, repr=False)
class Core(base.GroupBase):
    """One core. A neuron's field is one value for all, or one for each.

    `crossbar` is given as hex rows, or as an axons x neurons array of booleans or of 0 and 1.
    It is held packed, as 8,192 bytes: 32 an axon, neuron 0 in the top bit. `synapses` unpacks it.
    """

    _CHOICES: ClassVar = {"reset_mode": RESET_MODES}

    crossbar: Column = ()
    axon_type: Column = 0
    position: tuple[int, int] | None = None
    seed: int | None = None
    negative_threshold_inclusive: bool = False

    weight_0: Column = 0
    weight_1: Column = 0
    weight_2: Column = 0
    weight_3: Column = 0
    stochastic_0: Column = False
    stochastic_1: Column = False
    stochastic_2: Column = False
    stochastic_3: Column = False
    leak: Column = 0
    leak_reversal: Column = False
    stochastic_leak: Column = False
    threshold: Column = 1
    negative_threshold: Column = 0
    threshold_noise_bits: Column = 0
    reset_mode: Column = "normal"
    negative_saturate: Column = False
    reset_potential: Column = 0
    initial_potential: Column = 0
    target_core: Column = NO_TARGET
    target_axon: Column = 0
    target_delay: Column = 1
    output_pin: Column = NO_PIN

    @property
    def synapses(self) -> Array:
        """The crossbar as booleans, 256 axons x `size` neurons."""
        return np.unpackbits(self.crossbar.reshape(AXONS, -1), axis=1, count=self.size).view(
            np.bool_
        )

    def _check(self) -> None:
        self._name()
        self._integer("size", 1, NEURONS)
        self._set("crossbar", _packed_crossbar(self.crossbar, self.size))
        self._check_axon_types()
        self._check_position()
        if self.seed is not None:
            self._integer("seed", 0, (1 << 32) - 1)
        self._flag("negative_threshold_inclusive")
        for name in _UNBOUNDED:
            self._integers(name, -MAX_MAGNITUDE, MAX_MAGNITUDE, self.size, np.int64)
        for name in (*STOCHASTIC_WEIGHTS, "leak_reversal", "stochastic_leak", "negative_saturate"):
            self._flags(name, self.size)
        self._choices("reset_mode", self.size)
        self._integers("threshold_noise_bits", 0, MAX_NOISE_BITS, self.size)
        self._integers("initial_potential", -POTENTIAL_LIMIT, POTENTIAL_LIMIT, self.size)
        self._integers("target_core", NO_TARGET, _MAX_CORES - 1, self.size)
        self._integers("target_axon", 0, AXONS - 1, self.size, np.int16)
        self._integers("target_delay", 1, MAX_DELAY_TICKS, self.size, np.int16)
        self._integers("output_pin", NO_PIN, _MAX_INT32, self.size)
        self._check_pins()

    def _check_axon_types(self) -> None:
        given = self.axon_type
        if columns.is_list(given) and len(given) != AXONS:
            if len(given) > AXONS:
                raise NetworkError(f"axon_type may have at most {AXONS} entries, not {len(given)}")
            listed = columns.integers("axon_type", given, 0, AXON_TYPES - 1)
            self._set("axon_type", np.pad(listed, (0, AXONS - listed.size)))
        self._integers("axon_type", 0, AXON_TYPES - 1, AXONS, np.int16)

    def _check_position(self) -> None:
        if self.position is None:
            return
        place = columns.integers("position", self.position, -_MAX_INT32, _MAX_INT32)
        if place.size != 2:
            raise NetworkError(f"position must be [x, y], not {show(self.position)}")
        self._set("position", tuple(place.tolist()))

    def _check_pins(self) -> None:
        if self.output_pin.strides == (0,) and self.output_pin[0] == NO_PIN:
            return
        both = np.flatnonzero((self.output_pin != NO_PIN) & (self.target_core != NO_TARGET))
        if both.size:
            raise NetworkError(
                f"output_pin[{both[0]}] must be -1 on a neuron with a target, "
                f"not {self.output_pin[both[0]]}"
            )

    def _plain(self, name: str, value: Any, arrays: bool) -> Any:
        if name != "crossbar":
            return super()._plain(name, value, arrays)
        if arrays:
            return value
        rows = value.reshape(AXONS, ROW_BYTES)
        used = np.flatnonzero(rows.any(axis=1))
        rows = rows[: used[-1] + 1 if used.size else 0]
        return [row.tobytes().hex()[: (self.size + 3) // 4] for row in rows]


@frozen(kw_only=True, eq=False, repr=False)
class Connection(base.ConnectionBase):
    """Input lines `pre` wired to the axons `post` of a core."""

    delay: Column = 0

    def _check(self) -> None:
        super()._check()
        self._integers("delay", 0, MAX_DELAY_TICKS, self.size)


@frozen(kw_only=True, eq=False, repr=False)
class Network(base.Network):
    """Cores in `groups`, where a core's place is its core number."""

    _CHOICES: ClassVar = {"chip": ("truenorth",)}
    _GROUP = Core
    _CONNECTION = Connection
    tick_seconds = 1e-3

    chip: str = "truenorth"
    groups: tuple[Core, ...]
    connections: tuple[Connection, ...] = ()

    def _check(self) -> None:
        super()._check()
        if len(self.groups) > _MAX_CORES:
            raise NetworkError(
                f"a network may have at most {_MAX_CORES:,} cores, not {len(self.groups):,}"
            )
        taken: dict[tuple[int, int], str] = {}
        for core in self.groups:
            where = f"group {show(core.name)}"
            check_range(f"{where}: target_core", core.target_core, NO_TARGET, len(self.groups) - 1)
            if core.position and taken.setdefault(core.position, core.name) != core.name:
                raise NetworkError(
                    f"{where}: position must be unique, "
                    f"and {show(taken[core.position])} is at {list(core.position)} too"
                )
        for connection in self.connections:
            if connection.source not in self.input_layout:
                raise NetworkError(
                    f"connection {show(connection.name)}: source must be an input, not the core "
                    f"{show(connection.source)}; a neuron names its own target_core and target_axon"
                )

    def _post_count(self, group: base.GroupBase) -> int:
        return AXONS


def _packed_crossbar(given: Any, size: int) -> Array:
    if getattr(given, "shape", ()) == (AXONS * ROW_BYTES,) and given.dtype == np.uint8:
        packed = given.reshape(AXONS, ROW_BYTES)
    elif not columns.is_list(given) or len(given) > AXONS:
        what = f"a list of {len(given)}" if columns.is_list(given) else show(given)
        raise NetworkError(f"crossbar must be a list of up to {AXONS} rows, not {what}")
    elif len(given) and not isinstance(given[0], str) and columns.is_list(given[0]):
        packed = _pack_matrix(given)
    else:
        packed = _pack_hex(given)
    if size < NEURONS and (beyond := np.unpackbits(packed, axis=1)[:, size:]).any():
        axon, neuron = np.argwhere(beyond)[0]
        raise NetworkError(
            f"crossbar[{axon}] has a synapse onto neuron {size + neuron}, "
            f"but the neurons are 0..{size - 1}"
        )
    return columns.frozen_copy(packed.reshape(-1), np.uint8)


def _pack_matrix(rows: Any) -> Array:
    bits = np.zeros((AXONS, NEURONS), np.bool_)
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.shape[1] <= NEURONS:
        bits[: len(rows), : rows.shape[1]] = rows != 0
        if (bits[: len(rows), : rows.shape[1]] == rows).all():
            return np.packbits(bits, axis=1)
    for axon, row in enumerate(rows):
        if not columns.is_list(row) or len(row) > NEURONS:
            raise NetworkError(
                f"crossbar[{axon}] must be a list of up to {NEURONS} bits, not {show(row)}"
            )
        bits[axon, : len(row)] = columns.flags(f"crossbar[{axon}]", row, len(row))
    return np.packbits(bits, axis=1)


def _pack_hex(rows: Any) -> Array:
    data = bytearray()
    for axon, row in enumerate(rows):
        try:
            row_bytes = bytes.fromhex(row.ljust(2 * ROW_BYTES, "0"))
        except (ValueError, AttributeError):
            row_bytes = b""
        if len(row_bytes) != ROW_BYTES or len(row) > 2 * ROW_BYTES:
            raise NetworkError(
                f"crossbar[{axon}] must be up to {2 * ROW_BYTES} hex digits, not {show(row)}"
            )
        data += row_bytes
    return np.frombuffer(bytes(data).ljust(AXONS * ROW_BYTES, b"\0"), np.uint8).reshape(AXONS, -1)
