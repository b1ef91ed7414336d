"""A run's failures, grouped by their cause, with one counterexample for each group."""

from collections.abc import Iterable
from pathlib import Path

from attrs import Factory, define

from emu.cases.scope import Scope
from emu.cases.usage import features_of
from emu.core.io.files import PathLike
from emu.hil.conformance.narrowing import narrowed
from emu.hil.conformance.trial import Counterexample, Trial, counterexample, described
from emu.hil.conformance.vectors import write_counterexample
from emu.hil.protocol.client import Client
from emu.trace.trace import Trace
from emu.verify.causes import Cause, Evidence, find_causes
from emu.verify.result import explanation_of

# Each takes a search and a shrinking. Later failures that no known cause explains are only counted.
_MOST_EXAMINED = 20


@define(eq=False)
class Finding:
    """`name` is that of the first case, and `example` its smallest form that still fails.

    Each of the `causes` reproduces all of the `evidence`. Where there is none, the cases have only
    their `likeness` in common: the features of their shrunk forms, or None if not shrunk.
    """

    name: str
    example: Counterexample
    cases: int = 1
    causes: list[Cause] = Factory(list)
    evidence: list[Evidence] = Factory(list)
    likeness: object = None
    is_waived: bool = False
    folder: Path | None = None
    merged_into: "Finding | None" = None

    @property
    def group(self) -> "Finding":
        return self.merged_into.group if self.merged_into else self

    @property
    def cause(self) -> str:
        if self.is_waived:
            return f"{self.causes[0].name}: {self.causes[0]}"
        return f"{self.name}: {self.example.cause}"

    def take(self, evidence: list[Evidence], cases: int) -> bool:
        """Take in other failures, if the likeliest cause reproduces them."""
        if not (evidence and self.causes and all(map(self.causes[0].reproduces, evidence))):
            return False
        first, *others = self.causes
        self.causes = [first, *(each for each in others if all(map(each.reproduces, evidence)))]
        self.evidence += evidence
        self.cases += cases
        return True


class Findings:
    def __init__(
        self,
        client: Client,
        spikes_only: bool,
        shrink_seconds: float,
        keep_going: bool,
        waive: str | Iterable[str],
        narrows: bool = False,
    ) -> None:
        self.client, self.spikes_only, self.keep_going = client, spikes_only, keep_going
        texts = [waive] if isinstance(waive, str) else waive
        self._waived = {name for each in texts for name in _changes(each)}
        self._seconds, self._narrows = shrink_seconds, narrows
        self.found: list[Finding] = []
        self._examined = 0

    @property
    def unused_waivers(self) -> list[str]:
        used = (_changes(each.causes[0].name) for each in self.found if each.is_waived)
        return sorted(self._waived - set().union(*used))

    def add(self, name: str, trial: Trial, scope: Scope) -> Finding:
        seeks_causes = (self.keep_going or self._waived or self._narrows) and scope.chip.populations
        evidence = _evidence(trial.traces if seeks_causes and not trial.error else None)
        for old in self.found:
            if old.take(evidence, 1):
                return old
        # It stands there whole at first, in case Ctrl-C comes while it is examined.
        self.found.append(new := Finding(name, described(trial), evidence=evidence))
        if self._examined < _MOST_EXAMINED:
            self._examined += 1
            self._examine(new, trial, scope)
        if not new.causes:
            old = next(e for e in self.found if not e.causes and e.likeness == new.likeness)
            if old is not new:
                self.found.pop()
                old.cases += 1
            return old
        # A cause that one failure did not rank first may explain several.
        for old in self.found[:-1]:
            if not old.is_waived and new.take(old.evidence, old.cases):
                self.found.remove(old)
                old.merged_into = new
        return new

    def _examine(self, finding: Finding, trial: Trial, scope: Scope) -> None:
        finding.causes = find_causes(finding.evidence).causes if finding.evidence else []
        if waived := [each for each in finding.causes if _changes(each.name) <= self._waived]:
            finding.causes, finding.is_waived = waived[:1], True
            return
        had_causes = bool(finding.causes)
        if self._narrows:
            finding.causes = narrowed(finding.causes, self.client, scope, self.spikes_only)
        example = counterexample(self.client, trial, scope, self.spikes_only, self._seconds)
        # The small case may fail for another of the device's faults, and would then mislead.
        small = _evidence(example.traces if example.diff is not None else None)
        kept = [each for each in finding.causes if all(map(each.reproduces, small))]
        if kept or not finding.causes:
            finding.example, finding.causes = example, kept
        finding.likeness = type(trial.error), frozenset(features_of(finding.example.case))
        if had_causes and finding.example.diff is not None:
            # The report lists the causes of the whole group, which are fewer than this case's.
            explanation_of(finding.example.diff).diagnosis = None

    def save(self, output: PathLike | None, spared: list[str]) -> None:
        failures = [each for each in self.found if not each.is_waived]
        for number, each in enumerate(failures if output is not None else (), 1):
            folder = Path(str(output), f"cause-{number}" if self.keep_going else "")
            each.folder = write_counterexample(folder, each.example, spared)
            self.client._save_log(each.folder)


def _changes(names: str) -> set[str]:
    """A cause of two changes is named after both. Waiving it waives each, alone or together."""
    return set(names.replace(",", " ").replace("+", " ").split())


def _evidence(traces: tuple[Trace, Trace] | None) -> list[Evidence]:
    return [Evidence.of(*traces)] if traces else []
