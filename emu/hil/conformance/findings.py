"""A run's failures, grouped by their cause, with one counterexample for each group."""

from collections.abc import Iterable
from pathlib import Path

from attrs import define

from emu.cases.scope import Scope
from emu.cases.usage import features_of
from emu.core.io.files import PathLike
from emu.hil.conformance.trial import Counterexample, Trial, counterexample, described
from emu.hil.conformance.vectors import write_counterexample
from emu.hil.protocol.client import Client

# Each takes a whole shrinking. Further failures that no known cause explains are only counted.
_MOST_EXAMINED = 20


@define(eq=False)
class Finding:
    """`name` is that of the first case, and `example` its smallest form that still fails."""

    name: str
    example: Counterexample
    key: object = None
    cases: int = 1
    is_waived: bool = False
    folder: Path | None = None

    @property
    def cause(self) -> str:
        return f"{self.name}: {self.example.cause}"


class Findings:
    def __init__(
        self,
        client: Client,
        spikes_only: bool,
        shrink_seconds: float,
        keep_going: bool,
        waive: str | Iterable[str],
    ) -> None:
        self.client, self.spikes_only, self.keep_going = client, spikes_only, keep_going
        self._seconds = shrink_seconds
        self.found: list[Finding] = []
        self._examined = 0

    def add(self, name: str, trial: Trial, scope: Scope) -> Finding:
        # It stands there whole at first, in case Ctrl-C comes while it shrinks.
        self.found.append(new := Finding(name, described(trial)))
        if self._examined < _MOST_EXAMINED:
            self._examined += 1
            new.example = counterexample(self.client, trial, scope, self.spikes_only, self._seconds)
            new.key = type(trial.error), frozenset(features_of(new.example.case))
        old = next(each for each in self.found if each.key == new.key)
        if old is not new:
            self.found.pop()
            old.cases += 1
        return old

    def save(self, output: PathLike | None, spared: list[str]) -> None:
        failures = [each for each in self.found if not each.is_waived]
        for number, each in enumerate(failures if output is not None else (), 1):
            folder = Path(str(output), f"cause-{number}" if self.keep_going else "")
            each.folder = write_counterexample(folder, each.example, spared)
            self.client._save_log(each.folder)
