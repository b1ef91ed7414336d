"""Version 2 of a convolution: one copy of each filter, past which the image is shifted.

Step k, of two ticks, computes output k in row order. The blocks are the thesis's: PB (clocks), PA
(the window's taps), a threshold neuron for each filter, and PC (gates that sort its answers).
With no leak, only firing zeroes a neuron. So neurons are forced to fire, and each forced spike
is cancelled by an opposite weight that arrives in the same tick.

The clocks, the lift, the row mask and the run-out are ours (grade C).
"""

import numpy as np

from emu.core.columns import Array
from emu.studies.whetstone.circuit import START, Circuit, Values, indices, lifted
from emu.studies.whetstone.layers import Convolution

_STEP_TICKS = 2


def add_version_2(
    circuit: Circuit, name: str, layer: Convolution, given: Values, *, pipelined: bool
) -> Values:
    """With `pipelined`, each output fires as soon as it is known; else all fire in one tick."""
    builder = _Builder(circuit, name, layer, given)
    taps = builder.add_window()
    builder.add_threshold_neurons(taps)
    builder.add_row_mask(taps)
    return builder.add_gates(pipelined)


class _Builder:
    def __init__(self, circuit: Circuit, name: str, layer: Convolution, given: Values) -> None:
        self.circuit, self.name, self.layer, self.given = circuit, name, layer, given
        _, self.height, self.width = given.ticks.shape
        self.pad_rows, self.pad_columns = layer._padding
        self.positions = self.height * self.width
        # The window runs on until it is empty, so that the layer ends as it began.
        self.steps = (self.height + self.pad_rows) * self.width + 1
        self.y, self.x = np.ogrid[: self.height, : self.width]
        first_needed = np.maximum(self.y - self.pad_rows, 0) * self.width
        self.entry = _STEP_TICKS * (first_needed + np.maximum(self.x - self.pad_columns, 0))
        self.origin = max(0, int((given.ticks - self.entry).max()))
        self.taps, self.sums, self.relays = (f"{name}_{n}" for n in ("taps", "sums", "relays"))

    def add_clock(self, label: str, first: int, period: int, count: int) -> str:
        """PB: fires `count` times from `first` on, until a second neuron stops it."""
        circuit, beat, stop = self.circuit, f"{self.name}_{label}", f"{self.name}_{label}_stop"
        circuit.add(beat)
        circuit.add(stop)
        circuit.join(START, 0, beat, 0, latency=self.origin + first)
        circuit.join(beat, 0, beat, 0, latency=period)
        circuit.join(START, 0, stop, 0, latency=self.origin + first + period * count - 1)
        circuit.join(stop, 0, beat, 0, weight=-1)
        return beat

    def add_window(self) -> Array:
        """PA: a tap fires in a step if the pixel under it is 1. Pixels move left, and up."""
        circuit, name, given = self.circuit, self.taps, self.given
        taps = circuit.add(name, self.layer.weights.shape[1:])
        row = np.minimum(self.y, self.pad_rows) + self.pad_rows
        column = np.minimum(self.x, self.pad_columns) + self.pad_columns
        latency = self.origin + self.entry + 1 - given.ticks
        pixels = indices(given.ticks.shape)
        circuit.join(given.group, pixels, name, taps[:, row, column], latency=latency)
        circuit.join(name, taps[:, :, 1:], name, taps[:, :, :-1], latency=_STEP_TICKS)
        right = taps[:, :, self.pad_columns :]
        circuit.join(name, right[:, 1:], name, right[:, :-1], latency=_STEP_TICKS * self.width)
        return taps

    def add_threshold_neurons(self, taps: Array) -> None:
        """Each fires in a step's second tick if its output is 1, and is forced to in the next."""
        circuit, weights = self.circuit, self.layer.weights.reshape(len(self.layer.weights), -1)
        thresholds, lift = lifted(self.layer._thresholds)
        filters = circuit.add(self.sums, thresholds.shape, thresholds)
        circuit.add(self.relays, filters.shape)
        circuit.join(self.taps, taps.reshape(-1), self.sums, filters[:, None], weight=weights)
        bias = self.add_clock("bias", 1, _STEP_TICKS, self.positions)
        circuit.join(bias, 0, self.sums, filters, weight=lift)
        reset = self.add_clock("reset_sums", 2, _STEP_TICKS, self.steps)
        deepest = np.minimum(weights, 0).sum(axis=1, dtype=np.float64)
        circuit.join(reset, 0, self.sums, filters, weight=thresholds - deepest)
        circuit.join(self.sums, filters, self.relays, filters)
        circuit.join(reset, 0, self.relays, filters, weight=-1, latency=2)

    def add_row_mask(self, taps: Array) -> None:
        """At a row's start the left taps hold the last row's end: fire them all, and cancel all."""
        if not (left := self.pad_columns):
            return
        circuit, unmask, period = self.circuit, f"{self.name}_unmask", _STEP_TICKS * self.width
        mask = self.add_clock("mask", period, period, self.height + self.pad_rows)
        circuit.add(unmask)
        circuit.join(mask, 0, self.taps, taps[:, :, :left])
        circuit.join(mask, 0, unmask, 0)
        circuit.join(unmask, 0, self.taps, taps[:, :, : left - 1], weight=-1, latency=_STEP_TICKS)
        forced = self.layer.weights[..., :left].sum(axis=(1, 2, 3), dtype=np.float64)
        circuit.join(unmask, 0, self.sums, indices(forced.shape), weight=-forced)

    def add_gates(self, pipelined: bool) -> Values:
        """PC: gate k passes a filter's answer only in step k, when `init` opens it."""
        circuit, name = self.circuit, self.name
        gates, init = f"{name}_gates", f"{name}_init"
        shape = len(self.layer.weights), self.positions
        step = np.arange(self.positions)
        each = circuit.add(gates, shape, 2)
        circuit.add(init)
        circuit.add(name, shape)
        circuit.join(START, 0, init, 0, latency=self.origin + 1)
        circuit.join(self.relays, indices((shape[0], 1)), gates, each)
        circuit.join(init, 0, gates, each, latency=_STEP_TICKS * step + 3)
        reset = self.add_clock("reset_gates", 4, _STEP_TICKS, self.steps)
        circuit.join(reset, 0, gates, each, weight=2)
        wait = 1 if pipelined else _STEP_TICKS * (self.positions - step) + 1
        circuit.join(gates, each, name, each, latency=wait)
        circuit.join(reset, 0, name, each, weight=-1, latency=wait + 1)
        ticks = np.broadcast_to(self.origin + _STEP_TICKS * step + 4 + wait, shape)
        return Values(name, ticks.reshape(-1, self.height, self.width))
