"""One run, split over MPI ranks. Each holds its share. Rank 0 records all, or each its part."""

import gc
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from emu.core import registry
from emu.core.columns import Array
from emu.core.engine import NO_EVENTS, Engine, Events, Spikes
from emu.core.errors import DeviceError, EmuError, require
from emu.core.io.files import PathLike
from emu.core.stimulus import Action, Write, given_events, merged_events
from emu.host.access import Probes, parse_probes
from emu.host.driver import Progress, advance_all
from emu.host.gate import Gate
from emu.host.recorder import Recorder, Sink, finish
from emu.host.shares import Plan, read_share
from emu.trace.header import PRODUCER, Header, Part
from emu.trace.writer import Attachments

_MOST_WORDS = (1 << 31) - 1


class Share(Protocol):
    """Made as `Share(network, rank, ranks, threads)`. It keeps no reference to the network."""

    engine: Engine
    # The most ticks that may pass between two exchanges, as far as this share is concerned.
    window_ticks: int

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        """As an engine's, with the whole network's addresses."""

    def outgoing(self, counts: Array, fired: Array) -> list[Array]:
        """What a window's spikes mean to each rank, as int32 arrays."""

    def receive(self, tick: int, ticks: int, incoming: list[Array], inputs: Events) -> None: ...

    def locate(self, variable: str, addresses: Array) -> tuple[Array, Array]:
        """Which of these addresses are here, and their addresses in `engine`."""


class OtherRankFailedError(EmuError):
    """Another rank reports the cause."""


