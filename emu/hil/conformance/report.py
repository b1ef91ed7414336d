"""What a conformance run found: as text, as JSON's content, and as JUnit XML."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from attrs import Factory, define

from emu.cases.case import Case
from emu.cases.suite import Feature
from emu.core.io.files import PathLike, replacing
from emu.core.words import counted, printable
from emu.verify import Diff

PASSED, FAILED, BROKE, UNSUPPORTED, SKIPPED = "passed", "failed", "error", "unsupported", "skipped"

_GRADES = (
    "H checked on hardware, V the vendor's simulator, P a paper or a third party, C our choice"
)
_LISTED_REASONS = 3


class Result(NamedTuple):
    name: str
    is_vector: bool
    verdict: str
    reason: str = ""
    seconds: float = 0.0


@define(kw_only=True, eq=False)
class Report:
    """`cause` says why the device did not pass. `case` is the shrunk counterexample, `diff` its
    divergence with the emulator as A, and `counterexample` its folder, where one was asked for.
    """

    chip: str
    device: str
    seed: int
    _rules: dict[str, Feature] = Factory(dict)
    _results: list[Result] = Factory(list)
    _exercised: Counter[str] = Factory(Counter)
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
        return self._count(PASSED, FAILED, BROKE)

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
            "vectors": {each.name: each.verdict for each in self._results if each.is_vector},
            "rules": [
                {
                    "name": name,
                    "grade": rule.grade,
                    "rule": rule.rule,
                    "cases": self._exercised[name],
                }
                for name, rule in self._rules.items()
            ],
        }

    def __str__(self) -> str:
        lines = [self._tally("vectors", True), self._tally("generated", False), *self._omissions()]
        compared = f"{counted(self._spikes, 'spike')} and {counted(self._values, 'value')} of state"
        lines.append(f"{'compared':<12} {compared}; seed {self.seed}")
        if self.passed:
            lines += ["", *self._rule_table(), "", f"passed: {counted(self.cases, 'case')}"]
            return "\n".join(lines)
        lines += ["", f"failed: {self.cause}"]
        if self.diff is not None:
            lines += ["", "A is the emulator, and B the device.", str(self.diff)]
        if self.case:
            counts = self.case.neurons, self.case.ticks, len(self.case.inputs)
            size = ", ".join(map(counted, counts, ("neuron", "tick", "input spike")))
            place = f", in {self.counterexample}" if self.counterexample else ""
            lines += ["", f"counterexample: {size}{place}"]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<{self.chip} conformance: {self.cause or 'passed'}>"

    def save_junit(self, path: PathLike) -> None:
        results = list(self._results)
        if not self.passed and not self._count(FAILED, BROKE):
            results.append(Result("evidence", False, FAILED))
        counts = Counter(each.verdict for each in results)
        root = Element("testsuites")
        suite = SubElement(
            root,
            "testsuite",
            name=f"emu conform {self.chip}",
            tests=str(len(results)),
            failures=str(counts[FAILED]),
            errors=str(counts[BROKE]),
            skipped=str(counts[UNSUPPORTED] + counts[SKIPPED]),
            time=f"{sum(each.seconds for each in results):.3f}",
        )
        for each in results:
            kind = f"{self.chip}.{'vectors' if each.is_vector else 'generated'}"
            test = SubElement(
                suite, "testcase", classname=kind, name=_xml(each.name), time=f"{each.seconds:.3f}"
            )
            if each.verdict in (FAILED, BROKE):
                tag = "failure" if each.verdict == FAILED else "error"
                SubElement(test, tag, message=_xml(self.cause or "")).text = _xml(str(self))
            elif each.verdict != PASSED:
                SubElement(test, "skipped", message=_xml(f"{each.verdict}: {each.reason}"))
        SubElement(suite, "system-out").text = "\n".join(self._rule_table())
        indent(root)
        with replacing(path) as file:
            file.write(tostring(root, "utf-8", xml_declaration=True))

    def _count(self, *verdicts: str) -> int:
        return sum(each.verdict in verdicts for each in self._results)

    def _tally(self, label: str, is_vector: bool) -> str:
        counts = Counter(each.verdict for each in self._results if each.is_vector is is_vector)
        order = (PASSED, FAILED, BROKE, UNSUPPORTED, SKIPPED)
        listed = ", ".join(f"{counts[verdict]:,} {verdict}" for verdict in order if counts[verdict])
        return f"{label:<12} {listed or 'none run'}"

    def _omissions(self) -> list[str]:
        lines = []
        for verdict in (SKIPPED, UNSUPPORTED):
            reasons = Counter(each.reason for each in self._results if each.verdict == verdict)
            lines += [
                f"{verdict:<12} {n:,} x {why}" for why, n in reasons.most_common(_LISTED_REASONS)
            ]
            if (more := len(reasons) - _LISTED_REASONS) > 0:
                lines.append(f"{verdict:<12} and {counted(more, 'other reason')}")
        if self._not_run:
            lines.append(f"{counted(self._not_run, 'case')} fewer than asked: it refused too many")
        generated = [each.verdict for each in self._results if not each.is_vector]
        if 2 * generated.count(UNSUPPORTED) > len(generated):
            lines.append("to send more that it supports, see --disable and the --max-... options")
        return lines

    def _rule_table(self) -> list[str]:
        used = {name: rule for name, rule in self._rules.items() if self._exercised[name]}
        rows = [
            f"{self._exercised[name]:>5}  {rule.grade:<5}  {name:<18}  {rule.rule}"
            for name, rule in used.items()
        ]
        unused = ", ".join(name for name in self._rules if name not in used)
        notes = [f"grades: {_GRADES}", *([f"not exercised: {unused}"] if unused else [])]
        return ["cases  grade  rule", *rows, *notes]


def _xml(text: str) -> str:
    """XML cannot hold every character, even escaped."""
    return "\n".join(map(printable, text.split("\n")))
