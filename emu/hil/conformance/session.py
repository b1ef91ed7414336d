"""Conformance: the vectors, then generated cases, until the device differs from the emulator."""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from attrs import evolve, fields_dict

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.core import columns
from emu.core.device import Device, TimedOutError, UnsupportedError
from emu.core.errors import DeviceError, EmuError, FileError, show, suggest
from emu.core.io.files import PathLike
from emu.core.registry import ChipSource
from emu.hil.conformance.findings import Findings
from emu.hil.conformance.plan import Planned, generated, named_vectors, shipped_vectors
from emu.hil.conformance.report import BROKE, FAILED, PASSED, SKIPPED, UNSUPPORTED, Report, Result
from emu.hil.conformance.trial import Trial, loads_nothing, try_case
from emu.hil.coverage.steering import steered
from emu.hil.coverage.tally import Coverage
from emu.hil.protocol.client import TIMEOUT_SECONDS, Client, LimitsOfferedError, opened
from emu.hil.shrinking import SHRINK_SECONDS

CASES = 500

# Drawing goes on until a small device has run as many cases as a large one, within these bounds.
_MOST_DRAWS_PER_CASE = 10
_MOST_REFUSALS_IN_A_ROW = 300
_CASES_PER_WRITING_CASE = 10


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the report so far."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report


class _StopError(Exception):
    """A failure ends the run."""


def conform(
    device: Device | str,
    chip: ChipSource,
    *,
    cases: int = CASES,
    vectors: bool | Iterable[PathLike] = True,
    seed: int = 0,
    output: PathLike | None = None,
    spikes_only: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    shrink_seconds: float = SHRINK_SECONDS,
    progress: Callable[[int], None] | None = None,
    keep_going: bool = False,
    waive: str | Iterable[str] = (),
    narrow_causes: bool = False,
    **options: Any,
) -> Report:
    """Test a device, or the one at an address, and shrink the first case that it gets wrong.

    `vectors` is True for the shipped ones, or folders with others. `output` is a folder for the
    counterexample. With `keep_going`, all cases run, and failures are grouped by their cause.
    `waive` names causes that are no failure. The other options are those of `strategies.cases`.
    With `narrow_causes`, as in the command, further cases test the causes that fit a failure.
    After Ctrl-C, the `KeyboardInterrupt` has the `report` so far.
    """
    scope = checked_scope("conform", chip, options)
    if output is not None and os.path.isfile(output):
        raise FileError(f"{output}: the counterexample needs a folder, and this is a file")
    columns.integer("cases", cases, 0, 1 << 31, EmuError)
    named = [] if isinstance(vectors, bool) else named_vectors(scope, vectors)
    if isinstance(device, str) and device.startswith("serial:") and (cases or len(named) != 1):
        raise DeviceError(
            "a board on serial: holds one network, so test it with `emu lockstep`, "
            "or with one --vector and --cases 0"
        )
    with opened(device, timeout) as client:
        report = Report(chip=scope.chip.name, device=client.name, seed=seed)
        findings = Findings(
            client, spikes_only, shrink_seconds, keep_going, waive, narrow_causes and cases > 0
        )

        def run(scope: Scope) -> None:
            with suppress(_StopError):
                session = _Live(scope, report, findings, progress)
                session.run(shipped_vectors(scope) if vectors is True else named, cases)

        is_interrupted, client._wants_limits = False, bool(cases or vectors is True)
        try:
            try:
                run(scope)
            except LimitsOfferedError:
                report = Report(chip=scope.chip.name, device=client.name, seed=seed)
                findings.found.clear()
                run(within_limits(scope, client))
        except KeyboardInterrupt:
            is_interrupted = True
        finally:
            client._wants_limits = False
        findings.save(output, spared=[each.name for each in named])
        report._unused_waivers = findings.unused_waivers
        report._conclude(findings.found, is_interrupted=is_interrupted)
        if is_interrupted:
            raise Interrupted(report)
    return report


