"""Many independent runs: many stimuli on one network, or many networks."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cached_property, partial
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.engine import Events, Spikes
from emu.core.errors import StimulusError, at, show, warn
from emu.core.indexing import add_up
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Stimulus, actions_of
from emu.host import formats
from emu.host.access import Probes, check_memory, find_variable, parse_probes
from emu.host.gate import check_suits, check_values
from emu.host.recorder import probed_rows, state_rows
from emu.host.runners import Outcome, Runner, Watch
from emu.kernels.team import usable_cores
from emu.trace.header import Header
from emu.trace.internal import trace_of
from emu.trace.rows import Block, spike_rows
from emu.trace.stimulus import input_rows
from emu.trace.trace import Trace

_PARTS_A_CORE = 2
_TRIAL_SHARE = 128
_SECONDS_WORTH_THREADS = 0.004
# Many parts let the threads end together and Ctrl-C be heard, but each costs some time in Python.
_MOST_PARTS_A_CORE, _LONGEST_PART_SECONDS = 8, 0.2


class Batch:
    """One network or a list of them, loaded once, for runs that each start afresh at tick 0."""

    def __init__(self, networks: Any, *, backend: str = "fast") -> None:
        listed = networks if isinstance(networks, list | tuple) else [networks]
        if not listed:
            raise StimulusError("a batch needs at least one network")
        self.networks = tuple(map(formats.as_network, listed))
        self._value_limits = np.array([each.interface.input_limits for each in self.networks])
        self._input_layouts = [each.input_layout for each in self.networks]
        self._same_inputs = len(set(self._input_layouts)) == 1
        self._runner = Runner(self.networks, backend)

    def run(
        self,
        ticks: int,
        inputs: Any = None,
        *,
        probes: str | Iterable[str] = (),
        last: str | Iterable[str] = (),
        executor: Executor | None = None,
    ) -> "Runs":
        """Run each stimulus on the one network, each network on the one stimulus, or pairs.

        `inputs` is a list with each run's inputs, in any form that `emu.run` takes, or an array
        of runs x ticks x lines, or x an image. Anything else is one stimulus. `probes`, such as
        "a.v", are read after every tick, and `last` after the last. The runs use all cores, unless
        an executor is given to share them out.
        """
        ticks = columns.integer("ticks", ticks, 0, MAX_TICK, StimulusError)
        if isinstance(inputs, np.ndarray) and inputs.ndim >= 3:
            lines = math.prod(inputs.shape[2:])
            given, ends = self._from_rasters(inputs.reshape(*inputs.shape[:2], lines))
        else:
            given, ends = self._from_list(list(inputs) if _is_many(inputs) else [inputs], ticks)
        which = np.arange(len(ends) - 1) % len(self.networks)
        merged, merged_ends = self._checked(which, ticks, given, ends)
        each_tick, at_end = self._parsed(probes, len(which) * ticks), self._parsed(last, len(which))
        watch = Watch(*([own.addresses for own in each] for each in (each_tick, at_end)))

        def job(start: int, stop: int) -> Callable[[], Outcome]:
            own = merged_ends[start : stop + 1]
            arguments = which[start:stop], ticks, merged.rows(own[0], own[-1]), own - own[0]
            return self._runner.job(*arguments, watch, len(which))

        if executor is not None:
            parts = _shared_out(executor, job, 0, len(which), _PARTS_A_CORE * usable_cores())
        elif self._runner.gains_from_threads(len(which)):
            parts = _on_all_cores(job, len(which))
        else:
            parts = [job(0, len(which))()]
        return Runs(self.networks, parts, given, ends, (each_tick, at_end))

    def _parsed(self, texts: str | Iterable[str], readings: int) -> list[Probes]:
        """For each network, if there are any."""
        texts = (texts,) if isinstance(texts, str) else tuple(texts or ())
        parsed = [parse_probes(network, texts) for network in self.networks if texts]
        for each in parsed:
            check_memory(each, readings, advice="or run fewer at a time")
        return parsed

    def _run_count(self, stimuli: int) -> int:
        networks = len(self.networks)
        if networks != 1 and stimuli not in (1, networks):
            raise StimulusError(f"{networks} networks need 1 stimulus or {networks}, not {stimuli}")
        return stimuli if networks == 1 else networks

    def _from_list(self, inputs: list[Any], ticks: int) -> tuple[Events, Array]:
        runs = self._run_count(len(inputs))
        stimuli = inputs if self._are_ready(inputs) else self._stimuli(inputs, runs, ticks)
        stimuli = stimuli * runs if len(stimuli) == 1 else stimuli
        listed = [[np.zeros(0, np.int64), *map(attrgetter(n), stimuli)] for n in Events._fields]
        return Events(*map(np.concatenate, listed)), np.cumsum(list(map(len, listed[0])))

    def _are_ready(self, inputs: list[Any]) -> bool:
        """Whether these are plain stimuli for our networks: a Python loop would cost half a run."""
        layouts = self._input_layouts * (len(inputs) if len(self.networks) == 1 else 1)
        return (
            set(map(type, inputs)) == {Stimulus}
            and list(map(attrgetter("layout"), inputs)) == layouts
            and not any(map(actions_of, inputs))
        )

    def _stimuli(self, inputs: list[Any], runs: int, ticks: int) -> list[Stimulus]:
        stimuli = []
        for run in range(len(inputs) if self._same_inputs else runs):
            network = self.networks[run % len(self.networks)]
            with at(f"run {run}"):
                stimuli.append(formats.as_stimulus(network, inputs[run % len(inputs)], ticks))
                check_suits(network, stimuli[-1])
                if actions_of(stimuli[-1]):
                    raise StimulusError("a batch takes no writes or resets; an Emulator does")
        return stimuli

    def _from_rasters(self, rasters: Array) -> tuple[Events, Array]:
        runs, (given, ticks, lines) = self._run_count(len(rasters)), rasters.shape
        if self._same_inputs and lines != (width := self._input_layouts[0].total):
            raise StimulusError(
                f"rasters must have the shape (runs, ticks, {width}), not {rasters.shape}"
            )
        if not self._same_inputs or given != runs:
            pairs = zip(self.networks, np.broadcast_to(rasters, (runs, ticks, lines)), strict=True)
            return self._from_list([Stimulus.from_raster(*pair) for pair in pairs], ticks)
        whole = Stimulus.from_raster(self.networks[0], rasters.reshape(runs * ticks, lines))
        ends = np.searchsorted(whole.tick, np.arange(runs + 1) * ticks)
        tick = whole.tick - np.repeat(np.arange(runs) * ticks, np.diff(ends))
        return Events(tick, np.array(whole.address), np.array(whole.value)), ends

    def _checked(
        self, which: Array, ticks: int, given: Events, ends: Array
    ) -> tuple[Events, Array]:
        """The inputs as an engine takes them."""
        self._check_values(which, given, ends, summed=False)
        if late := np.count_nonzero(given.tick >= ticks):
            warn(f"{late:,} input spikes come after the last tick, {ticks - 1}, and are not used")
        is_new = np.ones(len(given.tick) + 1, np.bool_)
        is_new[1:-1] = (given.tick[1:] != given.tick[:-1]) | (
            given.address[1:] != given.address[:-1]
        )
        is_new[ends] = True
        if is_new.all():
            return given, ends
        merged, repeats = Events(*(each[is_new[:-1]] for each in given)), np.flatnonzero(~is_new)
        np.add.at(merged.value, repeats - np.arange(1, len(repeats) + 1), given.value[repeats])
        merged_ends = ends - np.searchsorted(repeats, ends)
        self._check_values(which, merged, merged_ends, summed=True)
        return merged, merged_ends

    def _check_values(self, which: Array, events: Events, ends: Array, *, summed: bool) -> None:
        low, high = self._value_limits[:, 0].max(), self._value_limits[:, 1].min()
        if not len(events.value) or (low <= events.value.min() and events.value.max() <= high):
            return
        for run, own in enumerate(pairwise(ends)):
            with at(f"run {run}"):
                network = self.networks[which[run]]
                check_values(
                    network, events.rows(*own), network.interface.input_limits, summed=summed
                )


def _on_all_cores(job: Callable[[int, int], Callable[[], Outcome]], runs: int) -> list[Outcome]:
    """The time of the first few runs shows whether threads will pay."""
    first, began = min(runs, runs // _TRIAL_SHARE + 1), time.perf_counter()
    parts = [job(0, first)()]
    if first == runs:
        return parts
    seconds = (time.perf_counter() - began) * (runs - first) / first
    if seconds < _SECONDS_WORTH_THREADS:
        return [*parts, job(first, runs)()]
    each = min(int(seconds / _SECONDS_WORTH_THREADS), _MOST_PARTS_A_CORE)
    count = max(each * usable_cores(), int(seconds / _LONGEST_PART_SECONDS))
    pool = ThreadPoolExecutor(usable_cores(), "emu-batch")
    try:
        return parts + _shared_out(pool, job, first, runs, count)
    finally:
        pool.shutdown(cancel_futures=True)


def _shared_out(
    executor: Executor,
    job: Callable[[int, int], Callable[[], Outcome]],
    start: int,
    stop: int,
    count: int,
) -> list[Outcome]:
    cuts = np.unique(np.linspace(start, stop, count + 1).astype(int)) if stop else [0, 0]
    return [each.result() for each in [executor.submit(job(*own)) for own in pairwise(cuts)]]


def _is_many(inputs: Any) -> bool:
    """A tuple may also be the rows of one stimulus."""
    if isinstance(inputs, tuple) and inputs:
        return all(isinstance(each, Stimulus | np.ndarray) for each in inputs)
    return isinstance(inputs, list)


class Runs(Sequence[Trace]):
    """A batch's spikes. `counts` has them all at once, and `runs[r]` is one run's trace."""

    def __init__(
        self,
        networks: Sequence[Network],
        parts: list[Outcome],
        inputs: Events,
        ends: Array,
        probes: tuple[list[Probes], list[Probes]],
    ) -> None:
        self._networks, (self._each_tick, self._at_end) = networks, probes
        # The threads' parts stay apart: to join them would take as long as many a batch.
        self._parts, self._firsts = parts, np.cumsum([0, *(len(each.last) for each in parts)])
        self._inputs, self._input_ends = inputs, ends

    def counts(self, group: str | None = None, *, values: bool = False) -> Array:
        """Runs x neurons, of one group or of all side by side; zeros fill up a smaller network.

        With `values` these are the sums of the spikes' values.
        """
        layouts = [network.group_layout for network in self._networks]
        spans = np.array(
            [
                (e.total, 0) if group is None else (e.sizes[e.place(group)], e.start(group))
                for e in layouts
            ],
            np.int32,
        )
        counts = np.zeros((len(self), int(spans[:, 0].max())), np.int64)
        for part, (first, stop), ends in zip(
            self._parts, pairwise(self._firsts), self._ends, strict=True
        ):
            own = spans if len(spans) == 1 else spans[first:stop]
            _count(
                part.spikes if values else part.spikes._replace(values=None),
                ends,
                own,
                counts[first:stop],
            )
        return counts

    def state(self, group: str, variable: str) -> Array:
        """A variable among `probes`: runs x ticks x the probed indices, ascending."""
        return self._read(
            [p.probed for p in self._parts], self._each_tick, "probes", group, variable
        )

    def last(self, group: str, variable: str) -> Array:
        """A variable among `last`, at the end of each run: runs x the probed indices."""
        return self._read([p.last for p in self._parts], self._at_end, "last", group, variable)

    def _read(
        self, parts: list[Array], probes: list[Probes], option: str, group: str, name: str
    ) -> Array:
        spans = []
        for number, network in enumerate(self._networks):
            variable, first = find_variable(network, group, name), 0
            own, addresses = variable.layout.span(group), probes[number].addresses if probes else {}
            for each, chosen in addresses.items():
                if each == variable.name:
                    spans.append(first + np.searchsorted(chosen, [own.start, own.stop]))
                first += len(chosen)
            if len(spans) == number or spans[-1][0] == spans[-1][1]:
                wanted = show(f"{group}.{name}")
                raise StimulusError(f"{wanted} was not read; run the batch with {option}={wanted}")
        width = max(stop - start for start, stop in spans)
        found = np.zeros((len(self), *parts[0].shape[1:-1], width), np.int64)
        for values, (first, end) in zip(parts, pairwise(self._firsts), strict=True):
            if len(spans) == 1:
                found[first:end] = values[..., spans[0][0] : spans[0][1]]
                continue
            for run, (start, stop) in enumerate(spans[first:end]):
                found[first + run, ..., : stop - start] = values[run, ..., start:stop]
        return found.view(np.float64) if variable.is_float else found

    def __len__(self) -> int:
        return int(self._firsts[-1])

    def __getitem__(self, run: Any) -> Any:
        if isinstance(run, slice):
            return [self[each] for each in range(len(self))[run]]
        run = range(len(self))[run]
        number = int(np.searchsorted(self._firsts, run, side="right")) - 1
        ((counts, fired, values), probed, _), row = self._parts[number], run - self._firsts[number]
        ticks = counts.shape[1]
        network = self._networks[run % len(self._networks)]
        probes = self._each_tick[run % len(self._networks)] if self._each_tick else Probes((), {})
        header = Header.of(network, probes=probes.texts)
        own, one_tick = (
            slice(*self._ends[number][row : row + 2]),
            probed_rows(network, header, probes),
        )
        state = state_rows(one_tick, 0, ticks, probed[row, :, : len(one_tick)].ravel())
        own_spikes = Spikes(counts[row], fired[own], None if values is None else values[own])
        spikes = spike_rows(network.group_layout)(0, own_spikes)
        given = self._inputs.rows(self._input_ends[run], self._input_ends[run + 1])
        inputs = input_rows(header, given.between(0, ticks))
        attachments = {"network": partial(network.to_dict, arrays=True)}
        return trace_of(header, [Block(0, ticks, spikes, inputs, state)], attachments)

    @cached_property
    def _ends(self) -> list[Array]:
        return [np.append(0, np.cumsum(each.spikes.counts.sum(axis=1))) for each in self._parts]


def _count(spikes: Spikes, ends: Array, spans: Array, totals: Array) -> None:
    """Into runs x neurons. `spans` has the size and the start of what counts, once or a run."""
    size, start = spans[0] if len(spans) == 1 else np.repeat(spans, np.diff(ends), axis=0).T
    address, added = spikes.fired - start, spikes.values
    if not (is_inside := address.view(np.uint32) < size.astype(np.uint32)).all():
        inside = np.flatnonzero(is_inside)
        address, ends = address[inside], np.searchsorted(inside, ends)
        added = None if added is None else added[inside]
    places = np.repeat(np.arange(len(totals)) * totals.shape[1], np.diff(ends))
    places += address
    add_up(totals.reshape(-1), places, added)
