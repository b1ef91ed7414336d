"""What an evaluation found, as numbers, as text and as a picture."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import asdict, frozen

from emu.core.columns import Array
from emu.core.errors import require
from emu.core.io.files import PathLike
from emu.core.network import Network
from emu.core.words import counted, printable


@frozen(kw_only=True)
class LayerCheck:
    """One layer over all samples. None is what was not measured.

    A rate is in spikes a neuron and step; of a layer that sends its voltage, it is None. `silent`
    counts the neurons that never sent anything. `difference` compares each neuron's total output
    in each sample with the float run's, as a share of that. `own_difference` does so with a float
    layer that is fed what the chip's layer was fed, so it leaves out the earlier layers' errors.
    """

    neurons: int
    rate: float | None
    silent: int
    float_rate: float | None = None
    float_silent: int | None = None
    difference: float | None = None
    own_difference: float | None = None
    saturations: int | None = None
    wraps: int | None = None


@frozen(kw_only=True, eq=False, repr=False)
class Evaluation:
    """`outputs` are samples x classes, in the model's own units. Printing it gives the report.

    `network` is what ran. The float results are None for a model that is integers already.
    `run_seconds` is the time in the chip's ticks, added up over the threads.
    """

    network: Network
    outputs: Array
    float_outputs: Array | None
    labels: Array
    layers: dict[str, LayerCheck]
    readout: str
    weight_bits: int | None
    run_seconds: float
    _class_names: list[str]
    _notes: dict[str, str]

    @property
    def samples(self) -> int:
        return len(self.labels)

    @property
    def predicted(self) -> Array:
        """The first of the largest outputs."""
        return self.outputs.argmax(axis=1)

    @property
    def accuracy(self) -> float:
        return float(np.mean(self.predicted == self.labels))

    @property
    def float_accuracy(self) -> float | None:
        return self._share_of_floats(self.labels)

    @property
    def agreement(self) -> float | None:
        """The share of samples for which the chip and the floats predict the same class."""
        return self._share_of_floats(self.predicted)

    @property
    def confusion(self) -> Array:
        """The number of samples, by label and predicted class."""
        classes = self.outputs.shape[1]
        cells = self.labels * classes + self.predicted
        return np.bincount(cells, minlength=classes * classes).reshape(classes, classes)

    def plot(self, path: PathLike | None = None) -> Any:
        """The confusion matrix and the layers, as a Matplotlib figure and in a file if named."""
        require("matplotlib", extra="plot")
        from emu.formats.evaluation_picture import draw

        return draw(self, self._class_names, path)

    def to_dict(self) -> dict[str, Any]:
        names = ("accuracy", "samples", "run_seconds", "float_accuracy", "agreement", "readout")
        return {name: getattr(self, name) for name in (*names, "weight_bits")} | {
            "chip": self.network.design.name,
            "ties": self._ties,
            "layers": {name: asdict(layer) for name, layer in self.layers.items()},
        }

    def __repr__(self) -> str:
        return f"<evaluation: {self.accuracy:.1%} of {counted(self.samples, 'sample')} right>"

    def __str__(self) -> str:
        fields = list(self._fields())
        width = max(len(name) for name, _ in fields)
        rows = [_HEADINGS, *(_row(name, layer) for name, layer in self.layers.items())]
        columns = [each for each in zip(*rows, strict=True) if set(each[1:]) != {"-"}]
        lines = (f"{name:<{width}}  {text}" for name, text in fields)
        return "\n".join([*lines, "", *table(list(zip(*columns, strict=True)))])

    @property
    def _ties(self) -> int:
        is_largest = self.outputs == self.outputs.max(axis=1, keepdims=True)
        return int(np.count_nonzero(is_largest.sum(axis=1) > 1))

    def _share_of_floats(self, classes: Array) -> float | None:
        floats = self.float_outputs
        return None if floats is None else float(np.mean(floats.argmax(axis=1) == classes))

    def _fields(self) -> Iterator[tuple[str, str]]:
        right = np.count_nonzero(self.predicted == self.labels)
        yield "accuracy", f"{self.accuracy:.2%} in fixed point ({right:,} of {self.samples:,})"
        if self.float_outputs is not None:
            yield "in floats", f"{self.float_accuracy:.2%}"
            size, ideal = np.abs(self.outputs).sum(), np.abs(self.float_outputs).sum()
            share = f"; the outputs are {size / ideal:.1%} of the floats' in size" if ideal else ""
            yield "agreement", f"{self.agreement:.2%} of the predictions{share}"
        if self._ties:
            yield (
                "ties",
                f"{counted(self._ties, 'sample')}, which go to the first of the tied classes",
            )
        yield from self._notes.items()


_HEADINGS = (
    *("layer", "neurons", "rate", "in floats", "silent", "in floats"),
    *("difference", "its own", "saturations", "wraps"),
)


def _row(name: str, layer: LayerCheck) -> tuple[str, ...]:
    cells = (
        *((layer.neurons, ","), (layer.rate, ".4f"), (layer.float_rate, ".4f")),
        *((layer.silent, ","), (layer.float_silent, ",")),
        *((layer.difference, ".2%"), (layer.own_difference, ".2%")),
        *((layer.saturations, ","), (layer.wraps, ",")),
    )
    return printable(name), *("-" if value is None else format(value, how) for value, how in cells)


def table(rows: list[tuple[str, ...]]) -> Iterator[str]:
    """The first column stands to the left, and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
