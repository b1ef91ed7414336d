"""Ready-made blocks: splitters, and the product of an integer matrix with a vector."""

from typing import Any

import numpy as np

from emu.core.columns import Array, integer
from emu.core.errors import NetworkError
from emu.core.limits import MAX_INPUTS, MAX_TICK
from emu.core.wiring import whole_array
from emu.truenorth.builder import Block, Pins
from emu.truenorth.fit import MAX_THRESHOLD, MAX_WEIGHT
from emu.truenorth.network import AXON_TYPES, AXONS, NEURONS, POTENTIAL_LIMIT, WEIGHTS

_CHANNELS = 2


class Splitter(Block):
    """Copies of `size` lines, from the input "in" to the output "out" of shape (copies, size)."""

    def __init__(self, size: int, copies: int) -> None:
        super().__init__("splitter")
        lines = self.input("in", size)
        copies = integer("copies", copies, 1, MAX_INPUTS)
        widths = [min(NEURONS, copies - done) for done in range(0, copies, NEURONS)]
        parts = [self.crossbar(np.ones((1, n)), copies=size, weight_0=1) for n in widths]
        self.connect(lines[:, None], Pins.join([axons for axons, _ in parts], axis=1))
        by_line = Pins.join([neurons for _, neurons in parts], axis=1)
        self.output("out", by_line[np.arange(size), np.arange(copies)[:, None]])


class MatrixVector(Block):
    """`y = weights @ x` in spike counts, for a matrix of any shape with entries in -255..255.

    The input "x" and the output "y" each have two rows, the positive channel and the negative one,
    and a value is the difference of their counts. This is the input collection module of
    Shrestha's thesis. With a `divisor`, each partial sum is divided, and keeps its remainder for
    later spikes.
    """

    def __init__(self, weights: Any, *, divisor: int = 1) -> None:
        super().__init__("matrix-vector")
        matrix = whole_array("weights", weights, "outputs", "inputs")
        if (beyond := np.argwhere(np.abs(matrix) > MAX_WEIGHT)).size:
            raise NetworkError(
                f"weights{beyond[0].tolist()} must be in {-MAX_WEIGHT}..{MAX_WEIGHT}, "
                f"not {matrix[tuple(beyond[0])]}"
            )
        self._divisor = integer("divisor", divisor, 1, MAX_THRESHOLD)
        self._largest_sum = int(np.abs(matrix).sum(axis=1).max())
        lines = self.input("x", _CHANNELS, matrix.shape[1])
        values, chosen = _terms(np.abs(matrix))
        step = AXONS // (_CHANNELS * values.shape[1])
        feeds: list[tuple[Pins, Pins]] = []
        partials = [
            self._partial_sums(
                values, chosen[..., part], matrix[:, part] < 0, lines[:, part], feeds
            )
            for part in (slice(start, start + step) for start in range(0, matrix.shape[1], step))
        ]
        self.connect(*(Pins.join(ends) for ends in zip(*feeds, strict=True)))
        sums = Pins.join(partials, axis=2)
        self._partials = sums.shape[2]
        self.output("y", self._added(sums.reshape(-1, self._partials)).reshape(_CHANNELS, -1))

    def ticks(self, largest: int, window: int | None = None) -> int:
        """The ticks in which the whole product is out, if no |x| is above `largest`.

        The input spikes must lie in the first `window` ticks, by default `largest` of them.
        """
        largest = integer("largest", largest, 0, MAX_TICK)
        window = largest if window is None else integer("window", window, largest, MAX_TICK)
        if (total := self._largest_sum * largest) + self._divisor > POTENTIAL_LIMIT + 1:
            raise NetworkError(
                f"a sum may reach {total:,}, but a potential holds at most {POTENTIAL_LIMIT:,}"
            )
        remainders = self._partials * (self._divisor - 1)
        return window + (self.latency() or 0) + (total + remainders) // self._divisor

    def _partial_sums(
        self,
        values: Array,
        chosen: Array,
        is_negative: Array,
        lines: Pins,
        feeds: list[tuple[Pins, Pins]],
    ) -> Pins:
        """Crossbars for some inputs; their neurons by channel, output and digit."""
        digits, kinds, outputs, inputs = chosen.shape
        # A negative weight crosses the channels over.
        crosses = np.arange(_CHANNELS)[:, None] != np.arange(_CHANNELS)
        routed = crosses[:, None, :, None] == is_negative.T[None, :, None, :]
        synapses = routed[:, :, None, :, :, None] & chosen.transpose(3, 1, 2, 0)[:, :, None]
        channel, line, kind = np.indices((_CHANNELS, inputs, kinds)).reshape(3, -1)
        step, sums = NEURONS // (_CHANNELS * digits), []
        for start in range(0, outputs, step):
            tile = synapses[..., start : start + step, :].reshape(kind.size, -1)
            used = np.flatnonzero(tile.any(axis=1)) if tile.any() else np.array([0])
            weights = np.tile(values, (tile.shape[1] // digits, 1)).T
            axons, neurons = self.crossbar(
                tile[used],
                axon_type=kind[used],
                threshold=self._divisor,
                reset_mode="linear",
                **dict(zip(WEIGHTS, weights, strict=False)),
            )
            feeds.append((lines[channel[used], line[used]], axons))
            sums.append(neurons.reshape(_CHANNELS, -1, digits))
        return Pins.join(sums, axis=1)

    def _added(self, sums: Pins) -> Pins:
        """One neuron for each row, which emits as many spikes as the row's neurons together."""
        while sums.shape[1] > 1:
            totals = []
            for start in range(0, sums.shape[1], AXONS):
                part = sums[:, start : start + AXONS]
                rows, width = part.shape
                axons, neurons = self.crossbar(
                    np.ones((width, 1)), copies=rows, weight_0=1, reset_mode="linear"
                )
                self.connect(part, axons)
                totals.append(neurons)
            sums = Pins.join(totals, axis=1)
        return sums


def _terms(magnitudes: Array) -> tuple[Array, Array]:
    """Each magnitude as a sum of few values, by digit (a neuron) and kind (an axon type).

    Returns the values, and for each of them the entries of the matrix that use it.
    """
    every_bit = int(np.bitwise_or.reduce(magnitudes, axis=None))
    bits = [1 << place for place in range(every_bit.bit_length()) if every_bit >> place & 1]
    levels = np.flatnonzero(np.bincount(magnitudes.ravel())[1:]) + 1
    if 0 < levels.size <= min(len(bits), AXON_TYPES):
        return levels[None], magnitudes == levels[None, :, None, None]
    digits = max(-(-len(bits) // AXON_TYPES), 1)
    kinds = max(-(-len(bits) // digits), 1)
    values = np.array(bits + [0] * (digits * kinds - len(bits))).reshape(digits, kinds)
    return values, (magnitudes.astype(np.uint8) & values.astype(np.uint8)[..., None, None]) != 0
