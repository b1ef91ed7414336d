"""Many independent runs: many stimuli on one network, or many networks."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cached_property, partial
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.engine import NO_SPIKES, Events, Spikes
from emu.core.errors import StimulusError, at, warn
from emu.core.indexing import add_up, sum_repeats
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Stimulus, actions_of
from emu.core.variables import Role
from emu.gpu.samples import run_samples
from emu.host import formats
from emu.host.driver import Driver, advance_all
from emu.host.gate import check_suits, check_values
from emu.host.snapshot import Snapshot
from emu.kernels.team import usable_cores
from emu.trace.header import Header
from emu.trace.internal import trace_of
from emu.trace.rows import Block, spike_rows
from emu.trace.stimulus import input_rows
from emu.trace.trace import Trace

_PARTS_A_CORE = 2
_TICKS_WORTH_THREADS = 100_000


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
        self._runner: Any = None
        packs = {each.design.pack for each in self.networks}
        if backend == "fast" and len(packs) == 1 and (pack := packs.pop()):
            self._runner = pack(self.networks)
        self._runner = self._runner or _OneByOne(self.networks, backend)

    def run(self, ticks: int, inputs: Any = None, *, executor: Executor | None = None) -> "Runs":
        """Run each stimulus on the one network, each network on the one stimulus, or pairs.

        `inputs` is a list with each run's inputs, in any form that `emu.run` takes, or an array
        of runs x ticks x lines, or x an image. Anything else is one stimulus. An executor shares
        out the runs.
        """
        ticks = columns.integer("ticks", ticks, 0, MAX_TICK, StimulusError)
        if isinstance(inputs, np.ndarray) and inputs.ndim >= 3:
            lines = math.prod(inputs.shape[2:])
            given, ends = self._from_rasters(inputs.reshape(*inputs.shape[:2], lines))
        else:
            given, ends = self._from_list(list(inputs) if _is_many(inputs) else [inputs], ticks)
        which = np.arange(len(ends) - 1) % len(self.networks)
        merged, merged_ends = self._checked(which, ticks, given, ends)
        long = len(which) * ticks >= _TICKS_WORTH_THREADS and usable_cores() > 1
        if executor is not None:
            spikes = self._shared_out(executor, which, ticks, merged, merged_ends)
        elif long and not isinstance(self._runner, _OneByOne):
            with ThreadPoolExecutor(usable_cores()) as pool:
                spikes = self._shared_out(pool, which, ticks, merged, merged_ends)
        else:
            spikes = self._runner.run(which, ticks, merged, merged_ends)
        return Runs(self.networks, Spikes(*spikes), given, ends)

    def _shared_out(
        self, executor: Executor, which: Array, ticks: int, inputs: Events, ends: Array
    ) -> Spikes:
        cuts = np.unique(np.linspace(0, len(which), _PARTS_A_CORE * usable_cores() + 1).astype(int))
        jobs = []
        for start, stop in pairwise(cuts if len(which) else [0, 0]):
            events = inputs.rows(ends[start], ends[stop])
            own_ends = ends[start : stop + 1] - ends[start]
            jobs.append(
                executor.submit(self._runner.run, which[start:stop], ticks, events, own_ends)
            )
        return Spikes.join([Spikes(*job.result()) for job in jobs])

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
        repeats = (given.tick[1:] == given.tick[:-1]) & (given.address[1:] == given.address[:-1])
        if not np.setdiff1d(np.flatnonzero(repeats) + 1, ends).size:
            return given, ends
        run, span = np.repeat(np.arange(len(which)), np.diff(ends)), ticks + 1
        moment, address, value = sum_repeats(run * span + np.minimum(given.tick, ticks), *given[1:])
        merged = Events(moment % span, address, value)
        merged_ends = np.searchsorted(moment, np.arange(len(ends)) * span)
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


def _is_many(inputs: Any) -> bool:
    """A tuple may also be the rows of one stimulus."""
    if isinstance(inputs, tuple) and inputs:
        return all(isinstance(each, Stimulus | np.ndarray) for each in inputs)
    return isinstance(inputs, list)


class Runs(Sequence[Trace]):
    """A batch's spikes. `counts` has them all at once, and `runs[r]` is one run's trace."""

    def __init__(
        self, networks: Sequence[Network], spikes: Spikes, inputs: Events, ends: Array
    ) -> None:
        self._networks = networks
        self._counts, self._fired, self._values = spikes
        self._inputs, self._input_ends = inputs, ends

    def counts(self, group: str | None = None, *, values: bool = False) -> Array:
        """Runs x neurons, of one group or of all side by side; zeros fill up a smaller network.

        With `values` these are the sums of the spikes' values.
        """
        added = self._values if values else None
        layouts = [network.group_layout for network in self._networks]
        run, address = np.repeat(np.arange(len(self)), np.diff(self._ends)), self._fired
        width = max(layout.total for layout in layouts)
        if group is not None:
            spans = np.array([(e.sizes[e.place(group)], e.start(group)) for e in layouts])
            size, start = spans[run % len(layouts)].T
            inside, width = (start <= address) & (address < start + size), int(spans[:, 0].max())
            run, address = run[inside], (address - start)[inside]
            added = None if added is None else added[inside]
        add_up(counts := np.zeros(len(self) * width, np.int64), run * width + address, added)
        return counts.reshape(len(self), width)

    def __len__(self) -> int:
        return len(self._counts)

    def __getitem__(self, run: Any) -> Any:
        if isinstance(run, slice):
            return [self[each] for each in range(len(self))[run]]
        run, ticks = range(len(self))[run], self._counts.shape[1]
        network = self._networks[run % len(self._networks)]
        header, own = Header.of(network), slice(self._ends[run], self._ends[run + 1])
        values = None if self._values is None else self._values[own]
        fired = Spikes(self._counts[run], self._fired[own], values)
        spikes = spike_rows(network.group_layout)(0, fired)
        given = self._inputs.rows(self._input_ends[run], self._input_ends[run + 1])
        inputs = input_rows(header, given.between(0, ticks))
        attachments = {"network": partial(network.to_dict, arrays=True)}
        return trace_of(header, [Block(0, ticks, spikes, inputs)], attachments)

    @cached_property
    def _ends(self) -> Array:
        return np.append(0, np.cumsum(self._counts.sum(axis=1)))


class _OneByOne:
    """For any chip and back end: one call of an engine a run, but on CUDA many runs a call."""

    def __init__(self, networks: Sequence[Network], backend: str) -> None:
        self._networks, self._backend = networks, backend
        self._idle: dict[int, list[tuple[Driver, Snapshot | None]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _OneByOne, (self._networks, self._backend)

    def run(self, which: Array, ticks: int, inputs: Events, ends: Array) -> Spikes:
        if self._backend == "cuda" and len(self._networks) == 1:
            driver, start = self._take(0)
            together = run_samples(driver.engine, driver.network, ticks, inputs, ends)
            self._idle[0].append((driver, start))
            if together is not None:
                return together._replace(counts=together.counts.reshape(len(which), ticks))
        parts = [NO_SPIKES]
        for run, number in enumerate(which.tolist()):
            driver, start = self._take(number)
            events = inputs.rows(ends[run], ends[run + 1])
            parts.append(advance_all(driver.engine.advance, 0, ticks, events))
            if start is None:
                driver.engine.reset()
            else:
                driver.restore(start)
            self._idle[number].append((driver, start))
        counts, fired, values = Spikes.join(parts)
        return Spikes(counts.reshape(len(which), ticks), fired, values)

    def _take(self, number: int) -> tuple[Driver, Snapshot | None]:
        """A driver that no other thread has; with a snapshot, if the network learns."""
        try:
            return self._idle.setdefault(number, []).pop()
        except IndexError:
            driver = Driver(self._networks[number], self._backend, None)
            learns = any(
                v.role is Role.LEARNED for v in driver.network.interface.variables.values()
            )
            return driver, driver.snapshot() if learns else None
