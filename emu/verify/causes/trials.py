"""Replays of a hypothesis: of one neuron for a quick refusal, and of all the evidence."""

import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from emu.core.chip import Chip
from emu.core.errors import EmuError
from emu.custom.chip import from_text
from emu.host.snapshot import snapshot_from
from emu.rules.model import RULES
from emu.trace.internal import attachment_of, header_of
from emu.trace.rows import NO_ROWS
from emu.verify.causes.bench import Bench
from emu.verify.causes.cell import Cell, Intake
from emu.verify.causes.edits import Subject
from emu.verify.causes.evidence import Evidence, Miss
from emu.verify.causes.functions import Site, compiled, slots
from emu.verify.causes.hypothesis import Hypothesis
from emu.verify.causes.wiring import Fault, Traffic
from emu.verify.playback import Player, Script
from emu.verify.why.tap import Tap

# Beyond this many neuron updates, compiling a rule for `fast` takes less than a plain replay.
_MOST_PLAIN_UPDATES = 100_000
_MOST_SEEN = 4096
_KEPT_BENCHES = 4


class OutOfTimeError(Exception):
    pass


class Clock:
    """It counts this process's CPU time, so a busy machine finds what an idle one does."""

    def __init__(self, seconds: float = float("inf")) -> None:
        self.restart(seconds)

    def restart(self, seconds: float) -> None:
        self._end = time.process_time() + seconds

    def check(self) -> None:
        if time.process_time() > self._end:
            raise OutOfTimeError


class Replays:
    """Of some neurons of one piece of evidence, up to the tick `stop`."""

    def __init__(self, evidence: Evidence, neurons: Sequence[int], stop: int, clock: Clock) -> None:
        self.evidence, self.neurons, self.stop, self._clock = evidence, neurons, stop, clock
        self._benches: dict[tuple[Fault, ...], Bench] = {}

    def bench(self, faults: tuple[Fault, ...]) -> Bench:
        bench = self._benches.pop(faults, None) or self._made(faults)
        self._benches[faults] = bench
        if len(self._benches) > _KEPT_BENCHES:
            del self._benches[next(iter(self._benches))]
        return bench

    def _made(self, faults: tuple[Fault, ...]) -> Bench:
        return Bench(
            self.evidence,
            self.neurons,
            faults,
            self.stop,
            self._clock.check,
            lists_arrivals=isinstance(self, Witness),
        )

    def can_run(self, hypothesis: Hypothesis) -> bool:
        return self.evidence.is_plain or not hypothesis.faults


class Whole(Replays):
    def __init__(self, evidence: Evidence, clock: Clock) -> None:
        super().__init__(evidence, range(len(evidence.observed)), evidence.stop, clock)
        self._results: dict[Hypothesis, list[Miss]] = {}

    def vouch(self, root: Hypothesis) -> None:
        """A plain replay is trusted only if it first leaves the record where the emulator does."""
        if self.evidence.is_plain and root not in self._results and (misses := self.misses(root)):
            real = engine_miss(root, self.evidence)
            if real is None or real.tick != misses[0].tick:
                self.evidence.is_plain = False
                self._results.clear()

    def misses(self, hypothesis: Hypothesis, most: int = 1) -> list[Miss]:
        """The first differences. There may be fewer, but there is one unless it reproduces all."""
        if hypothesis not in self._results or most > 1:
            self._clock.check()
            evidence = self.evidence
            is_large = len(self.neurons) * (self.stop - evidence.first) > _MOST_PLAIN_UPDATES
            if hypothesis.faults or (evidence.is_plain and not is_large):
                found = islice(self.bench(hypothesis.faults).misses(hypothesis.functions), most)
            else:
                found = islice(filter(None, [engine_miss(hypothesis, evidence)]), 1)
            self._results[hypothesis] = list(found)
        return self._results[hypothesis]


def chips_of(hypothesis: Hypothesis) -> Iterator[tuple[Chip, str]]:
    """With the ranges as they are, and then with more room for the state."""
    for wider in (False, True):
        try:
            yield from_text(text := hypothesis.file_text(wider=wider)), text
        except EmuError:
            continue


def engine_miss(hypothesis: Hypothesis, evidence: Evidence) -> Miss | None:
    if not hypothesis.changes:
        return evidence.engine_miss(evidence.network.design)
    miss: Miss | None = Miss(evidence.first)
    for chip, _ in chips_of(hypothesis):
        try:
            miss = evidence.engine_miss(chip)
        except EmuError:
            continue
        if miss is None or miss.neuron is not None:
            break
    return miss


