"""From what a model gives in each step to one number for each class, and the layers' sums."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.port.evaluation.data import Sample
from emu.port.evaluation.result import LayerCheck
from emu.port.evaluation.running import COUNTERS, Record

READOUTS = ("count", "last", "sum", "max")


def within_samples(samples: Sequence[Sample]) -> Array:
    """Steps x samples x 1: whether the sample still lasts."""
    steps = np.array([each.steps for each in samples])
    return (np.arange(steps.max())[:, None] < steps)[..., None]


def read_out(series: Array, lasts: Array, readout: str) -> Array:
    """From steps x samples x classes."""
    if readout == "last":
        return series[lasts.sum(axis=0)[:, 0] - 1, np.arange(series.shape[1])]
    if readout == "max":
        return series.max(axis=0, where=lasts, initial=-np.inf)
    return series.sum(axis=0, where=lasts)


class Sums:
    """Of one layer, over the samples so far. The sums of two parts add up."""

    def __init__(self) -> None:
        self._sums: Counter[str] = Counter()
        self._active: dict[str, Any] = {}

    def add_run(self, run: str, spikes: Array) -> None:
        """`spikes` are samples x neurons."""
        self._sums[run] += float(np.abs(spikes).sum())  # type: ignore[assignment]
        self._active[run] = self._active.get(run, False) | spikes.any(axis=0)

    def add_difference(self, name: str, totals: Array, ideal: Array) -> None:
        self._sums[name] += float(np.abs(totals - ideal).sum())  # type: ignore[assignment]
        size = np.maximum(np.abs(totals).sum(), np.abs(ideal).sum())
        self._sums[f"{name} of"] += float(size)  # type: ignore[assignment]

    def add_counters(self, layer: str, record: Record) -> None:
        if record.counters:
            self._sums.update({name: record.counters.get((layer, name), 0) for name in COUNTERS})

    def add(self, other: "Sums") -> None:
        self._sums.update(other._sums)
        self._active |= {n: self._active.get(n, False) | own for n, own in other._active.items()}

    def check(self, steps: int, *, fires: bool) -> LayerCheck:
        sums: Mapping[str, Any] = self._sums
        neurons = len(self._active["chip"])

        def rate(run: str) -> float | None:
            return sums[run] / steps / neurons if fires and run in sums else None

        def share(name: str) -> float | None:
            return sums[name] / (sums[f"{name} of"] or 1) if name in sums else None

        silent = {run: neurons - int(own.sum()) for run, own in self._active.items()}
        return LayerCheck(
            neurons=neurons,
            rate=rate("chip"),
            float_rate=rate("floats"),
            silent=silent["chip"],
            float_silent=silent.get("floats"),
            difference=share("difference"),
            own_difference=share("own difference"),
            **{name: sums.get(name) for name in COUNTERS},
        )