def checked_scope(caller: str, chip: ChipSource, options: dict[str, Any]) -> Scope:
    for name in options.keys() - (known := fields_dict(Scope).keys() - {"capacity", "is_filling"}):
        hint = suggest(name, (*sorted(known), "vectors"))
        raise EmuError(f"{caller} has no option {show(name)}; {hint}")
    return Scope(chip=chip, **options)


def within_limits(scope: Scope, client: Client) -> Scope:
    limits = client._limits()
    try:
        return scope.within(limits)
    except EmuError as error:
        raise DeviceError(f"{client.name}: limits: {error}") from None


class Session:
    """Sends the cases, and keeps the report. A subclass says what sending is."""

    def __init__(
        self, scope: Scope, report: Report, progress: Callable[[int], None] | None = None
    ) -> None:
        self._scope, self._report, self._progress = scope, report, progress
        self._coverage = report._coverage = Coverage(scope)
        report._limits = scope.describe()
        self._can_write = False
        self._drawn = self._done = 0

    def attempt(self, name: str, case: Case) -> Trial:
        """Raises `UnsupportedError` for a case that the device cannot hold."""
        raise NotImplementedError

    def failed(self, trial: Trial) -> None:
        """Called when the report has the failure's result as its last."""

    def run(self, vectors: Iterable[Planned], cases: int) -> None:
        scope, seed = self._scope, self._report.seed
        for name, case, skipped in vectors:
            if skipped:
                self._report._results.append(Result(name, True, SKIPPED, skipped))
            else:
                self.send(name, case, is_vector=True)
        self._run_generated(scope, cases, seed)
        if self._can_write and "writes" not in (*scope.features, *scope.disable):
            # These go last: a counterexample with no write can be run on any device.
            writing = evolve(scope, require=(*scope.require, "writes"))
            self._run_generated(writing, cases // _CASES_PER_WRITING_CASE, seed + 1)

    def send(self, name: str, case: Case, *, is_vector: bool) -> bool:
        """False for a case that the device does not support."""
        began, report = time.perf_counter(), self._report
        try:
            trial = self.attempt(name, case)
        except UnsupportedError as error:
            report._results.append(Result(name, is_vector, UNSUPPORTED, str(error)))
            return False
        verdict = BROKE if trial.error else FAILED if trial.failed else PASSED
        report._results.append(Result(name, is_vector, verdict, "", time.perf_counter() - began))
        report._spikes += trial.spikes
        report._values += trial.values
        if trial.failed:
            self.failed(trial)
        elif trial.spikes or trial.values:
            report._has_evidence = True
            self._coverage.add(case)
        return True

    def _run_generated(self, scope: Scope, wanted: int, seed: int) -> None:
        source = steered(generated(scope, seed), scope, seed, wanted, self._coverage)
        refusals, goal = 0, self._done + wanted
        for _ in range(wanted * _MOST_DRAWS_PER_CASE):
            if self._done == goal or refusals == _MOST_REFUSALS_IN_A_ROW:
                break
            self._drawn += 1
            ran = self.send(f"case {self._drawn}", next(source), is_vector=False)
            refusals, self._done = (0, self._done + 1) if ran else (refusals + 1, self._done)
            if self._progress:
                self._progress(self._done)
        self._report._not_run += goal - self._done


class _Live(Session):
    def __init__(
        self,
        scope: Scope,
        report: Report,
        findings: Findings,
        progress: Callable[[int], None] | None,
    ) -> None:
        super().__init__(scope, report, progress)
        self._findings = findings

    def attempt(self, name: str, case: Case) -> Trial:
        client = self._findings.client
        trial = try_case(client, case, self._findings.spikes_only)
        self._can_write |= "write" in client.can
        return trial

    def failed(self, trial: Trial) -> None:
        results = self._report._results
        if len(results) == 1 and loads_nothing(self._findings.client, trial):
            self._report.cause = str(trial.error)
            raise _StopError
        finding = self._findings.add(results[-1].name, trial, self._scope)
        results[-1] = results[-1]._replace(finding=finding)
        # After a hang, each further case might take a whole time-out.
        goes_on = self._findings.keep_going and not isinstance(trial.error, TimedOutError)
        if not (finding.is_waived or goes_on):
            raise _StopError
