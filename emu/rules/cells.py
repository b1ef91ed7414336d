"""Neurons as rows of one int64 array: where hand-written wiring and a compiled rule meet.

A population of `size` neurons starts at `first`, and row r of its neuron i is
`cells[first + r * size + i]`. The wiring sets the ports and what it gives, and then calls

    before(cells, first, i, time)
    event(cells, first, i, time, port, weight, value) -> the run's spike
    tick(cells, first, i, time) -> the spike of the whole tick

A value that ends a rule outside its range is held to it, and noted as a fault.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Spikes
from emu.core.errors import DeviceError
from emu.core.layout import Layout
from emu.core.words import member
from emu.rules import draws
from emu.rules.model import Model
from emu.rules.syntax import Range

# cells[FIRST_FAULT] is 0, or 1 + the tick of the earliest fault.
FIRST_FAULT = 0
# A population's head lies just before its rows. The last four are addresses, for `native`.
SIZE, MODEL, TABLE, BEFORE, EVENT, TICK = range(-6, 0)
FIRST = 1 - SIZE  # Where the rows of the first population start.
# The rows that every model has. Their names cannot be a rule's.
FAULT, FAULT_VALUE, KEY, CARRIED, EVENTS, INDEX, ARRIVALS, FIRST_PORT = range(8)
_FIXED_ROWS = ("#fault", "#fault_value", "#key", "#carried", "#events", "index", "arrivals")

# A neuron's FAULT is (1 + tick) << CAUSE_BITS, plus the place of the name in `checked`.
CAUSE_BITS = 8
SPIKE_CAUSE, CASCADE_CAUSE = 0, (1 << CAUSE_BITS) - 1
MAX_QUEUED_SPIKES = 1 << 20
# Spikes of several runs add up within this, which is beyond any model's range.
CARRIED_RANGE = -(1 << 61), 1 << 61


class Step(NamedTuple):
    """The three functions, for numba. `key` differs wherever their code does."""

    key: str
    before: Callable[..., int]
    event: Callable[..., int]
    tick: Callable[..., int]


class Population(NamedTuple):
    """`values` has the parameters and first state, and what the base gives if that is constant."""

    model: Model
    size: int
    values: Mapping[str, Array | int]


class RangeError(DeviceError):
    """A rule has ended with a value outside its range, or a cascade did not end."""

    def __init__(self, message: str, tick: int = 0) -> None:
        super().__init__(message)
        self.tick = tick


@cache
def rows(model: Model) -> dict[str, int]:
    names = (*_FIXED_ROWS, *model.ports, *model.given, *model.returned)
    return {name: row for row, name in enumerate((*names, *model.parameters, *model.state))}


def checked(model: Model) -> dict[str, Range]:
    """What must end a rule in its range."""
    fields = {**model.state, **model.returned}
    return {"spike": model.spike} | {name: each.range for name, each in fields.items()}


class Cells:
    """The array of some populations, which together are a network's neurons in order."""

    def __init__(
        self,
        populations: Sequence[Population],
        groups: Layout,
        seed: int,
        family: Sequence[Model] = (),
    ) -> None:
        """The `models` start with the `family`, whether its members are used or not."""
        self.populations, self._groups = populations, groups
        self.models = tuple(dict.fromkeys((*family, *(each.model for each in populations))))
        self.sizes = np.array([each.size for each in populations], np.int64)
        self.starts = np.cumsum(self.sizes) - self.sizes
        lengths = [len(rows(each.model)) * each.size for each in populations]
        ends = 1 + np.cumsum(np.array(lengths) - SIZE)
        self.firsts = ends - lengths
        self.array = np.zeros(ends[-1], np.int64)
        self.array[self.firsts + SIZE] = self.sizes
        self.array[self.firsts + MODEL] = [self.models.index(each.model) for each in populations]
        for first, start, each in zip(self.firsts, self.starts, populations, strict=True):
            values, addresses = dict(each.values), np.arange(start, start + each.size)
            if "index" in each.model.reads:
                values["index"] = groups.split(addresses)[1]
            if each.model.draws:
                values["#key"] = draws.keys(seed, addresses)
            for name, column in values.items():
                row = first + rows(each.model)[name] * each.size
                self.array[row : row + each.size] = column

    @classmethod
    def as_one(cls, populations: Sequence[Population], groups: Layout, seed: int) -> Self:
        """Populations of one model as one, at FIRST, for wiring that numbers all neurons alike."""
        model, _, names = populations[0]
        values = {
            name: np.concatenate([np.broadcast_to(own[name], size) for _, size, own in populations])
            for name in names
        }
        return cls([Population(model, groups.total, values)], groups, seed)

    def places(self, name: str, neurons: Array) -> Array:
        """Where these flat addresses have the row of this name."""
        population = np.searchsorted(self.starts, neurons, side="right") - 1
        row = np.array([rows(each.model).get(name, 0) for each in self.populations])
        return (self.firsts + row * self.sizes - self.starts)[population] + neurons

    def fault(self, read: Callable[[Array], Array]) -> RangeError:
        """`read` gives cells by their places."""
        neurons = np.arange(self._groups.total)
        codes, values = (read(self.places(name, neurons)) for name in _FIXED_ROWS[:2])
        neuron = first_faulty(codes)
        model = self.populations[int(np.searchsorted(self.starts, neuron, side="right")) - 1].model
        return range_error(model, self._groups, neuron, int(codes[neuron]), int(values[neuron]))


def before_fault(spikes: Spikes, first_tick: int, fault: RangeError) -> Spikes:
    """The ticks that were whole. If there are none, it is time for the error."""
    if fault.tick == first_tick:
        raise fault
    counts = spikes.counts[: fault.tick - first_tick]
    kept = slice(int(counts.sum()))
    return Spikes(
        counts, spikes.fired[kept], None if spikes.values is None else spikes.values[kept]
    )


def first_faulty(codes: Array) -> int:
    """The lowest neuron of the earliest tick, so that every back end names the same one."""
    faulty = np.flatnonzero(codes)
    return int(faulty[np.argmin(codes[faulty] >> CAUSE_BITS)])


def range_error(model: Model, groups: Layout, neuron: int, code: int, value: int) -> RangeError:
    place, index = groups.split(np.array(neuron))
    tick, cause = divmod(code - (1 << CAUSE_BITS), 1 << CAUSE_BITS)
    where = f"tick {tick}, neuron {member(groups.names[place], int(index))}"
    if cause == CASCADE_CAUSE:
        problem = f"its loop of delay 0 has queued more than {MAX_QUEUED_SPIKES:,} spikes in a tick"
        return RangeError(f"{where}: {problem}", tick)
    name, (low, high) = list(checked(model).items())[cause]
    return RangeError(
        f"{where}: {name} must end in {low}..{high}, not at {value}; "
        "wrap or saturate it in the rule, or widen its range",
        tick,
    )
