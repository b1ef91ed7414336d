"""The one interface to every chip and back end."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.errors import StimulusError, TraceError, show
from emu.core.io.files import PathLike
from emu.core.network import Network
from emu.core.stimulus import Inputs, Reset
from emu.core.variables import Role
from emu.host import formats
from emu.host.access import (
    Probes,
    check_memory,
    checked_indices,
    checked_write,
    find_variable,
    parse_probes,
)
from emu.host.driver import Driver, Progress
from emu.host.recorder import Memory, Recorder, Sink, finish
from emu.host.snapshot import Snapshot
from emu.host.stepping import Fired, Stepper
from emu.trace.header import PRODUCER, Header
from emu.trace.reader import read_trace
from emu.trace.trace import Trace
from emu.trace.writer import Attachments, TraceWriter

AnySink = TypeVar("AnySink", bound=Sink)

_NO_RULE = {"learning": None, "rule": None, "excitability_up": 0.0, "excitability_down": 0.0}


class Emulator:
    """A network, loaded and ready for tick 0.

    `backend` is "fast", "reference" or "cuda", and `threads` is chosen by measurement unless it
    is given; neither changes a result. `probes` such as "v" or "a.v[0:4]" put state in traces.
    With `record`, True or a path, all steps, runs, writes and resets go in one trace: `trace()`.
    """

    def __init__(
        self,
        network: Network | PathLike | Mapping[str, Any],
        *,
        backend: str = "fast",
        threads: int | None = None,
        seed: int | None = None,
        probes: str | Iterable[str] | None = (),
        record: bool | PathLike | None = False,
    ) -> None:
        self.backend, self._threads, self._seed = backend, threads, seed
        self._record = False if record is None else record
        probes = () if probes is None else probes
        self._probe_texts = (probes,) if isinstance(probes, str) else tuple(probes)
        self._recording: Recorder | None = None
        self.load(network)

    @property
    def network(self) -> Network:
        """The network as it was loaded; `to_network` gives it as it is now."""
        return self._driver.network

    @property
    def tick(self) -> int:
        """The next tick to run."""
        return self._driver.tick

    def load(self, network: Network | PathLike | Mapping[str, Any]) -> None:
        """Start afresh at tick 0, and any recording too."""
        network = formats.as_network(network)
        if self._seed is not None:
            network = network.replace(seed=self._seed)
        probes = parse_probes(network, self._probe_texts)
        driver = Driver(network, self.backend, self._threads)
        self.close()
        self._driver, self._probes = driver, probes
        self._stepper = Stepper(driver.gate)
        self._header: Header | None = None
        self._start_recording()

    def step(self, inputs: Mapping[str, Any] | None = None) -> Fired:
        """Run one tick with inputs such as `{"in": [3, 7]}`, or `{"in": {3: 5}}` for values.

        Returns the indices that fired, by group. Its `with_values()` gives the spikes' values too.
        """
        driver = self._driver
        given, merged = self._stepper.events(driver.tick, inputs)
        _, fired, values = driver.advance(1, given, merged)
        return self._stepper.fired(fired, values)

    def run(
        self,
        ticks: int | None = None,
        inputs: Inputs = None,
        *,
        probes: str | Iterable[str] | None = None,
        output: PathLike | None = None,
    ) -> Trace:
        """Run more ticks, and return their trace. The ticks of `inputs` count from this call.

        With `output` the trace goes to that file as it is made, and takes no memory.
        """
        if output is not None:
            self._stream(partial(TraceWriter, output), ticks, inputs, probes)
            return read_trace(output)
        memory, _ = self._stream(Memory, ticks, inputs, probes)
        return memory.trace()

    def read(self, group: str, variable: str, index: Any = None) -> Any:
        """A variable of a group or connection: all of it, one index, a slice or a list."""
        found = find_variable(self.network, group, variable)
        addresses = found.layout.start(group) + checked_indices(found, group, index)
        values: Array = self._driver.engine.read(found.name, addresses)
        values = values.view(np.float64) if found.is_float else values
        return values[0].item() if isinstance(index, int | np.integer) else values

    def write(self, group: str, variable: str, values: Any, index: Any = None) -> None:
        """Set state, biases, thresholds or weights before the next tick; one value or one each."""
        self._driver.act(checked_write(self.network, self.tick, group, variable, index, values))

    def set_learning(self, on: bool) -> None:
        """Switch the rules of all plastic connections on or off. Their traces go on either way."""
        if "learning" not in self.network.interface.variables:
            raise StimulusError("this network has no plastic connection")
        for connection in self.network.interface.variables["learning"].layout.names:
            self.write(connection, "learning", int(bool(on)))

    def reset(self) -> None:
        """Return potentials, learning traces and spikes in flight to their first state.

        Weights stay, and the tick count goes on.
        """
        self._driver.act(Reset(self.tick))

    def snapshot(self) -> Snapshot:
        """The whole state, for `restore` on any back end; its `save` writes a file."""
        return self._driver.snapshot()

    def restore(self, snapshot: Snapshot | PathLike) -> None:
        """Go to a snapshot's tick and state."""
        if isinstance(snapshot, str | os.PathLike):
            snapshot = Snapshot.load(snapshot)
        if not isinstance(snapshot, Snapshot):
            raise StimulusError(f"a restore needs a snapshot or its path, not {show(snapshot)}")
        if self._recording and self.tick > self._recording.header.first_tick:
            raise TraceError("a trace has one time line: close() the recording before a restore")
        self._driver.restore(snapshot)
        if self._recording:
            self.close()
            self._start_recording()

    def to_network(self) -> Network:
        """The network with the weights and parameters that it has now, learned or written.

        A part whose learning is switched off comes without its rule.
        """
        network, by_owner = self.network, dict[str, dict[str, Array]]()
        for name, values in self._driver.changed_variables().items():
            variable = network.interface.variables[name]
            if variable.role is not Role.STATE and name != "learning":
                values = values.view(np.float64) if variable.is_float else values  # noqa: PLW2901
                for owner in variable.layout.names:
                    by_owner.setdefault(owner, {})[name] = values[variable.layout.span(owner)]

        def updated(part: Any) -> Any:
            if part.name not in by_owner:
                return part
            fields = network.interface.with_values(part.name, by_owner[part.name])
            if self._is_frozen(part.name):
                fields |= {name: off for name, off in _NO_RULE.items() if hasattr(part, name)}
            return evolve(part, **fields)

        return network.replace(
            groups=list(map(updated, network.groups)),
            connections=list(map(updated, network.connections)),
        )

    def trace(self) -> Trace:
        """All that has been recorded; from a file, once the emulator is closed."""
        if self._record is False:
            raise TraceError("nothing is recorded: make the emulator with record=True")
        recorder = self._recorded
        recorder.flush()
        if isinstance(recorder.sink, Memory):
            return recorder.sink.trace()
        if self._recording:
            raise TraceError(f"{self._record}: close() the emulator before reading its recording")
        return read_trace(self._record)  # type: ignore[arg-type]

    def close(self) -> None:
        """End the recording, and complete its file."""
        recorder, self._recording = self._recording, None
        if recorder:
            self._driver.recorders.remove(recorder)
            finish(recorder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{self.network.chip} emulator at tick {self.tick}, back end {self.backend}>"

    def _is_frozen(self, part: str) -> bool:
        switch = self.network.interface.variables.get("learning")
        return bool(switch and part in switch.layout and not self.read(part, "learning", 0))

    def _trace_head(self, probes: Probes) -> tuple[Header, Attachments]:
        """The header and attachments of a trace that starts now."""
        driver, network = self._driver, self.network
        attachments: dict[str, Any] = {"network": partial(network.to_dict, arrays=True)}
        start_state = "unknown" if self.tick else "loaded"
        if driver.restored:
            start_state, attachments["snapshot"] = "snapshot", driver.restored._to_dict
        self._header = self._header or Header.of(network, producer=f"{PRODUCER}, {self.backend}")
        changes = {"first_tick": self.tick, "start_state": start_state, "probes": probes.texts}
        return evolve(self._header, **changes), attachments  # type: ignore[arg-type]

    def _attach(self, header: Header, probes: Probes, sink: Sink) -> Recorder:
        recorder = Recorder(self.network, header, probes, sink)
        for action in self._driver.actions_since_tick:
            recorder.act(action)
        self._driver.recorders.append(recorder)
        return recorder

    def _start_recording(self) -> None:
        if self._record is False:
            return
        header, attachments = self._trace_head(self._probes)
        open_sink: Any = Memory if self._record is True else partial(TraceWriter, self._record)
        sink = open_sink(header, attachments)
        self._recording = self._recorded = self._attach(header, self._probes, sink)

    def _stream(
        self,
        open_sink: Callable[[Header, Attachments], AnySink],
        ticks: int | None,
        inputs: Inputs,
        probes: str | Iterable[str] | None = None,
        progress: Progress | None = None,
    ) -> tuple[AnySink, float]:
        """Run into a sink that opens only once the stimulus has passed its checks.

        Returns the sink, and the seconds that the ticks took with the sink's own time apart.
        """
        chosen = self._probes if probes is None else parse_probes(self.network, probes)
        ticks, stimulus = formats.planned_run(self.network, ticks, inputs)
        if open_sink is Memory:
            check_memory(chosen, ticks)
        actions = self._driver.gate.checked_actions(self.tick, ticks, stimulus)
        header, attachments = self._trace_head(chosen)
        sink = open_sink(header, attachments)
        recorder = self._attach(header, chosen, sink)
        began = time.perf_counter()
        try:
            self._driver.run(ticks, stimulus, actions, progress)
            recorder.flush()
            seconds = time.perf_counter() - began - recorder.seconds_in_sink
        except KeyboardInterrupt:
            finish(recorder)
            raise
        except BaseException:
            if isinstance(recorder.sink, TraceWriter):
                recorder.sink.abandon()
            raise
        finally:
            self._driver.recorders.remove(recorder)
        finish(recorder)
        return sink, seconds


# For commands, which choose their own sink and report progress.
stream = Emulator._stream
