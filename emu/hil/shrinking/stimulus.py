"""Fewer ticks, input rows, resets and writes."""

from typing import Any

from attrs import evolve

from emu.cases.case import Case
from emu.cases.search import Search, cut


def end_earlier(search: Search) -> None:
    step = search.best.ticks // 2
    while step:
        ticks = search.best.ticks - step
        if ticks < 1 or not search.attempt(cut(search.best, ticks)):
            step //= 2


def start_earlier(search: Search) -> None:
    """Take out stretches of time."""
    case = search.best

    def build(kept: list[int]) -> Case:
        now = {tick: place for place, tick in enumerate(kept)}
        return evolve(
            case,
            ticks=max(len(kept), 1),
            inputs=tuple((now[t], *rest) for t, *rest in case.inputs if t in now),  # type: ignore[misc]
            resets=tuple(now[tick] for tick in case.resets if tick in now),
            writes=tuple((now[t], *rest) for t, *rest in case.writes if t in now),  # type: ignore[misc]
        )

    search.thin(range(case.ticks), build)


def drop_actions(search: Search) -> None:
    _thin_rows(search, "writes")
    _thin_rows(search, "resets")


def drop_inputs(search: Search) -> None:
    case = search.best
    search.thin(
        sorted({row[1:3] for row in case.inputs}),
        lambda lines: evolve(case, inputs=tuple(r for r in case.inputs if r[1:3] in set(lines))),
    )
    _thin_rows(search, "inputs")


def _thin_rows(search: Search, field: str) -> None:
    def build(kept: list[Any]) -> Case:
        changes: dict[str, Any] = {
            field: tuple(row for row in kept if _tick(row) < search.best.ticks)
        }
        return evolve(search.best, **changes)

    search.thin(getattr(search.best, field), build)


def _tick(row: Any) -> int:
    return row if isinstance(row, int) else row[0]
