"""The result of a diff or a replay."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import asdict

from emu.core.columns import Array
from emu.core.io.files import PathLike, replacing
from emu.trace.diff.comparison import Comparison, Divergence
from emu.verify.report import html, sections, text
from emu.verify.why import findings
from emu.verify.why.explanation import Explanation, Given

_CHART_ONLY = ("earlier", "later")


class Diff:
    """`equal` is the verdict, and `first` the first divergence: None, or its `tick`, `group` and
    `index`. Printing it gives the whole report, whose explanation is worked out only then.
    """

    def __init__(self, comparison: Comparison, given: Given) -> None:
        self.equal: bool = comparison.equal
        self.first: Divergence | None = comparison.first
        self._comparison, self._explanation = comparison, Explanation(comparison, given)

    @property
    def missing(self) -> dict[str, int]:
        """By group, the count of spikes that only A has."""
        return self._by_group(self._comparison.missing)

    @property
    def extra(self) -> dict[str, int]:
        """By group, the count of spikes that only B has."""
        return self._by_group(self._comparison.extra)

    @property
    def other_value(self) -> dict[str, int]:
        """By group, the count of spikes that both have, but with different values."""
        return self._by_group(self._comparison.other_value)

    @property
    def offset(self) -> int | None:
        """The ticks by which B is later than A, where that accounts for the differences."""
        found = self._explanation.offset
        return found.lag if found and found.is_constant else None

    def to_dict(self, *, why: bool = True) -> dict[str, Any]:
        """What `--json` prints. Without `why`, nothing is replayed."""
        comparison, explanation, first = self._comparison, self._explanation, self.first
        content = {
            "equal": self.equal,
            "first": first and {"tick": first.tick, "group": first.group, "index": first.index},
            "divergence": first and {"kind": first.kind} | asdict(first),
            "verdict": sections.verdict(comparison),
            "read": sections.how_read(comparison),
            "jitter": {str(lag): count for lag, count in sorted(comparison.lags.items())},
            "complete": comparison.complete,
            "compared": {
                "ticks": [comparison.frame.start, comparison.frame.stop],
                "spikes": [int(comparison.spikes_a.sum()), int(comparison.spikes_b.sum())],
                "values": comparison.values_compared,
            },
            "missing": self.missing,
            "extra": self.extra,
            "other_value": self.other_value,
            "values_differing": sum(comparison.values_differing.values()),
            "offset": self.offset,
            "noticed": explanation.findings,
            "left_out": list(findings.left_out(comparison)),
            "why": [
                {"of": whose}
                | asdict(account, filter=lambda field, _: field.name not in _CHART_ONLY)
                for whose, account in (explanation.accounts if why else {}).items()
            ],
            "diagnosis": (found := explanation.diagnosis if why else None) and found.to_dict(),
            "not_explained": explanation.remarks,
        }
        return _for_json(content)

    def save_html(self, path: PathLike) -> None:
        """Write one page that needs no other file: both rasters, the state and the explanation."""
        page = html.page(self._explanation).encode(errors="backslashreplace")
        with replacing(path) as file:
            file.write(page)

    def __bool__(self) -> bool:
        raise TypeError("a diff is neither true nor false; test its .equal")

    def __str__(self) -> str:
        return "\n".join(self._lines(text.plain, True))

    def __repr__(self) -> str:
        return f"<diff. {sections.verdict(self._comparison)}>"

    def _repr_html_(self) -> str:
        return html.fragment(self._explanation)

    def _lines(self, paint: text.Paint, why: bool) -> Iterator[str]:
        """Each line as soon as it is known, so that no replay holds up the verdict."""
        yield paint(sections.verdict(self._comparison), "equal" if self.equal else "different")
        explanation = self._explanation
        yield from text.lines(explanation, sections.summary(explanation), paint)
        if why:
            yield from text.lines(explanation, sections.details(explanation), paint)

    def _by_group(self, counts: Array) -> dict[str, int]:
        names = self._comparison.frame.header.groups.names
        return {names[place]: int(counts[place]) for place in np.flatnonzero(counts)}


def comparison_of(found: Diff) -> Comparison:
    return found._comparison


def explanation_of(found: Diff) -> Explanation:
    return found._explanation


def lines_of(found: Diff, paint: text.Paint, why: bool) -> Iterator[str]:
    return found._lines(paint, why)


def _for_json(content: Any) -> Any:
    """JSON has no NaN or infinity, so they become texts."""
    if isinstance(content, dict):
        return {key: _for_json(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return list(map(_for_json, content))
    return str(content) if isinstance(content, float) and not math.isfinite(content) else content
