"""What a search has found, and the words for it. They claim no more than the replays showed."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from difflib import unified_diff
from functools import cached_property
from itertools import groupby
from typing import Any

from attrs import frozen

from emu.core.errors import EmuError
from emu.core.io.files import PathLike, replacing
from emu.core.words import counted, span
from emu.verify.causes.evidence import Evidence
from emu.verify.causes.hypothesis import Hypothesis
from emu.verify.causes.search import Search
from emu.verify.causes.trials import Clock, OutOfTimeError, Whole, chips_of

SECONDS, QUICK_SECONDS = 60.0, 2.0

# Some change mends any one difference, so a part of a record must hold this many for each change.
_DIFFERENCES_PER_CHANGE = 6
_MOST_COUNTED = 200
_NUMBER = re.compile(r"(?<!line )(?<![\w[])[0-9]+")


class Cause:
    """One or more changes to a chip. `str` gives them in words."""

    def __init__(self, hypothesis: Hypothesis) -> None:
        self._hypothesis = hypothesis

    @property
    def changes(self) -> list[str]:
        return [each.words for each in self._hypothesis.changes]

    @property
    def wiring(self) -> list[str]:
        """The changes that are no edits of a rule, and that a chip file cannot hold."""
        return [each.words for each in self._hypothesis.faults]

    @property
    def name(self) -> str:
        """Short, and the same in each run."""

        def named(change: Any) -> str:
            words = re.findall(r"[a-z0-9]+", change.label.split(",")[0])
            kept = [
                each for each in words if each not in ("a", "an", "the", "is", "are", "at", "in")
            ]
            return "-".join([*kept[:3], hashlib.sha256(change.words.encode()).hexdigest()[:6]])

        return "+".join(sorted(map(named, self._hypothesis.changes)))

    @property
    def rule_change(self) -> str:
        """The lines that go and come, as a patch has them."""
        lines = []
        for model, own in self._hypothesis.texts.items():
            for kind, (old, new) in own.items():
                patch = list(unified_diff(old.splitlines(), new.splitlines(), n=1, lineterm=""))[3:]
                lines += [f"[models.{model}] {kind}"]
                lines += [
                    "  ..." if each[0] == "@" else f"{each[0]} {each[1:]}".rstrip()
                    for each in patch
                ]
        return "\n".join(lines)

    def reproduces(self, evidence: Evidence) -> bool:
        """False too where it cannot be replayed."""
        whole = Whole(evidence, Clock())
        can_run = whole.can_run(self._hypothesis) and not evidence.is_foreign
        return can_run and not whole.misses(self._hypothesis)

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "changes": self.changes, "wiring": self.wiring}

    def __str__(self) -> str:
        return "; and ".join(self.changes)

    def __repr__(self) -> str:
        return f"<cause {self.name}>"


@frozen
class Partial:
    """It reproduces a record before the tick `until`; or `records` of several."""

    cause: Cause
    until: int | None = None
    records: int = 0


class Diagnosis:
    """Each of the `causes` reproduces all the evidence. The simplest comes first.

    If there is none, `partial` may hold changes that reproduce a good part of it.
    """

    def __init__(self, search: Search, seconds: float, subject: str) -> None:
        self._wholes, self._seconds, self._subject = list(search.wholes), seconds, subject
        self._fits = [each for each in search.fits if each.changes]
        self.causes = list(map(Cause, self._fits))
        # Whether the chip reproduces the evidence as it is.
        self.agrees = search.fits == [search.root]
        self.tried, self.is_cut_short = search.tried, search.is_cut_short
        self.partial = [] if search.fits else _partial(search, seconds)
        # Of a live device: the cases of the conformance run that it passed with the first cause.
        self.fresh_cases = 0
        self.remarks: list[str] = []
        self._root = search.root

    @property
    def is_whole(self) -> bool:
        """Whether all ticks of the evidence were used."""
        return all(each.evidence.is_whole for each in self._wholes)

    @cached_property
    def chip_file(self) -> tuple[Cause, str] | None:
        """The first cause that a chip file can hold, with that file's text.

        The file has been run on `fast`. Of a cause with a wiring fault it holds only the edits.
        """
        if self.agrees:
            return Cause(self._root), self._root.file_text()
        for cause, each in zip(self.causes, self._fits, strict=True):
            for chip, text in chips_of(each) if each.texts else ():
                try:
                    if each.faults or not any(w.evidence.engine_miss(chip) for w in self._wholes):
                        return cause, text
                except EmuError:
                    continue
            if each.faults:
                break
        return None

    @property
    def why_no_file(self) -> str:
        if not self.causes:
            return "no cause was found"
        if self.causes[0].wiring:
            return "a chip file holds rules, and this fault is in the wiring"
        return "the changed rule leaves the ranges that a chip file of this chip can have"

    def save(self, path: PathLike) -> None:
        """Write the chip file."""
        if self.chip_file is None:
            raise EmuError(f"{path}: there is no chip file to write: {self.why_no_file}")
        with replacing(path) as file:
            file.write(self.chip_file[1].encode())

    def __str__(self) -> str:
        lines = list(self.sentences())
        if self.chip_file and (cause := self.chip_file[0]).rule_change:
            place = self.causes.index(cause) + 1
            which = "" if len(self.causes) == 1 else " first" if place == 1 else f" number {place}"
            lines += ["", f"The{which} change, in the chip file:", cause.rule_change]
            lines += ["The file lacks the fault in the wiring."] * bool(cause.wiring)
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<diagnosis with {counted(len(self.causes), 'cause')}>"

    def sentences(self, most: int | None = None) -> Iterator[str]:
        """`most` bounds the causes that are listed."""
        count, extent = len(self.causes), self._extent()
        if self.agrees:
            yield f"The chip as it is reproduces {extent}."
        elif count == 1:
            yield f"A replay with this change reproduces {extent}:"
        elif count:
            yield f"A replay with any one of these {count:,} changes reproduces {extent}:"
        elif any(each.evidence.is_foreign for each in self._wholes):
            yield f"No change can reproduce {self._subject}: it has neurons that the network lacks."
        else:
            yield f"No change that was tried ({self.tried:,} in all) reproduces {extent}."
        shared = _shared(self.causes)
        families = _families(self.causes, shared)
        yield from (f"- {_told(each)}" for each in families[:most])
        if most is not None and (rest := sum(map(len, families[most:]))):
            yield f"- and {rest:,} more, which `emu diagnose` and --json list."
        if shared:
            yield "Each of them comes together with:"
            yield from (f"- {each}" for each in shared)
        for each in self.partial:
            reach = (
                f"only {each.records:,} of them"
                if each.until is None
                else f"it only before tick {each.until}"
            )
            yield f"This reproduces {reach}, so it is at most a part of the cause:"
            yield f"- {each.cause}"
        if count and not self.fresh_cases:
            yield "That a change fits does not prove it. Another fault can give the same spikes."
        yield from self._limits()
        yield from self.remarks

    def _extent(self) -> str:
        if len(self._wholes) != 1:
            return f"{self._subject} in {counted(len(self._wholes), 'case')}"
        evidence = self._wholes[0].evidence
        ticks = span(evidence.start + evidence.offset, evidence.stop + evidence.offset)
        return (
            f"all of {self._subject} ({ticks})"
            if self.is_whole
            else f"only {ticks} of {self._subject}, the part that was read"
        )

    def _limits(self) -> Iterator[str]:
        if self.is_cut_short:
            yield f"The search was cut short after {self._seconds:g} s, so other changes may fit."
        others = sum(not each.evidence.is_plain for each in self._wholes)
        if (
            others
            and not self.agrees
            and (others == len(self._wholes) or any(each.faults for each in self._fits))
        ):
            cases = "this run" if len(self._wholes) == 1 else counted(others, "case")
            yield (
                f"Faults in the wiring were not tried on {cases}. That needs a network with no "
                "learning, noise or trees, at most a million synapses, and a run from its start."
            )

    def to_dict(self) -> dict[str, Any]:
        return {
            "causes": [each.to_dict() for each in self.causes],
            "partial": [
                each.cause.to_dict() | {"until": each.until, "cases": each.records}
                for each in self.partial
            ],
            "agrees": self.agrees,
            "fresh_cases": self.fresh_cases,
            "remarks": [*self._limits(), *self.remarks],
            "whole": self.is_whole,
            "tried": self.tried,
            "cut_short": self.is_cut_short,
        }


def find_causes(
    evidence: Iterable[Evidence], seconds: float = QUICK_SECONDS, subject: str = "the device"
) -> Diagnosis:
    """All the evidence is of one chip. `seconds` bounds the CPU time of the search."""
    pieces = list(evidence)
    search = Search(pieces[0].network.design)
    for each in pieces:
        search.add(each)
    search.run(seconds)
    return Diagnosis(search, seconds, subject)


def _shared(causes: list[Cause]) -> list[str]:
    """The changes that all of several causes have."""
    found = (
        [words for words in causes[0].changes if all(words in c.changes for c in causes)]
        if causes
        else []
    )
    return found if all(len(each.changes) > len(found) for each in causes) else []


def _families(causes: list[Cause], shared: list[str]) -> list[list[str]]:
    """The words of those that differ only in one number, such as a width."""
    families: dict[tuple[str, ...], list[str]] = {}
    for cause in causes:
        words = "; and ".join(each for each in cause.changes if each not in shared)
        own = _NUMBER.findall(words)
        key = _NUMBER.sub("", words), *("" if each == own[0] else each for each in own)
        families.setdefault(key, []).append(words)
    return list(families.values())


def _told(family: list[str]) -> str:
    if len(family) == 1:
        return family[0]
    first, *others = (int(_NUMBER.findall(words)[0]) for words in family)
    runs = groupby(enumerate(sorted(others)), lambda pair: pair[1] - pair[0])
    ends = ([number for _, number in run] for _, run in runs)
    spans = ", ".join(str(run[0]) + f"..{run[-1]}" * (len(run) > 1) for run in ends)
    return f"{family[0]}; or {spans} in place of {first}"


def _partial(search: Search, seconds: float) -> list[Partial]:
    search.clock.restart(seconds / 4)
    found: list[tuple[int, Partial]] = []
    try:
        for each in search.nearest:
            mended, partial = _mended(search.root, each, search.wholes)
            if mended >= _DIFFERENCES_PER_CHANGE * len(each.changes):
                found.append((mended, partial))
    except OutOfTimeError:
        pass
    search.clock.restart(float("inf"))
    most = max((mended for mended, _ in found), default=0)
    return [partial for mended, partial in found if mended == most]


def _mended(root: Hypothesis, each: Hypothesis, wholes: Sequence[Whole]) -> tuple[int, Partial]:
    """How many differences it takes away. None, if it spoils a record that agreed."""
    firsts = [w.misses(each) if w.can_run(each) else w.misses(root) for w in wholes]
    mended = 0
    for whole, own in zip(wholes, firsts, strict=True):
        before = whole.misses(root, _MOST_COUNTED) if whole.misses(root) else []
        if own and not before:
            return 0, Partial(Cause(each))
        mended += len({miss.tick for miss in before if not own or miss.tick < own[0].tick})
    if len(wholes) > 1:
        return mended, Partial(Cause(each), records=sum(not own for own in firsts))
    return mended, Partial(Cause(each), until=firsts[0][0].tick + wholes[0].evidence.offset)
