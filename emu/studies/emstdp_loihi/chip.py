"""The host's part: it writes biases, resets between phases, and counts spikes."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from attrs import evolve

from emu.core.columns import Array, integer, integers
from emu.core.errors import NetworkError, StimulusError
from emu.core.io.files import PathLike
from emu.host.check import check
from emu.host.presenter import Presenter
from emu.loihi import Network
from emu.studies.emstdp_loihi import wiring
from emu.studies.emstdp_loihi.layers import Layers, pixel_levels
from emu.studies.emstdp_loihi.wiring import DEFAULT_PHASE_LENGTH, Rule

MAX_SLOWDOWN = 16
MAX_TEST_TICKS = 4096

_DISABLING_BIAS = -4096


class _Chip:
    def __init__(self, layers: Layers, network: Network, record: bool | PathLike) -> None:
        self.network, self._layers = network, layers
        self.emulator = Presenter(network, threads=1, record=record)

    def check(self) -> int:
        """The cores that the network takes. It is an error if it does not fit one Loihi."""
        if not (report := check(self.network)).fits:
            raise NetworkError(f"the network does not fit Loihi: {report.violations[0]}")
        return report.usage["cores"].used

    def enable(self, classes: Sequence[int] | Array) -> None:
        """Silence the outputs of all other classes, which then neither answer nor learn."""
        biases = np.full(self._layers.classes, _DISABLING_BIAS)
        biases[integers("classes", classes, 0, len(biases) - 1)] = wiring.OUTPUT_BIAS
        self.emulator.write("output", "bias_mantissa", biases)

    def close(self) -> None:
        self.emulator.close()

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
        self.emulator.write("pixels", "bias_mantissa", pixel_levels(pixels).reshape(-1))
        return self._phase(ticks)

    def _phase(self, ticks: int) -> Array:
        self.emulator.reset()
        return self.emulator.count(ticks)["output"]


class Classifier(_Chip):
    """The forward path alone. `network` is an ordinary network, and `emulator` runs it.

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
        super().__init__(layers, wiring.forward_network(layers), record)

    def counts(self, image: Any) -> Array:
        """Each output's spikes in one phase."""
        return self._show(image, self._ticks)

    def predict(self, image: Any) -> int:
        """The output with most spikes, and of those the one with the highest voltage."""
        counts = self.counts(image)
        return int(np.lexsort((self.emulator.read("output", "v"), counts))[-1])


class Learner(_Chip):
    """Both paths, and the learning engine on the dense layers.

    `seed` draws the feedback weights and the rounding. A run that was stopped goes on exactly from
    its `layers` and its number of `samples_learned`.
    """

    def __init__(
        self,
        layers: Layers,
        rule: Rule | None = None,
        *,
        seed: int = 0,
        samples_learned: int = 0,
        record: bool | PathLike = False,
    ) -> None:
        self.rule = rule or Rule()
        super().__init__(layers, wiring.learning_network(layers, self.rule, seed), record)
        if samples_learned:
            tick = 2 * self.rule.phase_length * samples_learned
            self.emulator.restore(evolve(self.emulator.snapshot(), tick=tick))
        # The rule's clock strikes in tick 0, and from here on in the last tick of each sample.
        self.emulator.count(1)

    @property
    def layers(self) -> Layers:
        """With the dense weights that the chip has now."""
        pairs = zip(wiring.dense_names(self._layers), self._layers.dense, strict=True)
        dense = [self.emulator.read(f"to-{name}", "w").reshape(old.shape) for name, old in pairs]
        return evolve(self._layers, dense=dense)

    def learn(self, image: Any, label: int) -> tuple[Array, Array]:
        """Both phases, of which the last tick updates. Returns the outputs' spikes in each."""
        label = integer("label", label, 0, self._layers.classes - 1, StimulusError)
        free = self._show(image, self.rule.phase_length)
        self.emulator.write("label", "bias_mantissa", wiring.LABEL_BIAS, label)
        taught = self._phase(self.rule.phase_length)
        self.emulator.write("label", "bias_mantissa", 0, label)
        return free, taught

    def slow_down(self, factor: int) -> None:
        """Learn more slowly: this many wrong output spikes now make one error spike."""
        spikes = integer("factor", factor, 1, MAX_SLOWDOWN)
        thresholds = wiring.loss_thresholds(self._layers, spikes)
        self.emulator.write("loss", "threshold_mantissa", thresholds)
