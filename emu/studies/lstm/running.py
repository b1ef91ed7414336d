"""Running the spiking LSTM. The host encodes the inputs, resets between sequences, and counts."""

from typing import Any, Self

import numpy as np

from emu import codes
from emu.api import Emulator
from emu.core.columns import Array
from emu.core.io.files import PathLike
from emu.core.stimulus import Stimulus
from emu.studies.lstm.layers import WEIGHT_SCALE, Lstm
from emu.studies.lstm.network import Coding, LstmBlock, output_divisor
from emu.trace.trace import Trace
from emu.truenorth import Network

DEFAULT_PHASE_LENGTH = 64
DEFAULT_LARGEST_SUM = 5


class SpikingLstm:
    """An LSTM on the emulated TrueNorth. `network` is an ordinary network.

    With `record`, a path, all the runs go in one trace, which is complete once this is closed.
    """

    network: Network

    def __init__(
        self,
        lstm: Lstm,
        *,
        phase_length: int = DEFAULT_PHASE_LENGTH,
        largest_sum: int = DEFAULT_LARGEST_SUM,
        scaling: str = "activation",
        cell_code: str = "burst",
        seed: int = 0,
        record: PathLike | None = None,
    ) -> None:
        self._lstm = lstm
        self._coding = Coding(
            phase_length=phase_length, largest_sum=largest_sum, scaling=scaling, cell_code=cell_code
        )
        self._circuit = LstmBlock(lstm, self._coding).build(seed=seed)
        self.network = self._circuit.network
        self._chip = Emulator(self.network, threads=1, record=record or False)

    def outputs(self, sequence: Any) -> Array:
        """As `Lstm.outputs`, but computed by the chip."""
        return self.decode(self.run(sequence))

    def run(self, sequence: Any) -> Trace:
        """Reset the chip, and run a steps x features sequence of values in -1..1."""
        coding, steps = self._coding, self._lstm._checked(sequence)
        rates = codes.two_channels(steps).swapaxes(0, 1) / coding.input_divisor
        tick, line = np.nonzero(codes.encode_rate(rates, coding.phase_length))
        step, line = np.divmod(line, 2 * self._lstm.features)
        inputs = Stimulus.from_events(self.network, step * coding.step_ticks + tick, line)
        self._chip.reset()
        # A step's output comes while the next one goes in.
        return self._chip.run((len(steps) + 1) * coding.step_ticks, inputs)

    def decode(self, trace: Trace) -> Array:
        """The output layer at each step of one `run`."""
        raster = self._circuit.raster(trace, "y")
        counts = codes.decode_counts(raster, window=self._coding.step_ticks)[1:]
        worth = output_divisor(self._lstm) / (WEIGHT_SCALE * self._coding.phase_length)
        return (counts[:, 0] - counts[:, 1]) * worth

    def close(self) -> None:
        self._chip.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
