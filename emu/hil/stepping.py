"""Lock-step: a device and the emulator, tick by tick, until they first differ."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from attrs import frozen

from emu.core import durations
from emu.core.device import Device, UnsupportedError
from emu.core.durations import Duration
from emu.core.errors import DeviceError, StimulusError, at
from emu.core.io.files import PathLike, made_folder
from emu.core.network import Network
from emu.core.stimulus import Inputs
from emu.hil.pair import TRACE_NAMES, Pair, Tick
from emu.hil.protocol.client import TIMEOUT_SECONDS, opened, wire_rows
from emu.hil.protocol.replies import as_spikes
from emu.host.runs import loaded_run
from emu.host.stepping import Fired, Stepper
from emu.rules.cells import RangeError
from emu.trace.trace import Trace
from emu.verify import Diff, diff

Loop: TypeAlias = Callable[[int, Fired], Mapping[str, Any] | None]


@frozen(kw_only=True, eq=False)
class Outcome:
    """Both traces end with the first tick that differs. In `diff`, A is the emulator."""

    diff: Diff
    emulator_trace: Trace
    device_trace: Trace
    ticks: int
    run_seconds: float
    missed_deadlines: int = 0
    worst_lateness_seconds: float = 0.0

    @property
    def equal(self) -> bool:
        return self.diff.equal

    def __bool__(self) -> bool:
        return self.equal

    def __str__(self) -> str:
        return str(self.diff)


class LockstepError(DeviceError):
    """The device failed on the way. The traces hold every tick before that."""

    def __init__(self, message: str, emulator_trace: Trace, device_trace: Trace) -> None:
        super().__init__(message)
        self.emulator_trace, self.device_trace = emulator_trace, device_trace


def lockstep(
    network: Network | PathLike | Mapping[str, Any],
    device: Device | str,
    ticks: int | None = None,
    inputs: "Inputs | Loop" = None,
    *,
    output: PathLike | None = None,
    pace: Duration | None = None,
    spikes_only: bool = False,
    backend: str = "fast",
    timeout: float = TIMEOUT_SECONDS,
    progress: Callable[[int], None] | None = None,
) -> Outcome:
    """Step a device, or the one at an address, beside the emulator.

    `inputs` is as for `emu.run`, or closes the loop: a function of the tick and the last tick's
    spikes that returns this tick's inputs. With `output`, both traces go to that folder as they
    are made. With `pace`, tick t starts t x `pace` seconds after tick 0, and has until the next.
    """
    network, ticks, stimulus = loaded_run(network, ticks, None if callable(inputs) else inputs)
    clock = _Clock(pace)
    with opened(device, timeout) as client:
        try:
            pair = Pair(network, client, spikes_only=spikes_only, backend=backend)
            plan = (
                _loop(pair, ticks, inputs) if callable(inputs) else pair.ticks_of(ticks, stimulus)
            )
        except UnsupportedError as error:
            raise UnsupportedError(f"{client.name}: unsupported: {error}") from None
        except DeviceError:
            if output is not None:
                client._save_log(output)
            raise
        pair.record(None if output is None else made_folder(output))
        failure, began = None, clock.start()
        try:
            for number, tick in enumerate(plan, 1):
                agree = pair.step(tick)
                clock.end_tick(number, wait=agree and number < ticks)
                if not agree:
                    break
                if progress:
                    progress(number)
        except RangeError as error:
            failure = DeviceError(f"the emulator: {error}")
        except DeviceError as error:
            failure = error
        finally:
            seconds = time.perf_counter() - began
            ours, theirs = pair.traces()
    if output is not None:
        client._save_log(output)
    if failure:
        raise LockstepError(str(failure), ours, theirs) from None
    return Outcome(
        diff=diff(ours, theirs),
        emulator_trace=ours,
        device_trace=theirs,
        ticks=ours.ticks,
        run_seconds=seconds,
        missed_deadlines=clock.missed,
        worst_lateness_seconds=clock.worst_lateness,
    )


def save_traces(ours: Trace, theirs: Trace, folder: PathLike) -> None:
    for trace, name in zip((ours, theirs), TRACE_NAMES, strict=True):
        trace.save(made_folder(folder) / name)


def _loop(pair: Pair, ticks: int, choose: Loop) -> Iterator[Tick]:
    stepper, layout = Stepper(pair.driver.gate), pair.network.input_layout
    for tick in range(ticks):
        inputs = choose(tick, stepper.fired(*as_spikes(pair.fired)[1:]))
        try:
            given, merged = stepper.events(tick, inputs)
        except StimulusError as error:
            raise StimulusError(f"tick {tick}: {error}") from None
        yield Tick([], wire_rows(layout, given.address, given.value), given, merged)


class _Clock:
    """The schedule is fixed, so a late tick does not move the deadlines of those after it."""

    def __init__(self, pace: Duration | None) -> None:
        with at("pace"):
            self._pace = None if pace is None else float(durations.seconds(pace))
        self.missed, self.worst_lateness = 0, 0.0

    def start(self) -> float:
        self._began = time.perf_counter()
        return self._began

    def end_tick(self, done: int, *, wait: bool) -> None:
        if self._pace is None:
            return
        lateness = time.perf_counter() - (self._began + done * self._pace)
        if lateness > 0:
            self.missed += 1
            self.worst_lateness = max(self.worst_lateness, lateness)
        elif wait:
            time.sleep(-lateness)
