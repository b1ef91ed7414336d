"""The lines of a rule with their values, as rows of text."""

from collections.abc import Iterator

from attrs import evolve

from emu.verify.why.lines import Line

_MOST_LINES = 40
_WIDEST_TEXT = 52


def rule_rows(lines: list[Line]) -> Iterator[str]:
    """The values stand beside a short line, and under a long one."""
    if (skipped := len(lines) - _MOST_LINES) > 0:
        yield f"({skipped:,} earlier lines are left out; --json has all)"
    shown = list(_with_else(lines[-_MOST_LINES:]))
    is_mixed = len({each.rule for each in shown}) > 1
    texts = [f"{each.rule:<8}" * is_mixed + each.text for each in shown]
    width = max((len(text) for text in texts if len(text) <= _WIDEST_TEXT), default=8)
    for text, line in zip(texts, shown, strict=True):
        reads = ", ".join(f"{name} {value}" for name, value in line.reads.items())
        values = f"{reads} -> {str(line.result).lower()}" if reads else ""
        if len(text) > width or not values:
            yield text
        if values:
            yield f"{text if len(text) <= width else '':<{width}}  # {values}"


def _with_else(lines: list[Line]) -> Iterator[Line]:
    """An `else` is no step of a run. Without it, its body would seem to be the failed test's."""
    for line, following in zip(lines, [*lines[1:], None], strict=False):
        yield line
        if line.result is False and following and _indent(following) > _indent(line):
            yield evolve(line, text=f"{line.text[: _indent(line)]}else:", reads={})


def _indent(line: Line) -> int:
    return len(line.text) - len(line.text.lstrip())
