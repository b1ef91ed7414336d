"""Edits of a rule's steps: one is dropped, repeated or moved, or works on an old value."""

from collections.abc import Iterator

from attrs import evolve

from emu.rules.syntax import Name
from emu.verify.causes.edits import Edit, Rules, Subject
from emu.verify.causes.rewrites import is_whole_sum, summed, terms
from emu.verify.causes.rows import Row, Rows, at_depth, block_end, names_in, statement_end

_ORDER = "steps in another order"
# The ends of the other rules to which a rule's step can move: True is the start.
_NEIGHBOURS = {
    "before": (("tick", True), ("tick", False)),
    "event": (("tick", True), ("tick", False)),
    "tick": (("before", False), ("event", False)),
}


def moves(subject: Subject) -> Iterator[Edit]:
    rows, known = subject.rows, {subject.rows}
    for place, row in enumerate(rows):
        found: list[tuple[str, float, Rows, str]] = []
        if row.keyword in ("", "if") and subject.has_run(place):
            found += [*_of_statement(subject, place), *_late_terms(subject, place)]
            yield from _into_other_rules(subject, place)
        found += _of_branch(rows, place)
        found += _stale_reads(subject, place) if subject.has_run(place) else ()
        for label, cost, edited, words in found:
            if edited not in known:
                known.add(edited)
                yield subject.rearranged(label, cost, edited, f"{words} {subject.where(row)}")


def _quoted(row: Row) -> str:
    return f"`{row.text.rstrip(':')}`"


def _named(rows: Rows, row: Row) -> str:
    is_repeated = sum(each.text == row.text for each in rows) > 1
    return _quoted(row) + f" of line {row.line}" * is_repeated


def _of_statement(subject: Subject, place: int) -> Iterator[tuple[str, float, Rows, str]]:
    rows, end = subject.rows, statement_end(subject.rows, place)
    own, rest, named = rows[place:end], rows[:place] + rows[end:], _quoted(rows[place])
    yield "a step is missing", 1.6, rest, f"{named} is dropped"
    yield "a step runs twice", 3.0, rows[:end] + own + rows[end:], f"{named} is repeated"
    for at, depth, where in _gaps(rest):
        crossed = rest[min(at, place) : max(at, place)]
        is_level = depth == own[0].depth and all(each.depth >= depth for each in crossed)
        # Passing a step that shares nothing with it is the same as stopping before that step.
        farthest = _statement_at(crossed, depth, last=at > place)
        if not is_level or _interferes(own, farthest):
            cost = (1.9 if is_level else 2.5) + len(crossed) / 100
            moved = rest[:at] + at_depth(own, depth) + rest[at:]
            yield _ORDER, cost, moved, f"{named} moves {where}"


def _gaps(rows: Rows) -> Iterator[tuple[int, int, str]]:
    """Each place and depth at which a statement can stand."""
    if rows:
        yield 0, 0, "to the start"
    for place, row in enumerate(rows):
        if row.keyword:
            yield place + 1, row.depth + 1, f"under {_named(rows, row)}"
        if row.keyword in ("", "if"):
            yield statement_end(rows, place), row.depth, f"after {_named(rows, row)}"


def _statement_at(rows: Rows, depth: int, *, last: bool) -> Rows:
    starts = [n for n, row in enumerate(rows) if row.depth == depth and row.keyword in ("", "if")]
    if not starts:
        return rows
    return rows[starts[-1] :] if last else rows[: statement_end(rows, 0)]


def _interferes(one: Rows, other: Rows) -> bool:
    def written(rows: Rows) -> set[str]:
        return {name for row in rows for name in row.targets}

    def used(rows: Rows) -> set[str]:
        return written(rows).union(*(names_in(row.value) for row in rows))

    return bool(written(one) & used(other) or written(other) & used(one))


def _of_branch(rows: Rows, place: int) -> Iterator[tuple[str, float, Rows, str]]:
    row, end = rows[place], block_end(rows, place)
    if row.keyword == "elif":
        opened = (*rows[:place], evolve(row, keyword="if"), *rows[place + 1 :])
        yield "a branch does not end the test", 2.0, opened, f"{_quoted(row)} becomes an `if`"
    elif row.keyword == "else":
        freed = rows[:place] + at_depth(rows[place + 1 : end], row.depth) + rows[end:]
        yield "a branch always runs", 2.0, freed, "the lines under `else` run in any case"
    elif row.keyword == "if":
        before = next((r for r in reversed(rows[:place]) if r.depth <= row.depth), row)
        if before is not row and before.depth == row.depth and before.keyword in ("if", "elif"):
            joined = (*rows[:place], evolve(row, keyword="elif"), *rows[place + 1 :])
            yield "a test is skipped at times", 2.4, joined, f"{_quoted(row)} becomes an `elif`"


def _late_terms(subject: Subject, place: int) -> Iterator[tuple[str, float, Rows, str]]:
    """A term of a sum becomes a step of its own, at another place in the same block."""
    rows, row = subject.rows, subject.rows[place]
    whole = next((node for node in row.nodes if is_whole_sum(row, node)), None)
    if (
        whole is None
        or len(row.targets) != 1
        or (name := row.targets[0]) not in subject.model.state
    ):
        return
    parts = terms(whole)
    for sign, term in parts if name in names_in(whole) else ():
        if isinstance(term, Name) and term.name == name:
            continue
        others = summed([(s, row.source(each)) for s, each in parts if each is not term])
        rest = (*rows[:place], row.replaced({whole: others}), *rows[place + 1 :])
        alone = row.replaced({whole: summed([(1, name), (sign, row.source(term))])})
        for at, depth, where in _gaps(rest):
            between = rest[min(at, place) : max(at, place)]
            if depth == row.depth and all(each.depth >= depth for each in between):
                step = Row(depth, "", alone.code)
                words = f"the term `{row.source(term)}` moves {where}"
                yield _ORDER, 2.1, (*rest[:at], step, *rest[at:]), words


def _stale_reads(subject: Subject, place: int) -> Iterator[tuple[str, float, Rows, str]]:
    """A register that is read in the clock cycle of its write still has its old value."""
    rows, row = subject.rows, subject.rows[place]
    for name in subject.model.state:
        reads = [node for node in row.nodes if isinstance(node, Name) and node.name == name]
        old = f"old_{name}"
        if reads and any(name in each.targets for each in rows[:place]):
            stale = row.replaced(dict.fromkeys(reads, old))
            edited = (Row(0, "", f"{old} = {name}"), *rows[:place], stale, *rows[place + 1 :])
            words = f"{_quoted(row)} reads {name} as it was at the start"
            yield "an old value is used", 2.2, edited, words


def _into_other_rules(subject: Subject, place: int) -> Iterator[Edit]:
    rows, end = subject.rows, statement_end(subject.rows, place)
    if rows[place].depth or len(subject.rules) == 1:
        return
    for kind, at_start in _NEIGHBOURS[subject.kind]:
        if kind in subject.rules or kind == "before":
            own, other = rows[place:end], subject.rules.get(kind, ())
            rules: Rules = {
                subject.kind: rows[:place] + rows[end:],
                kind: own + other if at_start else other + own,
            }
            where = f"to the {'start' if at_start else 'end'} of the rule {kind}"
            words = f"{_quoted(own[0])} moves {where} {subject.where(own[0])}"
            yield Edit(subject.model, _ORDER, 2.0, lambda made=(rules, words): made)  # type: ignore[misc]
