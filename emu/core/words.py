"""Numbers, names and lists as messages and reports write them."""

from collections.abc import Iterable

_MOST_LISTED = 6


def number(value: object, sign: str = "") -> str:
    """With no separators, so that it can be searched for in a log."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:{sign}}" if isinstance(value, int | float) else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def member(owner: str, index: int, variable: str | None = None) -> str:
    """A neuron or one of its values, written as a probe is."""
    return f"{owner}.{variable}[{index}]" if variable else f"{owner}[{index}]"


def span(start: int, stop: int) -> str:
    if stop <= start:
        return "no ticks"
    return f"tick {start}" if stop == start + 1 else f"ticks {start}..{stop - 1}"


def listed(items: Iterable[str], total: int | None = None) -> str:
    """The first few, and the count of the rest."""
    texts = list(items)
    shown = texts[:_MOST_LISTED]
    rest = (len(texts) if total is None else total) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest > 0 else "")


def printable(text: str) -> str:
    """With escapes for what could steer a terminal, or break a line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