class Witness(Replays):
    """One neuron, up to a tick in which the replay of `blamed` leaves the record."""

    def __init__(self, evidence: Evidence, miss: Miss, blamed: Hypothesis, clock: Clock) -> None:
        assert miss.neuron is not None
        super().__init__(evidence, [miss.neuron], miss.tick + 1, clock)
        self.neuron, self._blamed = miss.neuron, blamed
        self._results: dict[Hypothesis, bool] = {}

    def agrees(self, hypothesis: Hypothesis) -> bool:
        """True also where it cannot tell."""
        if hypothesis not in self._results:
            self._results[hypothesis] = self.tried(hypothesis)
        return self._results[hypothesis]

    def tried(self, hypothesis: Hypothesis) -> bool:
        """The same, for one that will likely not be asked about again."""
        self._clock.check()
        if not self.can_run(hypothesis):
            return True
        return next(self.bench(hypothesis.faults).misses(hypothesis.functions), None) is None

    def _made(self, faults: tuple[Fault, ...]) -> Bench:
        if self.evidence.is_plain:
            return super()._made(faults)
        return _Tapped(self.evidence, self.neuron, self._blamed, self.stop, self._clock)

    def study(self, hypothesis: Hypothesis) -> tuple[list[Subject], Traffic | None]:
        """The rules with the values that they take here, and what the wiring carries."""
        bench, subjects, heard = self.bench(hypothesis.faults), [], list[Any]()
        models = list(dict.fromkeys(cell.model for cell in bench.cells))
        functions: dict[str, Any] = {}
        for model in models:
            rules, made = hypothesis.rules[model.name], {}
            for kind, rows in rules.items():
                sites = [(place, node) for place, row in enumerate(rows) for node in row.nodes]
                seen = _Seen(sites)
                made[kind] = compiled(model, kind, rows, sites, numbered=True)(seen.note)
                title = kind if len(hypothesis.models) == 1 else f"{model.name}.{kind}"
                subjects.append(Subject(model, kind, rules, seen.values, title))
            functions[model.name] = tuple(map(made.get, RULES))
        for _ in bench.misses(functions, heard):
            pass
        if not self.evidence.is_plain:
            return subjects, None
        actions = [write for tick, write in self.evidence.actions if tick < self.stop]
        lines = self.evidence.inputs.values()
        synapses = [s for cell in bench.cells for s in self.evidence.neurons.synapses(cell.neuron)]
        return subjects, Traffic(
            models=models,
            synapses=synapses,
            ticks=[arrivals for *_, arrivals in heard if arrivals],
            has_repeats=any(len(rows) > 1 for line in lines for rows in line.values()),
            has_resets=None in actions,
            has_writes=any(actions),
        )


class _Seen:
    def __init__(self, sites: list[Site]) -> None:
        self._sites, self.values = sites, dict[Site, set[int]]()

    def note(self, value: int, number: int) -> int:
        own = self.values.setdefault(self._sites[number], set())
        if len(own) < _MOST_SEEN or not -len(own) < value < len(own):
            own.add(int(value))
        return value


class _Tapped(Bench):
    """A neuron that gets what it got in a replay on the chip's own wiring.

    That holds for other rules too, as long as all that the record shows is the same.
    """

    def __init__(
        self, evidence: Evidence, neuron: int, blamed: Hypothesis, stop: int, clock: Clock
    ) -> None:
        self._blamed = blamed
        super().__init__(evidence, [neuron], (), stop, clock.check)

    def _wire(self, cell: Cell) -> Iterator[Any]:
        evidence, model, places = self._evidence, cell.model, slots(cell.model)
        network, trace = evidence.network, evidence.script.trace
        if "event" in model.rules:
            raise UntestableError
        if self._blamed.changes:
            network = network.on(next(chips_of(self._blamed))[0])
        sums = *model.ports, "arrivals"
        tap = Tap(network, cell.neuron, [*sums, *model.given], evidence.first)
        script = Script(tap.network, trace)
        player = Player(script)
        for piece in script.pieces(self.stop):
            self._check()
            player.play(piece, NO_ROWS)
        if header_of(trace).start_state == "snapshot":
            group, index = evidence.neurons.place(cell.neuron)
            name = network.group_layout.names[group]
            snapshot = snapshot_from(attachment_of(trace, "snapshot"))
            for variable, saved in snapshot.variables.items():
                layout = network.interface.variables[variable].layout
                if variable in places and name in layout:
                    value = int(saved[layout.start(name) + index])
                    cell.actions[evidence.first].append((places[variable], value))
        self._add_actions(cell)
        for tick, values in tap.values.items():
            cell.intakes[tick] = Intake([], tuple(values[name] for name in sums))
            cell.actions[tick] += [(places[name], values[name]) for name in model.given]
        return iter(())


class UntestableError(Exception):
    """The arrivals of a rule `event` are not known one by one."""


def predicted(evidence: Evidence, hypotheses: Sequence[Hypothesis], clock: Clock) -> list[Any]:
    """For each, the spikes of a free run of the evidence's script."""
    benches: dict[tuple[Fault, ...], Bench] = {}
    neurons, runs = range(len(evidence.observed)), []
    for each in hypotheses:
        if each.faults not in benches:
            benches[each.faults] = Bench(
                evidence,
                neurons,
                each.faults,
                evidence.stop,
                clock.check,
                is_free=True,
                lists_arrivals=False,
            )
        heard: list[Any] = []
        for _ in benches[each.faults].misses(each.functions, heard):
            pass
        runs.append([row[:3] for row in heard if row[2]])
    return runs
