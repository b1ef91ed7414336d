"""One case on a device, and from a case that fails to the smallest that does."""

from typing import NamedTuple

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.search import Symptom, cut
from emu.cases.suite import suite_of
from emu.cases.usage import excess
from emu.core.device import TimedOutError, UnsupportedError
from emu.core.errors import DeviceError
from emu.hil.pair import Pair
from emu.hil.protocol.client import Client
from emu.hil.shrinking import shrunk
from emu.rules.cells import RangeError
from emu.trace.trace import Trace
from emu.verify import Diff, diff


class Trial(NamedTuple):
    """`spikes` and `values` are those compared. With `error`, the device did more than differ."""

    case: Case
    symptom: Symptom | None = None
    error: DeviceError | None = None
    spikes: int = 0
    values: int = 0
    traces: tuple[Trace, Trace] | None = None

    @property
    def failed(self) -> bool:
        return self.symptom is not None


class Counterexample(NamedTuple):
    case: Case
    cause: str
    diff: Diff | None
    traces: tuple[Trace, Trace] | None


def try_case(client: Client, case: Case, spikes_only: bool, *, record: bool = True) -> Trial:
    """Raises `UnsupportedError` and the emulator's `RangeError`, but no fault of the device."""
    pair, ticks, symptom, failure = None, 0, None, None
    try:
        pair = Pair(case.network, client, spikes_only=spikes_only)
        if record:
            pair.record(None)
        for tick in pair.ticks_of(case.ticks, case.stimulus):
            ticks += 1
            if not pair.step(tick):
                symptom = Symptom(ticks, pair.suspect)
                break
    except (UnsupportedError, RangeError):
        raise
    except DeviceError as error:
        symptom, failure = Symptom(max(ticks, 1)), error
    if pair is None:
        return Trial(case, symptom, failure)
    traces = pair.traces() if record and symptom else None
    return Trial(case, symptom, failure, pair.spikes, pair.values, traces)


def counterexample(
    client: Client, first: Trial, scope: Scope, spikes_only: bool, seconds: float
) -> Counterexample:
    """The smallest case that fails as the first did, on a device that has run nothing before."""
    assert first.symptom
    allowed = excess(first.case, scope, scope.features)

    def again(case: Case, *, afresh: bool) -> Trial | None:
        # A new connection to a server starts nothing anew, and some servers take only one.
        if afresh and not client.name.startswith(("tcp:", "serial:")):
            client.close()
        if not _can_start(client):
            return None
        try:
            trial = try_case(client, case, spikes_only, record=afresh)
        except UnsupportedError:
            return None
        return trial if trial.failed and type(trial.error) is type(first.error) else None

    def judge(case: Case) -> Symptom | None:
        # A smaller case must not fail for a rule that the device was never asked to have.
        trial = excess(case, scope, scope.features) <= allowed and again(case, afresh=False)
        return trial.symptom if trial else None

    # Each try at a hang would take a whole time-out.
    if isinstance(first.error, TimedOutError) or not _can_start(client):
        return described(first)
    if smallest := again(shrunk(first.case, first.symptom, judge, seconds), afresh=True):
        return described(smallest)
    if whole := again(first.case, afresh=True):
        return described(whole, "; smaller cases fail only after others, or only at times")
    return described(
        first, "; alone the case passes, so load keeps earlier state, or the device is erratic"
    )


def loads_nothing(client: Client, first: Trial) -> bool:
    """Whether a device that failed its first load fails on a lone neuron too: no case's fault."""
    if first.error is None or first.traces:
        return False
    if isinstance(first.error, TimedOutError):
        return True
    content = suite_of(first.case.network.design).lone_neuron()
    try:
        lone = try_case(client, Case(content=content, ticks=0), True)
    except UnsupportedError:
        return False
    return lone.error is not None


def _can_start(client: Client) -> bool:
    try:
        client._start()
    except DeviceError:
        return False
    return True


def described(trial: Trial, remark: str = "") -> Counterexample:
    assert trial.symptom
    case = cut(trial.case, trial.symptom.ticks)
    if trial.error or not trial.traces:
        return Counterexample(case, f"{trial.error}{remark}", None, trial.traces)
    cause = f"the device differs from the emulator in tick {case.ticks - 1}{remark}"
    return Counterexample(case, cause, diff(*trial.traces), trial.traces)
