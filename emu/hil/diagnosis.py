"""Diagnosis of a live device: it runs cases until some changes to the chip predict all it does."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import cycle, islice
from random import Random
from typing import Any

from attrs import evolve

from emu.cases.case import Case
from emu.cases.generation import on_chip
from emu.cases.scope import Scope
from emu.cases.search import cut
from emu.core import columns
from emu.core.device import Device, UnsupportedError
from emu.core.errors import DeviceError, EmuError
from emu.core.registry import ChipSource
from emu.core.words import counted
from emu.hil.conformance.narrowing import evidence_from, evidence_of
from emu.hil.conformance.plan import generated, shipped_vectors
from emu.hil.conformance.report import Report
from emu.hil.conformance.session import CASES, Session, checked_scope, within_limits
from emu.hil.conformance.trial import Trial
from emu.hil.drawing import is_usable
from emu.hil.protocol.client import TIMEOUT_SECONDS, Client, LimitsOfferedError, opened
from emu.hil.rehearsal import Rehearsal
from emu.rules.cells import RangeError
from emu.verify.causes.diagnosis import SECONDS, Diagnosis
from emu.verify.causes.evidence import Evidence
from emu.verify.causes.search import Search
from emu.verify.causes.trials import Whole, chips_of, predicted
from emu.verify.playback import given_script

# Of the cases that differ from the chip and of those that do not, so many test every hypothesis.
_KEPT_DIFFERING, _KEPT_AGREEING = 24, 16
_FIRST_DIFFERING = 3
# A search that finds nothing is repeated with so many more cases that differ, so many times.
_MORE_DIFFERING, _MOST_EMPTY_SEARCHES = 4, 3
# A case that allows no wiring faults waits so long for one that does. So does a first difference.
_PATIENCE = 40
_MOST_RIVALS = 16
# Rivals count as the same when so many short cases in a row do not tell them apart.
_FRUITLESS_DRAWS, _TICKS_TO_TELL_APART = 45, 48
_VARIED_CASES, _MOST_VARIED_NEURONS, _DROPPED_INPUTS = 4, 64, 0.15
_MOST_ROUNDS = 8


def diagnose(
    device: Device | str,
    chip: ChipSource,
    *,
    cases: int = CASES,
    vectors: bool = True,
    seed: int = 0,
    seconds: float = SECONDS,
    spikes_only: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    progress: Callable[[int], None] | None = None,
    **options: Any,
) -> Diagnosis:
    """Find the changes to a chip with which it does what the device does.

    The first cause has then passed a whole conformance run of `cases` cases. `seconds` bounds the
    CPU time of all searching. The other options are those of `conform`.
    """
    scope = checked_scope("diagnose", chip, options)
    columns.integer("cases", cases, 1, 1 << 31, EmuError)
    if isinstance(device, str) and device.startswith("serial:"):
        raise DeviceError(
            "a board on serial: holds one network, so run `emu lockstep -o FOLDER`, "
            "and give its two traces to `emu diagnose`"
        )
    with opened(device, timeout) as client:

        def run(scope: Scope) -> Diagnosis:
            return _Hunt(client, scope, spikes_only, seconds, progress).run(cases, vectors, seed)

        client._wants_limits = True
        try:
            return run(scope)
        except LimitsOfferedError:
            return run(within_limits(scope, client))
        finally:
            client._wants_limits = False


class _PauseError(Exception):
    """The cases of this round have done what they can."""


class _Hunt:
    """`search.fits` are the hypotheses that are left, and the first of them is the leader."""

    def __init__(
        self,
        client: Client,
        scope: Scope,
        spikes_only: bool,
        seconds: float,
        progress: Callable[[int], None] | None,
    ) -> None:
        self._client, self._scope, self._spikes_only = client, scope, spikes_only
        self._seconds, self._progress = seconds, progress
        self._search = Search(scope.chip)
        self._search.fits = [self._search.root]
        self._differing = self._agreeing = self._empty_searches = 0
        # Cases that the leader gets wrong, and the number of cases run since the first of them.
        self._unexplained: list[Evidence] = []
        self._waited = 0
        self._telling: list[Case] = []
        # Of this round: the cases that the leader has passed, and could not be replayed on.
        self._passed = self._skipped = 0
        self._chosen = self._compared = 0

    def run(self, cases: int, vectors: bool, seed: int) -> Diagnosis:
        search, is_confirmed = self._search, False
        for _ in range(_MOST_ROUNDS + _MOST_EMPTY_SEARCHES):
            with suppress(_PauseError):
                self._round(cases, vectors, seed)
            if is_confirmed := not self._unexplained:
                break
            seed += not search.fits
            if not self._explain():
                break
            self._tell_apart(seed)
        if not self._compared:
            raise DeviceError(f"{self._client.name}: it ran no case in which anything was compared")
        for evidence in self._unexplained:
            search.add(evidence)
        search.refresh()
        found = Diagnosis(search, self._seconds, "the device")
        found.fresh_cases = self._passed if is_confirmed and search.fits else 0
        found.remarks = list(self._remarks(found)) if search.fits else []
        return found

    def _round(self, cases: int, vectors: bool, seed: int) -> None:
        """What `emu conform` would send for the leader's chip file."""
        scope, leader = self._scope, next(iter(self._search.fits), None)
        if leader and leader.texts and (chips := list(islice(chips_of(leader), 1))):
            scope = evolve(scope, chip=chips[0][0])
        self._passed = self._skipped = 0
        report = Report(chip=scope.chip.name, device=self._client.name, seed=seed)
        session = _Cases(scope, report, self._progress, self._client, self._ask)
        session.run((), cases)
        # Vectors go last, since small cases are quicker to explain.
        session.run(shipped_vectors(self._scope) if vectors else (), 0)

    def _ask(self, case: Case) -> Trial:
        search = self._search
        try:
            based = on_chip(case, self._scope.chip)
            evidence, trial, agrees = evidence_from(self._client, based, self._spikes_only)
        except RangeError as error:
            raise UnsupportedError(str(error)) from None
        self._compared += trial.spikes + trial.values + (not agrees)
        leader = search.fits[0] if search.fits else search.root
        if leader is search.root:
            is_explained = agrees
        elif (whole := Whole(evidence, search.clock)).can_run(leader):
            is_explained = not whole.misses(leader)
        else:
            self._skipped += 1
            return trial._replace(case=case)
        self._passed += is_explained
        if not is_explained:
            self._unexplained.append(evidence)
            self._telling += [based] * (evidence.is_plain and case.neurons <= _MOST_VARIED_NEURONS)
        elif agrees and self._agreeing < _KEPT_AGREEING and trial.spikes and evidence.is_plain:
            self._agreeing += 1
            search.add(evidence)
        elif not agrees and self._differing < _KEPT_DIFFERING and evidence.is_plain:
            self._differing += 1
            search.add(evidence)
        self._waited += bool(self._unexplained)
        wanted = _FIRST_DIFFERING if leader is search.root else 1
        wanted = _MORE_DIFFERING if self._empty_searches else wanted
        if sum(each.is_plain for each in self._unexplained) >= wanted or self._waited > _PATIENCE:
            raise _PauseError
        return trial._replace(case=case)

    def _explain(self) -> bool:
        """Whether the hunt goes on."""
        search, plain = self._search, [each for each in self._unexplained if each.is_plain]
        for evidence in plain or self._unexplained[:_MORE_DIFFERING]:
            search.add(evidence)
        self._unexplained, self._waited = [], 0
        search.refresh()
        if search.fits:
            return True
        search.run(min(self._seconds - search.seconds, self._seconds / 2))
        self._empty_searches += not search.fits
        has_time = search.seconds < self._seconds
        return bool(search.fits) or (has_time and self._empty_searches < _MOST_EMPTY_SEARCHES)

    def _tell_apart(self, seed: int) -> None:
        """Send only the cases for which the hypotheses predict different spikes."""
        search, fruitless = self._search, 0
        source = self._candidates(seed + self._chosen + 2)
        while len(rivals := search.fits[:_MOST_RIVALS]) > 1 and fruitless < _FRUITLESS_DRAWS:
            case, fruitless = next(source), fruitless + 1
            run = given_script(case.network, case.stimulus, case.ticks).trace
            if not (planned := evidence_of(case, run, run)).neurons.is_plain:
                continue
            first, *others = predicted(planned, rivals, search.clock)
            if any(each != first for each in others):
                with suppress(UnsupportedError):
                    search.add(evidence_from(self._client, case, self._spikes_only)[0])
                    self._chosen += 1
                    search.refresh()
                    fruitless *= search.fits[:_MOST_RIVALS] == rivals
                    if not search.fits and not self._explain():
                        return

    def _candidates(self, seed: int) -> Iterator[Case]:
        """New cases, in turn with variations of those that showed the fault, the latest first."""
        random, shown = Random(seed), cycle(self._telling[::-1][:_VARIED_CASES])
        for case in generated(self._scope, seed):
            yield cut(case, min(case.ticks, _TICKS_TO_TELL_APART))
            for old in islice(shown, 2):
                kept = tuple(row for row in old.inputs if random.random() > _DROPPED_INPUTS)
                varied = Rehearsal(evolve(old, inputs=kept)).aimed(random)
                if is_usable(varied, self._scope):
                    yield varied

    def _remarks(self, found: Diagnosis) -> Iterator[str]:
        fresh = counted(found.fresh_cases, "case")
        if found.agrees:
            yield f"The device passed {fresh} with no change to the chip."
        elif found.fresh_cases:
            which = "the first" if len(found.causes) > 1 else "it"
            yield f"With {which}, the device then passed a conformance run of {fresh}."
        else:
            yield "No conformance run has confirmed this: new cases kept refuting what was found."
        if len(found.causes) > 1:
            yield "No case that was drawn tells them apart."
        if self._skipped:
            skipped = counted(self._skipped, "more case")
            yield f"{skipped} had learning, noise or trees, where no wiring fault is replayed."


class _Cases(Session):
    def __init__(
        self,
        scope: Scope,
        report: Report,
        progress: Callable[[int], None] | None,
        client: Client,
        ask: Callable[[Case], Trial],
    ) -> None:
        super().__init__(scope, report, progress)
        self._client, self._ask = client, ask

    def attempt(self, name: str, case: Case) -> Trial:
        trial = self._ask(case)
        self._can_write |= "write" in self._client.can
        return trial
