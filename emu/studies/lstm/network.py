"""The modules joined into an LSTM whose recurrence stays on the chip.

A step is two phases. In the I/O phase the last step's output gate and cell state are released,
their product is h, and h and x are collected into the gates. In the processing phase the gates
and the old cell state are released, and the new cell state is stored.
"""

from collections.abc import Mapping

import numpy as np
from attrs import frozen

from emu.core.columns import choice, integer
from emu.core.errors import NetworkError, show
from emu.studies.lstm.blocks import CLOCK_DELAY_TICKS, Clock, Outlet, Product, StoreAndRelease
from emu.studies.lstm.layers import GATES, WEIGHT_SCALE, Lstm
from emu.truenorth import Block, MatrixVector, Pins

PHASE_LENGTHS = (8, 16, 32, 64, 128, 256, 512)
SCALINGS = ("activation", "input")
CELL_CODES = ("burst", "rate")
MAX_LARGEST_SUM = 32
# After each phase, for the spikes that are still on their way.
GAP_TICKS = 12

_SPLIT_DELAY_TICKS = 2


@frozen(kw_only=True)
class Coding:
    """How numbers become spikes.

    A value of 1 is `phase_length` spikes. A sum is divided so that `largest_sum` (the thesis's mx)
    fills a phase. With `scaling` "input" that division comes before the sum, and else after it.
    The cell state is passed on as a burst of its exact count, or at a random rate.
    """

    phase_length: int
    largest_sum: int
    scaling: str
    cell_code: str = "burst"

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.phase_length, int) or self.phase_length not in PHASE_LENGTHS:
            raise NetworkError(
                "phase_length must be a power of two in 8..512, as a random threshold's range is "
                f"2^n - 1; not {show(self.phase_length)}"
            )
        integer("largest_sum", self.largest_sum, 1, MAX_LARGEST_SUM)
        choice("scaling", self.scaling, SCALINGS)
        choice("cell_code", self.cell_code, CELL_CODES)

    @property
    def step_ticks(self) -> int:
        return 2 * (self.phase_length + GAP_TICKS)

    @property
    def input_divisor(self) -> int:
        return self.largest_sum * WEIGHT_SCALE if self.scaling == "input" else 1

    @property
    def sum_divisor(self) -> int:
        return self.largest_sum * WEIGHT_SCALE // self.input_divisor


def output_divisor(lstm: Lstm) -> int:
    """The least with which the output layer always ends within the two phases of a step."""
    return max(-(-int(np.abs(lstm.output_weights).sum(axis=1).max()) // 2), 1)


class LstmBlock(Block):
    """The input "x" is (2 signs, features), and the output "y" (2 signs, outputs) a step later."""

    def __init__(self, lstm: Lstm, coding: Coding) -> None:
        super().__init__("lstm")
        self._units, self._coding = lstm.units, coding
        length, period = coding.phase_length, coding.step_ticks
        input_output = self.add(Clock(period, 0, length))
        processing = self.add(Clock(period, period // 2, length))
        from_x, from_h = (
            self.add(MatrixVector(weights, divisor=coding.sum_divisor))
            for weights in (lstm.input_weights, lstm.recurrent_weights)
        )
        self.connect(self.input("x", 2, lstm.features), from_x["x"])
        sums = Pins.join([each["y"].reshape(2, 1, GATES, -1) for each in (from_x, from_h)], axis=1)

        # Half the random range gives the tanh twice the sigmoid's slope.
        bits = length.bit_length() - 1
        bias = np.rint(lstm.bias * length).astype(np.int64).reshape(GATES, -1)
        outlets = [Outlet(False, bits, offset + length // 2) for offset in bias]
        outlets[2] = Outlet(True, bits - 1, bias[2])
        write, keep, candidate, reveal = (
            self._stored(sums[:, :, gate], processing, coding.largest_sum, y=outlet)["y"]
            for gate, outlet in enumerate(outlets)
        )

        state = Outlet(True, bits if coding.cell_code == "rate" else None)
        old_cell = self._buffer(processing, 1, 1, y=state)
        terms = self._product(write, candidate), self._product(keep, old_cell["y"])
        both = Pins.join([term[:, None] for term in terms], axis=1)
        cell = self._stored(both, input_output, 1, state=state, tanh=Outlet(True, bits - 1))
        self.connect(cell["state"], old_cell["x"][:, 0])

        held = self._buffer(input_output, 1, 1, y=Outlet(False))
        self.connect(reveal, held["x"][0, 0])
        hidden = self._product(held["y"], cell["tanh"])
        self.connect(self._scaled_down(hidden), from_h["x"], delay=_SPLIT_DELAY_TICKS)
        readout = self.add(MatrixVector(lstm.output_weights, divisor=output_divisor(lstm)))
        self.connect(hidden, readout["x"], delay=_SPLIT_DELAY_TICKS)
        self.output("y", readout["y"])

    def _buffer(
        self, clock: Mapping[str, Pins], fan_in: int, gain: int, **outlets: Outlet
    ) -> Mapping[str, Pins]:
        most = self._coding.step_ticks - self._coding.phase_length
        block = StoreAndRelease(self._units, outlets, fan_in=fan_in, most_spikes=most, gain=gain)
        pins = self.add(block)
        for name in ("store", "release"):
            self.connect(clock[name], pins[name], delay=CLOCK_DELAY_TICKS)
        return pins

    def _stored(
        self, lines: Pins, clock: Mapping[str, Pins], gain: int, **outlets: Outlet
    ) -> Mapping[str, Pins]:
        pins = self._buffer(clock, lines.shape[1], gain, **outlets)
        self.connect(lines, pins["x"])
        return pins

    def _product(self, gate: Pins, signed: Pins) -> Pins:
        pins = self.add(Product(self._units))
        self.connect(gate, pins["gate"])
        self.connect(signed, pins["x"])
        return pins["y"]

    def _scaled_down(self, hidden: Pins) -> Pins:
        if (divisor := self._coding.input_divisor) == 1:
            return hidden
        axons, neurons = self.crossbar(
            [[1]], copies=2 * self._units, weight_0=1, threshold=divisor, reset_mode="linear"
        )
        self.connect(hidden, axons.reshape(2, -1), delay=_SPLIT_DELAY_TICKS)
        return neurons.reshape(2, -1)
