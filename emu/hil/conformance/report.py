"""What a conformance run found: as text, as JSON's content, and as JUnit XML."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from attrs import Factory, define

from emu.cases.case import Case
from emu.core.io.files import PathLike, replacing
from emu.core.words import counted, printable
from emu.hil.conformance.findings import Finding
from emu.hil.coverage.tally import Coverage
from emu.verify import Diff

PASSED, FAILED, BROKE, UNSUPPORTED, SKIPPED = "passed", "failed", "error", "unsupported", "skipped"
WAIVED = "waived"

_GRADES = "H silicon, R RTL, V the maker's simulator, P published, C our choice"
_LISTED_REASONS = 3
_LISTED_GOALS = 8
_LISTED_CAUSES = 5


class Result(NamedTuple):
    name: str
    is_vector: bool
    verdict: str
    reason: str = ""
    seconds: float = 0.0
    finding: Finding | None = None

    @property
    def outcome(self) -> str:
        return WAIVED if self.finding and self.finding.group.is_waived else self.verdict


@define(kw_only=True, eq=False)
class Report:
    """`cause` says why the device did not pass. `case` is the shrunk counterexample, `diff` its
    divergence with the emulator as A, and `counterexample` its folder, where one was asked for.
    """

    chip: str
    device: str
    seed: int
    _findings: list[Finding] = Factory(list)
    _results: list[Result] = Factory(list)
    _coverage: Coverage | None = None
    _limits: str = ""
    _notes: list[str] = Factory(list)
    _unused_waivers: list[str] = Factory(list)
    _next_round: Path | None = None
    _has_evidence: bool = False
    _is_interrupted: bool = False
    _spikes: int = 0
    _values: int = 0
    _not_run: int = 0
    cause: str | None = None
    case: Case | None = None
    diff: Diff | None = None
    counterexample: Path | None = None

    @property
    def passed(self) -> bool:
        return self.cause is None

    @property
    def cases(self) -> int:
        """The vectors and generated cases that the device ran."""
        return self._count(PASSED, FAILED, BROKE, WAIVED)

    @property
    def unsupported(self) -> int:
        return self._count(UNSUPPORTED)

    @property
    def broke(self) -> bool:
        """Whether the device crashed, hung or broke the protocol, rather than differed."""
        return self._count(BROKE) > 0

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "cases": self.cases,
            "unsupported": self.unsupported,
            "counterexample": self.counterexample and str(self.counterexample.resolve()),
            "chip": self.chip,
            "seed": self.seed,
            "cause": self.cause,
            "neurons": self.case and self.case.neurons,
            "first": self.diff.to_dict()["first"] if self.diff is not None else None,
            "vectors": {each.name: each.outcome for each in self._results if each.is_vector},
            "rules": [
                {
                    "name": name,
                    "grade": rule.grade,
                    "rule": rule.rule,
                    "cases": self._exercised[name],
                }
                for name, rule in self._rules.items()
            ],
            "limits": self._limits,
            "coverage": self._coverage.to_dict() if self._coverage else {},
            "next_round": self._next_round and str(self._next_round.resolve()),
            "interrupted": self._is_interrupted,
            "causes": [
                {
                    "cause": each.cause,
                    "cases": each.cases,
                    "candidates": {c.name: str(c) for c in each.causes},
                    "waived": each.is_waived,
                    "counterexample": each.folder and str(each.folder.resolve()),
                }
                for each in self._findings
            ],
        }

    def __str__(self) -> str:
        lines = [self._tally("vectors", True), self._tally("generated", False), *self._omissions()]
        compared = f"{counted(self._spikes, 'spike')} and {counted(self._values, 'value')} of state"
        lines.append(f"{'compared':<12} {compared}; seed {self.seed}")
        lines += [f"{'limits':<12} {self._limits}"] if self._limits else []
        waived = [each for each in self._findings if each.is_waived]
        lines += [f"{WAIVED:<12} {counted(e.cases, 'case')}: {e.cause}" for e in waived]
        lines += [f"{WAIVED:<12} no case: {name} was not found" for name in self._unused_waivers]
        failures = [each for each in self._findings if not each.is_waived]
        if self.passed or (self._is_interrupted and not failures):
            verdict = self.cause or f"passed: {counted(self._count(PASSED), 'case')}"
            verdict += f", with {self._count(WAIVED):,} more waived" if waived else ""
            return "\n".join([*lines, "", *self._rule_table(), "", verdict])
        lines += ["the run was interrupted, so later cases are missing"] * self._is_interrupted
        for each in failures:
            lines += _finding_lines(each)
        return "\n".join(
            [*lines, *self._notes] if failures else [*lines, "", f"failed: {self.cause}"]
        )

    def __repr__(self) -> str:
        return f"<{self.chip} conformance: {self.cause or 'passed'}>"

    def save_junit(self, path: PathLike) -> None:
        results = list(self._results)
        if not self.passed and not self._count(FAILED, BROKE):
            results.append(Result("evidence", False, FAILED))
        counts = Counter(each.outcome for each in results)
        root = Element("testsuites")
        suite = SubElement(
            root,
            "testsuite",
            name=f"emu conform {self.chip}",
            tests=str(len(results)),
            failures=str(counts[FAILED]),
            errors=str(counts[BROKE]),
            skipped=str(counts[UNSUPPORTED] + counts[SKIPPED] + counts[WAIVED]),
            time=f"{sum(each.seconds for each in results):.3f}",
        )
        for each in results:
            kind = f"{self.chip}.{'vectors' if each.is_vector else 'generated'}"
            test = SubElement(
                suite, "testcase", classname=kind, name=_xml(each.name), time=f"{each.seconds:.3f}"
            )
            if each.outcome in (FAILED, BROKE):
                tag = "failure" if each.outcome == FAILED else "error"
                SubElement(
                    test,
                    tag,
                    message=_xml(each.finding.group.cause if each.finding else self.cause or ""),
                ).text = _xml(str(self))
            elif each.outcome != PASSED:
                SubElement(test, "skipped", message=_xml(f"{each.outcome}: {each.reason}"))
        SubElement(suite, "system-out").text = "\n".join(self._rule_table())
        indent(root)
        with replacing(path) as file:
            file.write(tostring(root, "utf-8", xml_declaration=True))

    def _conclude(self, findings: list[Finding], *, is_interrupted: bool = False) -> None:
        self._findings, self._is_interrupted = findings, is_interrupted
        if first := next((each for each in findings if not each.is_waived), None):
            self.cause, self.counterexample = first.cause, first.folder
            self.case, self.diff = first.example.case, first.example.diff
        elif self.cause is None:
            self.cause = self._lack_of_evidence()

    def _lack_of_evidence(self) -> str | None:
        if self._is_interrupted:
            return f"interrupted after {counted(self.cases, 'case')}, with no failure so far"
        if not self.cases:
            refused = self.unsupported
            return (
                f"the device supports none of {refused:,} cases" if refused else "no case was run"
            )
        if not self._has_evidence:
            return "no case that the device ran had a spike or any state to compare"
        return None

    @property
    def _rules(self) -> dict[str, Any]:
        return self._coverage.rules if self._coverage else {}

    @property
    def _exercised(self) -> Counter[str]:
        return self._coverage.exercised if self._coverage else Counter()

    def _count(self, *verdicts: str) -> int:
        return sum(each.outcome in verdicts for each in self._results)

    def _tally(self, label: str, is_vector: bool) -> str:
        counts = Counter(each.outcome for each in self._results if each.is_vector is is_vector)
        order = (PASSED, FAILED, BROKE, WAIVED, UNSUPPORTED, SKIPPED)
        listed = ", ".join(f"{counts[verdict]:,} {verdict}" for verdict in order if counts[verdict])
        return f"{label:<12} {listed or 'none run'}"

    def _omissions(self) -> list[str]:
        lines = []
        for verdict in (SKIPPED, UNSUPPORTED):
            reasons = Counter(each.reason for each in self._results if each.outcome == verdict)
            lines += [
                f"{verdict:<12} {n:,} x {why}" for why, n in reasons.most_common(_LISTED_REASONS)
            ]
            if (more := len(reasons) - _LISTED_REASONS) > 0:
                lines.append(f"{verdict:<12} and {counted(more, 'other reason')}")
        if self._not_run:
            lines.append(f"{counted(self._not_run, 'case')} fewer than asked: it refused too many")
        generated = [each.outcome for each in self._results if not each.is_vector]
        if 2 * generated.count(UNSUPPORTED) > len(generated):
            options = "--disable and the --max-... options, and --range"
            lines.append(f"to send more that it supports, see {options}")
        return lines

    def _rule_table(self) -> list[str]:
        used = {name: rule for name, rule in self._rules.items() if self._exercised[name]}
        rows = [
            f"{self._exercised[name]:>5}  {rule.grade:<5}  {name:<18}  {rule.rule}"
            for name, rule in used.items()
        ]
        unused = ", ".join(name for name in self._rules if name not in used)
        from_file = ", F the chip file" * any(rule.grade == "F" for rule in used.values())
        notes = [f"grades: {_GRADES}{from_file}", *([f"not exercised: {unused}"] if unused else [])]
        return ["cases  grade  rule", *rows, *notes, *self._coverage_lines()]

    def _coverage_lines(self) -> list[str]:
        found = self._coverage.to_dict() if self._coverage else {}
        counts = [f"{each['reached']} of {each['total']} {kind}" for kind, each in found.items()]
        missing = [text for each in found.values() for text in each["missing"]]
        lines = [f"{'not reached':<12} {text}" for text in missing[:_LISTED_GOALS]]
        if (more := len(missing) - _LISTED_GOALS) > 0:
            lines.append(f"{'not reached':<12} and {more:,} more, which --json lists")
        return ["", f"{'coverage':<12} {', '.join(counts)}", *lines] if found else []


def _finding_lines(finding: Finding) -> list[str]:
    case, diff = finding.example.case, finding.example.diff
    lines = ["", f"failed: {finding.cause}"]
    causes, these = finding.causes, f"all {finding.cases:,} cases of this group"
    if causes:
        which = "this cause" if len(causes) == 1 else f"each of {len(causes):,} causes"
        lines.append(f"a replay with {which} reproduces {these if finding.cases > 1 else 'it'}:")
        lines += [f"  {each.name}: {each}" for each in causes[:_LISTED_CAUSES]]
        lines += ["  and others, which --json lists"] * (len(causes) > _LISTED_CAUSES)
    elif finding.cases == 1 and finding.evidence:
        lines.append("no cause was found in a short search; `emu diagnose` searches further")
    elif finding.cases > 1 and finding.likeness:
        lines.append(f"no cause was found; {these} shrink to the same features")
    elif finding.cases > 1:
        lines.append(f"this group is the {finding.cases:,} failures that were left unexamined")
    if diff is not None:
        lines += ["", "A is the emulator, and B the device.", str(diff)]
    counts = case.neurons, case.ticks, len(case.inputs)
    size = ", ".join(map(counted, counts, ("neuron", "tick", "input spike")))
    place = f", in {finding.folder}" if finding.folder else ""
    return [*lines, "", f"counterexample: {size}{place}"]


def _xml(text: str) -> str:
    """XML cannot hold every character, even escaped."""
    return "\n".join(map(printable, text.split("\n")))
