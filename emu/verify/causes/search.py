"""The search for the fewest changes with which a chip reproduces all the evidence.

Each change is first tried on one neuron that differs, which refutes most in microseconds. A
replay that fails adds its neuron to the witnesses, so the next wrong guess fails sooner. If no
single change fits, the few that mend most are extended by another.
"""

import time
from collections.abc import Iterator
from itertools import chain, islice

from attrs import evolve

from emu.core.chip import Chip
from emu.verify.causes.cell import holds
from emu.verify.causes.edits import Edit, Guard
from emu.verify.causes.evidence import Evidence, Miss
from emu.verify.causes.functions import slots
from emu.verify.causes.hypothesis import Hypothesis
from emu.verify.causes.moves import moves
from emu.verify.causes.rewrites import rewrites
from emu.verify.causes.trials import Clock, OutOfTimeError, UntestableError, Whole, Witness
from emu.verify.causes.values import value_edits
from emu.verify.causes.wiring import Fault, faults

MOST_CHANGES = 4

_FIRST_WITNESSES, _MISSES_READ = 4, 64
_TARGETS = 3
_PARENTS = 4
_EXAMINED = 8
_RANKED, _RANKED_AGAIN = 12, 200
_GUARD_COST = 2.0


class Search:
    """Evidence may be added between runs. What is known of a hypothesis is kept."""

    def __init__(self, chip: Chip) -> None:
        self.root, self.clock = Hypothesis(chip), Clock()
        self.wholes: list[Whole] = []
        self.fits: list[Hypothesis] = []
        # Those that mend most, if none fits.
        self.nearest: list[Hypothesis] = []
        self.tried, self.seconds = 0, 0.0
        self.is_cut_short = False
        self._witnesses: dict[tuple[Evidence, Miss], Witness] = {}
        self._children: dict[tuple[Hypothesis, Witness], list[Hypothesis]] = {}
        self._guarded: dict[tuple[Hypothesis, Guard], Hypothesis | None] = {}

    def add(self, evidence: Evidence) -> Whole:
        self.wholes.append(Whole(evidence, self.clock))
        return self.wholes[-1]

    def run(self, seconds: float) -> None:
        self.fits, self.nearest, self.is_cut_short = [], [], False
        self.clock.restart(seconds)
        began = time.process_time()
        try:
            self._run()
            self._drop_idle_changes()
        except OutOfTimeError:
            self.is_cut_short = True
        finally:
            self.clock.restart(float("inf"))
            self.seconds += time.process_time() - began
        distinct = {each.key: each for each in sorted(self.fits, key=lambda each: -each.cost)}
        fits = sorted(distinct.values(), key=lambda each: each.cost)
        self.fits = sorted(fits[:_RANKED], key=self._leaves_ranges) + fits[_RANKED:]

    def _drop_idle_changes(self) -> None:
        """A change that helped on the way may be needless once the later ones are there."""
        while simpler := [
            s for each in self.fits[:_RANKED] for s in each.simpler() if self._fits(s)
        ]:
            self.fits = simpler

    def _leaves_ranges(self, hypothesis: Hypothesis) -> bool:
        """A register that is wider than the chip file says is the less likely cause."""
        functions, witnesses = hypothesis.strict_functions, list(self._witnesses.values())
        benches = (
            w.bench(hypothesis.faults) for w in witnesses[:_EXAMINED] if w.can_run(hypothesis)
        )
        return any(any(each.misses(functions)) for each in benches)

    def refresh(self) -> None:
        """Keep the fits that new evidence does not refute."""
        self.fits = [each for each in self.fits if self._fits(each)]

    def _run(self) -> None:
        if any(each.evidence.is_foreign for each in self.wholes):
            return
        for whole in self.wholes:
            whole.vouch(self.root)
        if not self._examine(self.root):
            self.fits = [self.root]
            return
        parents = [self.root]
        for _ in range(MOST_CHANGES):
            children, best = list[Hypothesis](), list[Hypothesis]()
            # A change that fits must mend every witness. But a part of a cause may not mend the
            # first, if the other parts show there too.
            for turn in range(_TARGETS):
                for parent in parents:
                    for target in self._targets(parent)[turn : turn + 1]:
                        children += self._kept(self._grown(parent, target))
                    if self.fits:
                        return
                best = self._best(children)
                guarded = self._kept(chain(*map(self._with_guards, self._keenest(children))))
                if self.fits:
                    return
                best = self._best(best + guarded) if guarded else best
                if best and self._is_clean(best[0]):
                    break
            if not (parents := best[:_PARENTS]):
                return
            self.nearest += parents

    def _is_clean(self, child: Hypothesis) -> bool:
        """Whether it spoils nothing that its parent had right."""
        assert child.parent
        return not any(each.agrees(child.parent) for each in self._against(child))

    def _kept(self, hypotheses: Iterator[Hypothesis]) -> list[Hypothesis]:
        kept = []
        for each in hypotheses:
            kept.append(each)
            if self._fits(each):
                self.fits.append(each)
        return kept

    def _fits(self, hypothesis: Hypothesis) -> bool:
        witnesses = reversed(list(self._witnesses.values()))
        if not all(each.agrees(hypothesis) for each in witnesses) or not hypothesis.is_valid:
            return False
        for whole in self.wholes:
            if whole.can_run(hypothesis) and (misses := whole.misses(hypothesis)):
                self._note(whole, misses[0], hypothesis)
                return False
        return True

    def _note(self, whole: Whole, miss: Miss, hypothesis: Hypothesis) -> None:
        key = whole.evidence, miss
        if miss.neuron is not None and key not in self._witnesses:
            witness = Witness(whole.evidence, miss, hypothesis, self.clock)
            try:
                witness.bench(())
            except UntestableError:
                return
            self._witnesses[key] = witness

    def _examine(self, hypothesis: Hypothesis) -> int:
        """Makes witnesses of some neurons that it gets wrong. Gives the records it misses."""
        failed = 0
        for whole in (each for each in self.wholes if each.can_run(hypothesis)):
            if whole.misses(hypothesis):
                failed += 1
                firsts = {m.neuron: m for m in reversed(whole.misses(hypothesis, _MISSES_READ))}
                for miss in sorted(firsts.values())[: max(_FIRST_WITNESSES // failed, 1)]:
                    self._note(whole, miss, hypothesis)
        return failed

    def _against(self, hypothesis: Hypothesis) -> list[Witness]:
        return [each for each in self._witnesses.values() if not each.agrees(hypothesis)]

    def _targets(self, parent: Hypothesis) -> list[Witness]:
        """Those that have been searched before come first, and then the cheapest."""

        def rank(each: Witness) -> tuple[bool, bool, int]:
            is_new = (parent, each) not in self._children
            return is_new, not each.evidence.is_plain, each.bench(()).size

        # A longer run of one neuron is no new view of it.
        ranked = sorted(self._against(parent), key=rank)
        firsts = {(each.evidence, each.neuron): each for each in reversed(ranked)}
        return [each for each in ranked if firsts[each.evidence, each.neuron] is each]

    def _grown(self, parent: Hypothesis, target: Witness) -> Iterator[Hypothesis]:
        """With each further change that mends this witness, the likeliest first."""
        if (parent, target) in self._children:
            yield from self._children[parent, target]
            return
        subjects, traffic = target.study(parent)
        changes: list[Edit | Fault] = list(faults(traffic)) if traffic else []
        for subject in subjects:
            self.clock.check()
            changes += [*rewrites(subject), *value_edits(subject), *moves(subject)]
        kept = []
        for change in sorted(changes, key=lambda each: each.cost):
            self.tried += 1
            if target.tried(child := parent.with_change(change)):
                kept.append(child)
                yield child
        self._children[parent, target] = kept

    def _mended(self, child: Hypothesis) -> list[Witness]:
        assert child.parent
        return [
            each
            for each in self._against(child.parent)
            if each.can_run(child) and each.agrees(child)
        ]

    def _keenest(self, children: list[Hypothesis]) -> list[Hypothesis]:
        """Those that mend most, whatever else they break."""
        return sorted(children, key=lambda each: (-len(self._mended(each)), each.cost))[
            : 4 * _EXAMINED
        ]

    def _best(self, children: list[Hypothesis]) -> list[Hypothesis]:
        """Those that fewest witnesses speak against, and fewer than against their parents."""

        def rank(each: Hypothesis) -> tuple[int, float]:
            assert each.parent
            old = against[each.parent]
            own = (w for w in self._witnesses.values() if not w.agrees(each))
            count = len(list(islice(own, len(old) + 1)))
            return count + sum(not w.can_run(each) for w in old), each.cost

        def of_parents() -> dict[Hypothesis | None, list[Witness]]:
            return {p: self._against(p) for p in {each.parent for each in children} if p}

        against = of_parents()
        examined: list[Hypothesis] = []
        for _ in range(_EXAMINED):
            children = sorted(children, key=rank)[:_RANKED_AGAIN]
            ranked = (each for each in children if each.is_valid)
            views = {frozenset(self._against(each)) for each in examined}
            unlike = (each for each in ranked if frozenset(self._against(each)) not in views)
            if (best := next(unlike, None)) is None:
                break
            self._examine(best)
            examined.append(best)
            against |= of_parents()
        better = [each for each in examined if rank(each)[0] < len(self._against(each.parent))]  # type: ignore[arg-type]
        return sorted(better, key=rank)

    def _with_guards(self, child: Hypothesis) -> Iterator[Hypothesis]:
        """A change may hold only for one model, or for one value of a parameter."""
        assert child.parent
        mended = self._mended(child)
        broken = [each for each in self._against(child) if each.agrees(child.parent)]
        if not (mended and broken):
            return

        def has(witness: Witness, guard: Guard) -> bool:
            neurons = witness.evidence.neurons
            return holds(guard, neurons.model(witness.neuron), neurons.values(witness.neuron))

        neurons, neuron = mended[0].evidence.neurons, mended[0].neuron
        model, values = neurons.model(neuron), neurons.values(neuron)
        # One neuron alone has too many values in which it differs from others.
        is_many = len({(each.evidence, each.neuron) for each in mended}) > 1
        names = model.parameters if is_many else ()
        for guard in (
            Guard(model.name),
            *(Guard(model.name, n, values[slots(model)[n]]) for n in names),
        ):
            if all(has(each, guard) for each in mended) and not any(has(w, guard) for w in broken):
                if (child, guard) not in self._guarded:
                    change = _guarded(child.changes[-1], guard)
                    self._guarded[child, guard] = (
                        child.parent.with_change(change) if change else None
                    )
                if guarded := self._guarded[child, guard]:
                    yield guarded


def _guarded(change: Edit | Fault, guard: Guard) -> Edit | Fault | None:
    condition = f"{guard.name} == {guard.value}"
    if isinstance(change, Fault):
        where = f"where {condition}" if guard.name else f"in the model {guard.model}"
        cost = change.cost + (_GUARD_COST if guard.name else 0.5)
        return evolve(change, detail=f"{change.detail}, but only {where}", guard=guard, cost=cost)
    if change.only_if and guard.name and guard.model == change.model.name:
        return evolve(change.only_if(condition), cost=change.cost + _GUARD_COST)
    return None