class Ranks:
    """This process's part in a run. Every rank calls the same methods in the same order."""

    def __init__(self) -> None:
        require("mpi4py", extra="mpi")
        try:
            self._mpi = import_module("mpi4py.MPI")
        except (ImportError, RuntimeError, OSError) as error:
            raise DeviceError(
                "--mpi needs an MPI library, and mpi4py finds none; run: pip install mpich"
            ) from error
        self._world = self._mpi.COMM_WORLD
        self.rank, self.size = self._world.Get_rank(), self._world.Get_size()
        self.exchanges = self.bytes_sent = self.spikes = 0
        self._recorder: Recorder | None = None

    def load(
        self,
        plan: Plan,
        probes: Sequence[str],
        threads: int | None,
        open_sink: Callable[[Header, Attachments], Sink],
        *,
        stored: PathLike | None = None,
        in_parts: bool = False,
    ) -> None:
        """Keep a share of what `plan()` gives.

        Of the network in the file `stored`, a rank reads only its share if it can. `plan` then gets
        that, and the trace's header has no digest of the network.
        """
        with ExitStack() as files:
            with self._together():
                own = read_share(stored, files, plan, probes, self.rank, self.size)
                network, self.ticks, self._stimulus = own.planned
                if (make_share := network.design.share) is None:
                    able = " and ".join(n for n in registry.names() if registry.find(n).share)
                    raise DeviceError(f"--mpi splits {able} networks, not {network.design.name}")
                self._probes = parse_probes(network, probes)
                self._actions = Gate(network).checked_actions(0, self.ticks, self._stimulus)
                # The ranks are the parallelism, so more threads come only on request.
                arguments = network, self.rank, self.size, threads or 1
                self._share: Share = make_share(*arguments, **own.keywords)
                self._layouts = {n: each.layout for n, each in network.interface.variables.items()}
                addresses = self._probes.addresses
                self._probed = {n: self._share.locate(n, a) for n, a in addresses.items()}
            self._in_parts, run = in_parts, self._world.bcast(uuid.uuid4().hex)
            if in_parts:
                self._keep_own_probes()
            with self._together():
                if self.rank == 0 or in_parts:
                    header = Header.of(
                        network,
                        producer=f"{PRODUCER}, fast, {self.size} ranks",
                        probes=self._probes.texts,
                        part=Part(self.rank, self.size, run) if in_parts else None,
                        network_digest=None if own.is_thinned or self.rank else network.digest,
                    )
                    self.sink = open_sink(header, {} if self.rank else {"network": own.whole})
                    self._recorder = Recorder(network, header, self._probes, self.sink)
        # MPI counts the words of a message in 32 bits, and every neuron may fire in every tick.
        longest = max(1, _MOST_WORDS // 4 // (network.group_layout.total + self.size))
        del network, own, arguments
        gc.collect()
        self._window = min(longest, *self._world.allgather(self._share.window_ticks))
        self._window = 1 if addresses else self._window

    def run(self, progress: Progress) -> float:
        """Returns the seconds that the ticks took. After an error the caller must `abort`."""
        given, waiting, tick = given_events(self._stimulus), list(reversed(self._actions)), 0
        began = time.perf_counter()
        while tick < self.ticks:
            while waiting and waiting[-1].tick == tick:
                self._act(waiting.pop())
            stop = min(waiting[-1].tick if waiting else self.ticks, tick + self._window)
            self._record(self._run_window(tick, stop), given.between(tick, stop))
            tick = stop
            progress(tick)
        seconds = time.perf_counter() - began
        if self._recorder:
            seconds -= self._recorder.seconds_in_sink
            finish(self._recorder)
        self.spikes = self._world.allreduce(self.spikes)
        self.bytes_sent = self._world.allreduce(self.bytes_sent)
        return seconds

    def abort(self, status: int) -> None:
        """End every rank: the others would wait for this one for ever."""
        self._world.Abort(status)

    def read(self, variable: str, addresses: Array) -> Array:
        """The probed values of the latest tick, as the recorder asks an engine for them."""
        return self._state[variable]

    @contextmanager
    def _together(self) -> Iterator[None]:
        """If any rank fails inside, all do, and the first of them says why."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        failed = self._world.allgather(failure is not None)
        if failure is not None and failed.index(True) == self.rank:
            raise failure
        if any(failed):
            raise OtherRankFailedError

    def _keep_own_probes(self) -> None:
        """What every rank holds, as Loihi's learning traces, only rank 0 records."""
        addresses = {}
        for name, (own, local) in self._probed.items():
            is_copy = self._world.allreduce(len(local)) > len(own) and self.rank > 0
            kept = slice(0 if is_copy else None)
            addresses[name] = self._probes.addresses[name][own][kept]
            self._probed[name] = own, local[kept]
        self._probes = Probes(self._probes.texts, addresses)

    def _act(self, action: Action) -> None:
        if isinstance(action, Write):
            addresses = self._layouts[action.variable].start(action.owner) + action.indices
            own, local = self._share.locate(action.variable, addresses)
            self._share.engine.write(action.variable, local, action.values[own])
        else:
            self._share.engine.reset()
        if self._recorder and not self.rank:
            self._recorder.act(action)

    def _run_window(self, start: int, stop: int) -> Spikes:
        share, events = self._share, merged_events(self._stimulus)
        spikes = advance_all(share.advance, start, stop, events)
        incoming = self._exchange(share.outgoing(spikes.counts, spikes.fired))
        share.receive(start, stop - start, incoming, events.between(start, stop))
        return spikes

    def _exchange(self, outgoing: list[Array]) -> list[Array]:
        sizes = np.array([len(message) for message in outgoing], np.int64)
        coming = np.empty_like(sizes)
        self._world.Alltoall(sizes, coming)
        if (words := max(sizes.sum(), coming.sum())) > _MOST_WORDS:
            raise DeviceError(
                f"one exchange has {words:,} words, and MPI can count {_MOST_WORDS:,}; "
                "use fewer ranks"
            )
        incoming = np.empty(coming.sum(), np.int32)
        self._world.Alltoallv([np.concatenate(outgoing), sizes], [incoming, coming])
        self.exchanges += 1
        self.bytes_sent += int(sizes.sum() - sizes[self.rank]) * incoming.itemsize
        return np.split(incoming, np.cumsum(coming)[:-1])

    def _record(self, spikes: Spikes, inputs: Events) -> None:
        read = self._share.engine.read
        state = {name: (own, read(name, local)) for name, (own, local) in self._probed.items()}
        self.spikes += len(spikes.fired)
        if self._in_parts:
            self._state = {name: values for name, (_, values) in state.items()}
            self._recorder.add(self, spikes, NO_EVENTS if self.rank else inputs)  # type: ignore[union-attr, arg-type]
            return
        parts: Any = self._world.gather((spikes, state))
        if not self._recorder:
            return
        self._state = {name: np.empty(len(own), np.int64) for name, (own, _) in state.items()}
        for _, values in parts:
            for name, (own, some) in values.items():
                self._state[name][own] = some
        # Ranks hold ascending addresses, so each tick's spikes only need laying side by side.
        counts, fired, values = Spikes.join([part for part, _ in parts])
        ticks = np.repeat(np.arange(len(counts)) % len(spikes.counts), counts)
        order = np.argsort(ticks, kind="stable")
        counts = counts.reshape(self.size, -1).sum(axis=0)
        whole = Spikes(counts, fired[order], None if values is None else values[order])
        self._recorder.add(self, whole, inputs)  # type: ignore[arg-type]
