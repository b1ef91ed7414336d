"""A suite's folder: `suite.json`, a numbered vector for each case, and the rounds of shrinking."""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from attrs import asdict

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.core import columns, registry
from emu.core.device import UnsupportedError
from emu.core.errors import EmuError, FileError, at, show
from emu.core.io import documents
from emu.core.io.files import PathLike, made_folder
from emu.core.io.foreign import listed, member, text, whole
from emu.core.registry import ChipSource
from emu.core.words import counted
from emu.hil.conformance.findings import Finding
from emu.hil.conformance.plan import named_vectors, shipped_vectors
from emu.hil.conformance.report import Report
from emu.hil.conformance.session import Session, checked_scope
from emu.hil.conformance.trial import Trial, described
from emu.hil.conformance.vectors import read_case, write_counterexample, write_vector
from emu.hil.offline.memories import write_memories
from emu.hil.offline.results import RESULT_NAMES, checked_result, has_result
from emu.hil.offline.rounds import candidates, size_of

FORMAT, VERSION = "emu-suite", 1
INDEX = "suite.json"
CASES = 100


def export_suite(
    folder: PathLike,
    chip: ChipSource,
    *,
    cases: int = CASES,
    vectors: bool | Iterable[PathLike] = True,
    seed: int = 0,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> list[Path]:
    """Write the cases of `conform` into a new folder, and return their folders."""
    scope, folder = checked_scope("export_suite", chip, options), Path(folder)
    columns.integer("cases", cases, 0, 1 << 31, EmuError)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileError(
            f"{folder}: a suite needs an empty folder, so that no old result is checked"
        )
    planned = [] if isinstance(vectors, bool) else named_vectors(scope, vectors)
    report = Report(chip=scope.chip.name, device="", seed=seed)
    exporter = _Exporter(scope, report, progress)
    exporter.run(shipped_vectors(scope) if vectors is True else planned, cases)
    if not exporter.cases:
        raise EmuError("there is no case to export")
    return _write(folder, scope, seed, exporter.cases)


def check_suite(
    folder: PathLike,
    *,
    output: PathLike | None = None,
    shrink: bool = True,
) -> Report:
    """Compare the results in a suite's folders with the emulator's spikes.

    After a failure, `shrink` adds a round of smaller cases, which the next check takes up.
    """
    folder = Path(folder)
    scope, seed, entries = _read(folder)
    if missing := [path for path, *_ in entries if not has_result(path)]:
        others = f" (and {counted(len(missing) - 1, 'other case')})" * (len(missing) > 1)
        raise FileError(f"{missing[0]}{others}: there is no {' or '.join(RESULT_NAMES)} in it")
    report = Report(chip=scope.chip.name, device=str(folder), seed=seed)
    checker = _Checker(scope, report)
    for path, name, is_vector, case in entries:
        checker.folder = path
        checker.send(f"{path.name} ({name})", case, is_vector=is_vector)
    findings = []
    if checker.failures:
        name, trial = checker.failures[0]
        trial = _shrunk_so_far(folder, trial, scope, seed, report, shrink=shrink)
        findings.append(finding := Finding(name, described(trial)))
        if output is not None:
            finding.folder = write_counterexample(output, finding.example, [e[0] for e in entries])
        if others := ", ".join(name.split()[0] for name, _ in checker.failures[1:]):
            report._notes.insert(0, f"these cases failed too, for this cause or another: {others}")
    report._conclude(findings)
    return report


class _Exporter(Session):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.cases: list[tuple[str, bool, Case]] = []

    def send(self, name: str, case: Case, *, is_vector: bool) -> bool:
        if case.writes:
            raise EmuError("a suite cannot hold writes; leave out writes and parameter_writes")
        self.cases.append((name, is_vector, case))
        self._coverage.add(case)
        return True


class _Checker(Session):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.folder = Path()
        self.failures: list[tuple[str, Trial]] = []

    def attempt(self, name: str, case: Case) -> Trial:
        return checked_result(self.folder, case)

    def failed(self, trial: Trial) -> None:
        self.failures.append((self._report._results[-1].name, trial))


def _shrunk_so_far(
    folder: Path, best: Trial, scope: Scope, seed: int, report: Report, *, shrink: bool
) -> Trial:
    """Follow the rounds that have results, and write the next one."""
    number = 1
    while (place := folder / f"round-{number}").exists():
        entries = _read(place)[2]
        if documents.read_json(place / INDEX).get("shrinks") != _digest(best.case):
            report._notes.append(
                f"{place} shrinks another failure; remove the rounds to start anew"
            )
            return best
        if waiting := sum(not has_result(path) for path, *_ in entries):
            report._notes.append(f"{counted(waiting, 'case')} in {place} still lack a result")
            report._next_round = place
            return best
        failures = []
        for path, _, _, case in entries:
            with suppress(UnsupportedError):
                failures += [trial] if (trial := checked_result(path, case)).failed else []
        if not failures:
            report._notes.append(f"no case of {place} fails, so shrinking has ended")
            return best
        best = min(failures, key=lambda each: size_of(described(each).case))
        number += 1
    assert best.symptom
    if shrink and (smaller := candidates(best.case, best.symptom, scope)):
        named = [("smaller", False, case) for case in smaller]
        _write(place, scope, seed, named, shrinks=_digest(best.case))
        report._next_round = place
        report._notes.append(
            f"to shrink it, run the {counted(len(smaller), 'case')} in {place}, and check again"
        )
    return best


def _write(
    folder: Path, scope: Scope, seed: int, cases: list[tuple[str, bool, Case]], **more: Any
) -> list[Path]:
    entries = []
    for number, (name, is_vector, case) in enumerate(cases, 1):
        path = made_folder(folder / f"{number:04}")
        write_memories(path / "hex", case, write_vector(path, case, name))
        digest = _digest(case)
        entries.append({"folder": path.name, "name": name, "vector": is_vector, "digest": digest})
    options = {k: v for k, v in asdict(scope, recurse=False).items() if v not in (None, (), {})}
    del options["chip"], options["is_filling"]
    head = {"format": FORMAT, "version": VERSION, "chip": scope.chip.content or scope.chip.name}
    # It comes last, so a folder that has it is whole.
    documents.write_json(
        folder / INDEX, head | {"seed": seed, "options": options, **more, "cases": entries}
    )
    return [folder / str(each["folder"]) for each in entries]


def _read(folder: Path) -> tuple[Scope, int, list[tuple[Path, str, bool, Case]]]:
    index = documents.read_json(folder / INDEX)
    with at(folder / INDEX):
        if not isinstance(index, dict) or index.get("format") != FORMAT:
            raise FileError(f"its format must be {FORMAT!r}")
        if (version := whole(index, "version", 1)) > VERSION:
            raise FileError(f"version {version} is newer than this neuroemu's, {VERSION}")
        if not isinstance(options := member(index, "options"), dict):
            raise FileError(f"options must be an object, not {show(options)}")
        scope = checked_scope("a suite", registry.named(member(index, "chip")), options)
        seed = columns.integer("seed", member(index, "seed"), 0, 1 << 62)
        rows = [
            (text(e, "folder"), text(e, "name"), member(e, "vector") is True, text(e, "digest"))
            for e in listed(index, "cases")
        ]
        if odd := [name for name, *_ in rows if not (name.isascii() and name.isdigit())]:
            raise FileError(f"a case's folder must be a number, not {show(odd[0])}")
    entries = []
    for place, name, is_vector, digest in rows:
        case = read_case(folder / place)
        if _digest(case) != digest:
            raise FileError(f"{folder / place}: the case has changed since it was exported")
        entries.append((folder / place, name, is_vector, case))
    return scope, seed, entries


def _digest(case: Case) -> str:
    parts = case.network.digest, case.ticks, sorted(case.inputs), sorted(case.resets)
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
