"""Conformance: the vectors, then generated cases, until the device differs from the emulator."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from random import Random
from typing import Any

from attrs import evolve, fields_dict
from hypothesis import given, settings

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.suite import RANDOMNESS
from emu.cases.usage import excess, features_of
from emu.core import columns
from emu.core.device import Device, UnsupportedError
from emu.core.errors import DeviceError, EmuError, FileError, show, suggest
from emu.core.io.files import PathLike
from emu.core.registry import ChipSource
from emu.hil.conformance import vectors as folders
from emu.hil.conformance.report import BROKE, FAILED, PASSED, SKIPPED, UNSUPPORTED, Report, Result
from emu.hil.conformance.trial import Trial, counterexample, loads_nothing, try_case
from emu.hil.protocol.client import TIMEOUT_SECONDS, Client, opened
from emu.hil.rehearsal import Rehearsal
from emu.hil.shrinking import SHRINK_SECONDS
from emu.hil.strategies import within
from emu.host.vectors import find_vectors

CASES = 500

# Drawing goes on until a small device has run as many cases as a large one, within these bounds.
_MOST_DRAWS_PER_CASE = 10
_MOST_REFUSALS_IN_A_ROW = 300
_CASES_PER_WRITING_CASE = 10
_DRAW_BYTES = 64
_BATCH_CASES = 20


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
    **options: Any,
) -> Report:
    """Test a device, or the one at an address, and shrink the first case that it gets wrong.

    `vectors` is True for the shipped ones, or folders with others. `output` is a folder for the
    counterexample. The other options are those of `strategies.cases`.
    """
    for name in options.keys() - (known := fields_dict(Scope)).keys():
        raise EmuError(f"conform has no option {show(name)}; {suggest(name, (*known, 'vectors'))}")
    scope = Scope(chip=chip, **options)
    if output is not None and os.path.isfile(output):
        raise FileError(f"{output}: the counterexample needs a folder, and this is a file")
    columns.integer("cases", cases, 0, 1 << 31, EmuError)
    named = _vectors(scope, vectors)
    just_one = not cases and isinstance(named, list) and len(named) == 1
    if isinstance(device, str) and device.startswith("serial:") and not just_one:
        raise DeviceError(
            "a board on serial: holds one network, so test it with `emu lockstep`, "
            "or with one --vector and --cases 0"
        )
    with opened(device, timeout) as client:
        session = _Session(client, scope, seed, spikes_only, progress)
        failure = session.run_vectors(named, by_name=not isinstance(vectors, bool))
        failure = failure or session.run_generated(scope, cases, seed)
        if not failure and session.can_write and "writes" not in (*scope.features, *scope.disable):
            # These go last: a counterexample with no write can be run on any device.
            writing = evolve(scope, require=(*scope.require, "writes"))
            failure = session.run_generated(writing, cases // _CASES_PER_WRITING_CASE, seed + 1)
        report = session.report
        if failure is None:
            report.cause = session.lack_of_evidence()
            return report
        if len(report._results) == 1 and loads_nothing(client, failure):
            report.cause = str(failure.error)
            return report
        found = counterexample(client, failure, scope, spikes_only, shrink_seconds)
    report.cause = f"{report._results[-1].name}: {found.cause}"
    report.case, report.diff = found.case, found.diff
    if output is not None:
        report.counterexample = folders.write_counterexample(
            output, found, spared=[name for name, _ in named] if isinstance(named, list) else []
        )
        client._save_log(report.counterexample)
    return report


def generated(scope: Scope, seed: int) -> Iterator[Case]:
    """Endless cases from the public strategy. Every other one has its thresholds aimed."""
    random, drawn = Random(seed), []

    @settings(database=None, deadline=None)
    @given(within(scope))
    def keep(case: Case) -> None:
        drawn.append(case)

    while True:
        # Hypothesis draws from our bytes, so a seed gives the same cases wherever it is run.
        keep.hypothesis.fuzz_one_input(random.randbytes(_DRAW_BYTES))  # type: ignore[attr-defined]
        if len(drawn) < _BATCH_CASES:
            continue
        # Small ones go first, since they shrink sooner and further.
        drawn.sort(key=lambda case: len(repr(case.content)), reverse=True)
        while drawn:
            case = drawn.pop()
            yield Rehearsal(case).aimed(random) if random.random() < 0.5 else case


def _vectors(scope: Scope, given: bool | Iterable[PathLike]) -> Iterable[tuple[str, Case]]:
    if isinstance(given, bool):
        return folders.shipped(scope.suite) if given else []
    chip = scope.chip.family.name
    named = []
    for root in [given] if isinstance(given, str | Path) else given:
        if not (found := find_vectors(root)):
            raise FileError(f"{root}: there is no vector here; a vector's folder has a case.json")
        named += [(str(folder), folders.read_case(folder)) for folder in found]
    for name, case in named:
        if case.network.chip != chip:
            raise FileError(f"{name}: the vector's chip must be {chip}, not {case.network.chip}")
    return named


class _Session:
    def __init__(
        self,
        client: Client,
        scope: Scope,
        seed: int,
        spikes_only: bool,
        progress: Callable[[int], None] | None,
    ) -> None:
        self._client, self._scope = client, scope
        self._spikes_only, self._progress = spikes_only, progress
        self.report = Report(
            chip=scope.chip.name,
            device=client.name,
            seed=seed,
            rules={**scope.suite.edges, **scope.suite.features},
        )
        self.can_write = self._has_evidence = False
        self._drawn = self._done = 0

    def run_vectors(self, named: Iterable[tuple[str, Case]], *, by_name: bool) -> Trial | None:
        """An outside oracle vouches for a vector, so of what is off by default only the random
        generator keeps one from running. One that the user has named is always sent.
        """
        scope = self._scope
        off = {*scope.disable, *({RANDOMNESS} - set(scope.features))}
        for name, case in named:
            if not by_name and (beyond := excess(case, scope, set(scope.suite.features) - off)):
                reason = f"outside the options: {', '.join(sorted(beyond))}"
                if beyond == {RANDOMNESS}:
                    reason = "needs our grade C random generator; --enable randomness sends it"
                self.report._results.append(Result(name, True, SKIPPED, reason))
            elif (trial := self._run(name, case, is_vector=True)) and trial.failed:
                return trial
        return None

    def run_generated(self, scope: Scope, wanted: int, seed: int) -> Trial | None:
        source, refusals, goal = generated(scope, seed), 0, self._done + wanted
        for _ in range(wanted * _MOST_DRAWS_PER_CASE):
            if self._done == goal or refusals == _MOST_REFUSALS_IN_A_ROW:
                break
            self._drawn += 1
            trial = self._run(f"case {self._drawn}", next(source), is_vector=False)
            if trial and trial.failed:
                return trial
            refusals, self._done = (0, self._done + 1) if trial else (refusals + 1, self._done)
            if self._progress:
                self._progress(self._done)
        self.report._not_run += goal - self._done
        return None

    def lack_of_evidence(self) -> str | None:
        if not self.report.cases:
            refused = self.report.unsupported
            return (
                f"the device supports none of {refused:,} cases" if refused else "no case was run"
            )
        if not self._has_evidence:
            return "no case that the device ran had a spike or any state to compare"
        return None

    def _run(self, name: str, case: Case, *, is_vector: bool) -> Trial | None:
        """None for a case that the device does not support."""
        began = time.perf_counter()
        try:
            trial = try_case(self._client, case, self._spikes_only)
        except UnsupportedError as error:
            self.report._results.append(Result(name, is_vector, UNSUPPORTED, str(error)))
            return None
        verdict = BROKE if trial.error else FAILED if trial.failed else PASSED
        self.report._results.append(
            Result(name, is_vector, verdict, "", time.perf_counter() - began)
        )
        self.can_write |= "write" in self._client.can
        self.report._spikes += trial.spikes
        self.report._values += trial.values
        if verdict == PASSED and (trial.spikes or trial.values):
            self._has_evidence = True
            self.report._exercised.update(features_of(case) | Rehearsal(case).edges())
        return trial
