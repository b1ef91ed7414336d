"""All that the host does to a network: input spikes, writes and resets, checked and in order."""

import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array, integer, integers, uniform
from emu.core.engine import Events
from emu.core.errors import StimulusError, at, show
from emu.core.indexing import sum_repeats
from emu.core.io.foreign import imported_with
from emu.core.layout import Layout
from emu.core.limits import MAX_MAGNITUDE, MAX_TICK
from emu.core.network import Network
from emu.core.reals import real
from emu.core.words import counted

_ANALOGUE_HINT = (
    "; for analogue input, import the graph with --input-range (in Python, input_range), "
    "or make spikes with emu.codes"
)


@frozen
class Reset:
    """A reset before this tick."""

    tick: int


@frozen(eq=False)
class Write:
    """A host write before this tick, to a variable of a group or connection."""

    tick: int
    owner: str
    variable: str
    indices: Array
    values: Array


Action: TypeAlias = Reset | Write
Inputs: TypeAlias = (
    "Stimulus | str | os.PathLike[str] | Mapping[str, Any] | Array | list[Any] | None"
)


@frozen(kw_only=True, eq=False, slots=False)
class Stimulus:
    """Input rows, sorted by tick and flat address, with repeats kept; and the host's actions.

    `ticks` is the length of the run, where the source states one.
    """

    layout: Layout
    tick: Array
    address: Array
    value: Array
    _actions: tuple[Action, ...] = ()
    ticks: int | None = None

    def __attrs_post_init__(self) -> None:
        tick = _checked("tick", self.tick, 0, MAX_TICK, None)
        address = _checked("address", self.address, 0, self.layout.total - 1, tick.size)
        value = _checked("value", self.value, -MAX_MAGNITUDE, MAX_MAGNITUDE, tick.size)
        later, same = tick[1:] > tick[:-1], tick[1:] == tick[:-1]
        if not (later | (same & (address[1:] >= address[:-1]))).all():
            order = np.lexsort((address, tick))
            tick, address, value = tick[order], address[order], value[order]
        for action in self._actions:
            integer("the tick of a write or reset", action.tick, 0, MAX_TICK, StimulusError)
        actions = tuple(sorted(self._actions, key=lambda action: action.tick))
        checked = {"tick": tick, "address": address, "value": value, "_actions": actions}
        for name, content in checked.items():
            object.__setattr__(self, name, content)

    @classmethod
    def from_events(
        cls,
        network: Network,
        tick: Any,
        index: Any,
        value: Any = 1,
        *,
        group: str | None = None,
    ) -> "Stimulus":
        """Spikes on one input, which needs no name where it is the only one."""
        layout = network.input_layout
        group = _only_input(layout) if group is None else group
        size = layout.sizes[layout.place(group, "input")]
        with at(f"input {show(group)}"):
            tick = _checked("tick", tick, 0, MAX_TICK, None)
            address = layout.start(group) + _checked("index", index, 0, size - 1, tick.size)
            return cls(layout=layout, tick=tick, address=address, value=value)

    @classmethod
    def from_raster(cls, network: Network, raster: Any, *, group: str | None = None) -> "Stimulus":
        """A ticks x lines array of values, 0 for no spike; of one input, or of all side by side.

        For a NIR graph that was imported with an `input_range`, they are in the graph's units.
        """
        layout, raster = network.input_layout, as_array(raster)
        width = layout.total if group is None else layout.sizes[layout.place(group, "input")]
        if raster.ndim != 2 or raster.shape[1] != width or raster.dtype.kind not in "biuf":
            raise StimulusError(
                f"a raster must be numbers of shape (ticks, {width}), "
                f"not {raster.dtype} of shape {raster.shape}"
            )
        tick, line = np.nonzero(raster)
        value = raster[tick, line].astype(np.int64 if raster.dtype == np.bool_ else raster.dtype)
        if (scale := imported_with(network.origin, "input_scale")) is not None:
            value = np.rint(
                value.astype(np.float64) * real("origin.nir.input_scale", scale, 0, 1e300)
            )
            tick, line, value = tick[value != 0], line[value != 0], value[value != 0]
        if value.dtype.kind == "f" and (bad := np.flatnonzero(value != np.floor(value))).size:
            where = f"raster[{tick[bad[0]]}, {line[bad[0]]}]"
            hint = _ANALOGUE_HINT * (scale is None and bool(imported_with(network.origin, "lags")))
            raise StimulusError(f"{where} must be a whole number, not {show(value[bad[0]])}{hint}")
        start = 0 if group is None else layout.start(group)
        return cls(layout=layout, tick=tick, address=start + line, value=value)

    @classmethod
    def from_rows(cls, network: Network, rows: Iterable[Any]) -> "Stimulus":
        """Rows of (tick, input name, index) or (tick, input name, index, value)."""
        layout, table = network.input_layout, []
        for number, row in enumerate(rows):
            with at(f"row {number}"):
                if not isinstance(row, list | tuple) or len(row) not in (3, 4):
                    raise StimulusError(f"must be (tick, input, index[, value]), not {show(row)}")
                tick, group, index, value = (*row, 1)[:4]
                size = layout.sizes[layout.place(str(group), "input")]
                table.append(
                    (
                        integer("tick", tick, 0, MAX_TICK, StimulusError),
                        layout.start(str(group))
                        + integer("index", index, 0, size - 1, StimulusError),
                        integer("value", value, -MAX_MAGNITUDE, MAX_MAGNITUDE, StimulusError),
                    )
                )
        tick, address, value = np.array(table, np.int64).reshape(-1, 3).T
        return cls(layout=layout, tick=tick, address=address, value=value)

    @classmethod
    def empty(cls, network: Network) -> "Stimulus":
        nothing = uniform(0, 0, np.int64)
        return cls(layout=network.input_layout, tick=nothing, address=nothing, value=nothing)

    def __or__(self, other: "Stimulus") -> "Stimulus":
        """Both stimuli at once."""
        if other.layout != self.layout:
            raise StimulusError("only stimuli for the same inputs can be joined")
        lengths = [each.ticks for each in (self, other) if each.ticks is not None]
        return Stimulus(
            layout=self.layout,
            tick=np.concatenate([self.tick, other.tick]),
            address=np.concatenate([self.address, other.address]),
            value=np.concatenate([self.value, other.value]),
            actions=self._actions + other._actions,
            ticks=max(lengths, default=None),
        )

    def window(self, start: int, stop: int) -> "Stimulus":
        """The ticks start..stop - 1, counted from `start`: the stimulus of one part of a run."""
        rows = slice(*np.searchsorted(self.tick, [start, stop]))
        return Stimulus(
            layout=self.layout,
            tick=self.tick[rows] - start,
            address=self.address[rows],
            value=self.value[rows],
            actions=tuple(
                evolve(action, tick=action.tick - start)
                for action in self._actions
                if start <= action.tick < stop
            ),
            ticks=stop - start,
        )

    @cached_property
    def _events(self) -> Events:
        tick, address = self.tick, self.address
        if ((tick[1:] == tick[:-1]) & (address[1:] == address[:-1])).any():
            return Events(*sum_repeats(tick, address, self.value))
        return Events(np.array(tick), np.array(address), np.array(self.value))

    def __repr__(self) -> str:
        spikes = counted(self.tick.size, "input spike")
        return f"<stimulus: {spikes}, {counted(len(self._actions), 'host action')}>"


def given_events(stimulus: Stimulus) -> Events:
    """The rows as given, with repeats kept."""
    return Events(stimulus.tick, stimulus.address, stimulus.value)


def merged_events(stimulus: Stimulus) -> Events:
    """The rows as an engine takes them."""
    return stimulus._events


def actions_of(stimulus: Stimulus) -> tuple[Action, ...]:
    """The host's writes and resets, in order."""
    return stimulus._actions


def as_array(given: Any) -> Array:
    try:
        return np.asarray(given)
    except ValueError:
        raise StimulusError(f"inputs must have rows of one length, not {show(given)}") from None


def _only_input(layout: Layout) -> str:
    if len(layout.names) != 1:
        raise StimulusError(
            f"the network has {len(layout.names)} inputs, so events must name theirs, "
            "as in {'name': events}"
        )
    return layout.names[0]


def _checked(where: str, values: Any, low: int, high: int, length: int | None) -> Array:
    return integers(where, values, low, high, length=length, error=StimulusError)
