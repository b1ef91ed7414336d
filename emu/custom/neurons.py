"""The neurons of one model as columns, and the rules' machine code for just those columns."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from emu.core.columns import Array, is_uniform
from emu.custom.circuit import Circuit
from emu.custom.storage import Storage
from emu.custom.synapses import padded
from emu.kernels.machine_code import Function
from emu.kernels.simd import BLOCK, aligned_copy, aligned_zeros
from emu.rules import draws
from emu.rules.intervals import union, within
from emu.rules.lanes import width
from emu.rules.native import Column, compile_rule
from emu.rules.syntax import INT64, Range

# Below this, compiling for a network's own constants would take longer than it saves.
FEWEST_TO_SPECIALISE = 256

# The largest groups each get code for their own constants, if they have this many neurons.
_FEWEST_ALONE, _MOST_ALONE = 2048, 16


def kinds_of(circuit: Circuit) -> list[list[int]]:
    """The places of the groups that share their code."""
    sizes = np.array([each.size for each in circuit.populations])
    largest = np.argsort(-sizes, kind="stable")[:_MOST_ALONE]
    alone = set(largest[sizes[largest] >= _FEWEST_ALONE].tolist())
    kinds: dict[object, list[int]] = {}
    for place, each in enumerate(circuit.populations):
        kinds.setdefault(place if place in alone else each.model, []).append(place)
    return list(kinds.values())


class Neurons:
    """The groups at these `places` of a circuit, which all have the same model."""

    def __init__(self, circuit: Circuit, places: Sequence[int], storage: Storage) -> None:
        self._populations = populations = [circuit.populations[place] for place in places]
        self.model = model = populations[0].model
        self.places, self._storage = places, storage
        starts, seed = circuit.network.group_layout.offsets[places].tolist(), circuit.network.seed
        self._declared = model.ranges("before")
        self.is_specialised = sum(each.size for each in populations) >= FEWEST_TO_SPECIALISE
        self._ranges: dict[str, Range] = {}
        self._arrays: dict[str, list[Array]] = {}
        for name in (*model.parameters, *model.given, *model.state):
            values = [np.asarray(each.values[name]) for each in populations]
            ends = self._declared[name]
            if self.is_specialised and name not in model.state:
                ends = union(*map(_ends, values))
            self._add(name, ends, values, shareable=name not in model.state)
        zeros = [np.zeros((), np.int64)] * len(populations)
        hidden = ("#carried",) * model.spikes_early + ("#events",) * model.draws
        for name in (*hidden, *model.returned):
            self._add(name, INT64, zeros)
        indices = [np.arange(each.size) for each in populations]
        if "index" in model.reads:
            self._add("index", self._declared["index"], indices)
        if model.draws:
            addresses = (start + each for start, each in zip(starts, indices, strict=True))
            self._add("#key", INT64, [draws.keys(seed, each) for each in addresses])
        self._functions: dict[str, Function] = {}

    def _add(self, name: str, ends: Range, values: list[Array], *, shareable: bool = False) -> None:
        """Padding repeats the last neuron, so that it too stays within every range."""
        self._ranges[name], self._arrays[name] = ends, []
        for place, population, own in zip(self.places, self._populations, values, strict=True):
            is_shared = shareable and (own.ndim == 0 or is_uniform(own))
            column = aligned_zeros(
                BLOCK if is_shared else padded(population.size), f"int{width(ends)}"
            )
            column[:] = own.flat[-1]
            if own.ndim and not is_shared:
                column[: own.size] = self._storage.arranged(place, own)
            self._arrays[name].append(column)

    def located(self, population: int, name: str, indices: Array) -> tuple[Array, Array]:
        array = self._arrays[name][population]
        return array, self._storage.stored(self.places[population], indices) % array.size

    def read(self, population: int, name: str, indices: Array) -> Array:
        array, places = self.located(population, name, indices)
        return array[places]

    def changing(self) -> list[Array]:
        """The columns that a tick writes."""
        fixed = {*self.model.parameters, *self.model.given, "index", "#key"}
        return [each for name, own in self._arrays.items() if name not in fixed for each in own]

    def write(self, population: int, name: str, indices: Array, values: Array) -> bool:
        """True if the code and the tables must be made again."""
        arrays, size = self._arrays[name], padded(self._populations[population].size)
        is_beyond = not within(_ends(values), self._ranges[name])
        if is_beyond:
            self._ranges[name] = self._declared[name]
            arrays[:] = [aligned_copy(each, f"int{width(self._ranges[name])}") for each in arrays]
        if is_shared := arrays[population].size < size:
            own = arrays[population]
            arrays[population] = aligned_copy(np.resize(own, size), own.dtype)
        arrays[population][self._storage.stored(self.places[population], indices)] = values
        return is_beyond or is_shared

    def reset(self) -> None:
        for name, place, first in self._first_state:
            self._arrays[name][place][: self._populations[place].size] = first

    @cached_property
    def _first_state(self) -> list[tuple[str, int, Array]]:
        return [
            (name, place, self._storage.arranged(self.places[place], np.asarray(each.values[name])))
            for place, each in enumerate(self._populations)
            for name in self.model.state
        ]

    def compile(self, wired: Mapping[str, Column], arriving: Mapping[str, Range]) -> dict[str, int]:
        """The address of each rule. `wired` are the wiring's columns, which a table starts with."""
        columns = dict(wired)
        for name, ends in self._ranges.items():
            is_fixed = name in self.model.parameters or name in self.model.given
            columns[name] = Column(len(columns), width(ends), ends, may_be_shared=is_fixed)
        self._functions = {
            kind: compile_rule(self.model, kind, columns, arriving, single=kind == "event")
            for kind in self.model.rules
        }
        return {kind: function.address for kind, function in self._functions.items()}

    def table(self, population: int, wired: Sequence[Array]) -> Array:
        size = padded(self._populations[population].size)
        own = (arrays[population] for arrays in self._arrays.values())
        entries = [(each.ctypes.data, -1) for each in wired]
        entries += [(each.ctypes.data, -1 if each.size == size else 0) for each in own]
        return np.array(entries, np.int64)


def _ends(values: Array) -> Range:
    distinct = values[:1] if values.strides == (0,) else values
    return int(distinct.min()), int(distinct.max())
