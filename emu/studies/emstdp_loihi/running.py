"""The host's part: it writes biases, resets between phases, and counts spikes."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from attrs import evolve

from emu.core.columns import Array, integer, integers
from emu.core.errors import NetworkError, StimulusError
from emu.core.io.files import PathLike
from emu.core.limits import MAX_TICK
from emu.host.check import check
from emu.host.presenter import Presenter
from emu.loihi import Network
from emu.studies.emstdp_loihi.layers import Layers, pixel_levels
from emu.studies.emstdp_loihi.network import (
    DEFAULT_PHASE_LENGTH,
    DEFAULT_RATE_EXPONENT,
    LABEL_BIAS,
    OUTPUT_BIAS,
    Rule,
    dense_names,
    forward_network,
    learning_network,
    loss_thresholds,
)
from emu.studies.settings import checked_seed
from emu.trace.trace import Trace

MAX_SLOWDOWN = 16
MAX_TEST_TICKS = 4096

_DISABLING_BIAS = -4096


class _Chip:
    network: Network

    def __init__(self, layers: Layers, network: Network, record: bool | PathLike) -> None:
        self.network, self._layers = network, layers
        self._emulator = Presenter(network, threads=1, record=record)

    def _cores(self) -> int:
        """The cores that the network takes. It is an error if it does not fit one Loihi."""
        if not (report := check(self.network)).fits:
            raise NetworkError(f"the network does not fit Loihi: {report.violations[0]}")
        return report.usage["cores"].used

    def enable(self, classes: Sequence[int] | Array) -> None:
        """Silence the outputs of all other classes, which then neither answer nor learn."""
        biases = np.full(self._layers._classes, _DISABLING_BIAS)
        biases[integers("classes", classes, 0, len(biases) - 1)] = OUTPUT_BIAS
        self._emulator.write("output", "bias_mantissa", biases)

    def trace(self) -> Trace:
        """The run so far, if `record` is True."""
        return self._emulator.trace()

    def close(self) -> None:
        self._emulator.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _show(self, image: Any, ticks: int) -> Array:
        pixels, shape = np.asarray(image), self._layers.shape
        if pixels.shape != shape or pixels.dtype != np.uint8:
            raise StimulusError(
                f"an image must be uint8 with shape {shape}, not {pixels.dtype} with {pixels.shape}"
            )
        self._emulator.write("pixels", "bias_mantissa", pixel_levels(pixels).reshape(-1))
        return self._phase(ticks)

    def _phase(self, ticks: int) -> Array:
        self._emulator.reset()
        return self._emulator.count(ticks)["output"]


class Classifier(_Chip):
    """The forward path alone. `network` is an ordinary network.

    With `record`, True or a path, everything goes in one trace.
    """

    def __init__(
        self,
        layers: Layers,
        *,
        phase_length: int = DEFAULT_PHASE_LENGTH,
        record: bool | PathLike = False,
    ) -> None:
        self._ticks = integer("phase_length", phase_length, 1, MAX_TEST_TICKS)
        super().__init__(layers, forward_network(layers), record)

    def counts(self, image: Any) -> Array:
        """Each output's spikes in one phase."""
        return self._show(image, self._ticks)

    def predict(self, image: Any) -> int:
        """The output with most spikes, and of those the one with the highest voltage."""
        counts = self.counts(image)
        return int(np.lexsort((self._emulator.read("output", "v"), counts))[-1])


class Learner(_Chip):
    """Both paths, and the learning engine on the dense layers.

    `seed` draws the feedback weights and the rounding. A run that was stopped goes on exactly from
    its `layers` and its number of `samples_learned`.
    """

    def __init__(
        self,
        layers: Layers,
        *,
        feedback: str = "dfa",
        phase_length: int = DEFAULT_PHASE_LENGTH,
        rate_exponent: int = DEFAULT_RATE_EXPONENT,
        tuning: str = "plain",
        seed: int = 0,
        samples_learned: int = 0,
        record: bool | PathLike = False,
    ) -> None:
        self._rule = Rule(
            feedback=feedback, phase_length=phase_length, rate_exponent=rate_exponent, tuning=tuning
        )
        super().__init__(layers, learning_network(layers, self._rule, checked_seed(seed)), record)
        if integer(
            "samples_learned", samples_learned, 0, MAX_TICK // (2 * self._rule.phase_length)
        ):
            tick = 2 * self._rule.phase_length * samples_learned
            self._emulator.restore(evolve(self._emulator.snapshot(), tick=tick))
        # The rule's clock strikes in tick 0, and from here on in the last tick of each sample.
        self._emulator.count(1)

    @property
    def layers(self) -> Layers:
        """With the dense weights that the chip has now."""
        pairs = zip(dense_names(self._layers), self._layers.dense, strict=True)
        dense = [self._emulator.read(f"to-{name}", "w").reshape(old.shape) for name, old in pairs]
        return evolve(self._layers, dense=dense)

    def learn(self, image: Any, label: int) -> tuple[Array, Array]:
        """Both phases, of which the last tick updates. Returns the outputs' spikes in each."""
        label = integer("label", label, 0, self._layers._classes - 1, StimulusError)
        free = self._show(image, self._rule.phase_length)
        self._emulator.write("label", "bias_mantissa", LABEL_BIAS, label)
        taught = self._phase(self._rule.phase_length)
        self._emulator.write("label", "bias_mantissa", 0, label)
        return free, taught

    def slow_down(self, factor: int) -> None:
        """Learn more slowly: this many wrong output spikes now make one error spike."""
        spikes = integer("factor", factor, 1, MAX_SLOWDOWN)
        thresholds = loss_thresholds(self._layers, spikes)
        self._emulator.write("loss", "threshold_mantissa", thresholds)
