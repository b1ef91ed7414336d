"""Quantities and tables as the reports of cost and time write them."""

from collections.abc import Iterator, Mapping

_PREFIXES = ((1, ""), (1e-3, "m"), (1e-6, "u"), (1e-9, "n"), (1e-12, "p"))


def scaled(value: float, unit: str) -> str:
    scale, prefix = next((each for each in _PREFIXES if value >= each[0]), _PREFIXES[0])
    return f"{value / scale:.4g} {prefix}{unit}"


def table(title: str, rows: Mapping[str, object]) -> Iterator[str]:
    if rows:
        yield title
        width = max(map(len, rows))
        yield from (f"  {name:<{width}}  {value}" for name, value in rows.items())
