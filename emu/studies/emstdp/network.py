"""A network of integrate-and-fire neurons that learns by EMSTDP."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from attrs import frozen

from emu.core.columns import Array, choice, integers
from emu.core.errors import EmuError, FileError, NetworkError
from emu.core.reals import real, real_matrix, reals
from emu.kernels.jit import announcing_compilation
from emu.kernels.simd import BLOCK, LIST_SLACK, aligned_copy, aligned_zeros
from emu.studies.emstdp import kernel
from emu.studies.emstdp.kernel import THRESHOLD
from emu.studies.models import Model
from emu.studies.settings import checked_seed, from_options, option

FEEDBACKS = ("symmetric", "fa", "dfa")
MAX_NEURONS = 1 << 14
MAX_PHASE_LENGTH = 1000
MAX_LEARNING_RATE = 4.0
# In thresholds. With more, a tick's input could pass the kernel's 32 bits.
LARGEST_WEIGHT, LARGEST_INPUT = 64.0, 1000.0

FULL_RATE = 0.5
_BIAS_RATE = 0.1
_FIRST_BIAS = 0.02
_MOST_SQUARED_RATES = 4.0
_CHUNK = 500


@frozen(kw_only=True)
class Dynamics:
    phase_length: int = option(100, "Ticks in a phase.", low=1, high=MAX_PHASE_LENGTH)
    target_rate: float = option(0.5, "The right class's spikes a tick.", low=0.01, high=1)
    error_threshold: float = option(
        0.1, "Of hidden error neurons, in forward thresholds.", low=0.001, high=100
    )
    gamma: float = option(0.25, "A hidden error spike's push, likewise.", low=0.001, high=8)
    output_gamma: float = option(0.5, "An output error spike's push.", low=0.001, high=8)
    reset: str = option(
        "subtract", "What a spike does to a forward neuron.", choices=("subtract", "zero")
    )
    replay: bool = option(
        True, "Start the second phase from rest, with the first one's input spikes."
    )


class SpikingMlp:
    """Each matrix is targets x sources. Weights and biases are in thresholds (a tick).

    With "fa" and "dfa", `seed` also draws the fixed feedback weights. The `options` are
    phase_length, target_rate, error_threshold, gamma, output_gamma, reset and replay.
    """

    sizes: tuple[int, ...]

    def __init__(
        self,
        weights: Sequence[Any],
        biases: Sequence[Any] | None = None,
        *,
        feedback: str = "symmetric",
        seed: int = 0,
        **options: Any,
    ) -> None:
        matrices, vectors = _checked(weights, biases)
        self._feedback = choice("feedback", feedback, FEEDBACKS)
        self._dynamics, self._seed = from_options(Dynamics, options), checked_seed(seed)
        self.sizes = (matrices[0].shape[1], *map(len, matrices))
        self._samples_learned = 0
        forward = [_packed(matrix) for matrix in matrices]
        back = [_packed(matrix) for matrix in self._feedback_matrices(matrices)]
        by_address = [_padded(np.rint(v * THRESHOLD)) for v in (np.zeros(self.sizes[0]), *vectors)]
        self._layers = kernel.Layers(
            starts=np.cumsum([0, *map(len, by_address)]),
            sizes=np.array(self.sizes),
            weight_starts=np.cumsum([0, 0, *map(len, forward)]),
            feedback_starts=np.cumsum([0, 0, *map(len, back)]),
            weights=aligned_copy(np.concatenate(forward), np.int32),
            feedback=aligned_copy(np.concatenate([*back, np.zeros(BLOCK)]), np.int32),
            biases=aligned_copy(np.concatenate(by_address), np.int32),
        )
        self._state = _state(self._layers.starts, self._dynamics.phase_length)

    @classmethod
    def random(cls, sizes: Sequence[int], *, seed: int = 0, **options: Any) -> Self:
        """Untrained, with Gaussian weights of variance 1 / sources. `sizes` include the input."""
        random = np.random.default_rng([checked_seed(seed), 0])
        shapes = list(pairwise(integers("sizes", sizes, 1, MAX_NEURONS).tolist()))
        weights = [random.normal(0, below**-0.5, (own, below)) for below, own in shapes]
        # Random feedback points the wrong way until the outputs' weights have aligned with it.
        if options.get("feedback", "symmetric") != "symmetric" and weights:
            weights[-1][:] = 0
        biases = [np.full(own, _FIRST_BIAS) for _, own in shapes]
        return cls(weights, biases, seed=seed, **options)

    @classmethod
    def from_model(cls, model: Model, **options: Any) -> Self:
        """With the model's phase length and reset, unless the options give others."""
        model._require("emstdp")
        weights, biases = model._field("weights"), model._field("biases")
        if not isinstance(weights, list) or not isinstance(biases, list):
            raise FileError("the model's weights and biases must be lists, with an array a layer")
        stored = {name: model._field(name) for name in ("phase_length", "reset")}
        network = cls(weights, biases, **stored | options)
        model._check_outputs(network.sizes[-1])
        return network

    @property
    def weights(self) -> list[Array]:
        starts, matrices = self._layers.weight_starts, []
        for layer, (below, own) in enumerate(pairwise(self.sizes), 1):
            blocks = self._layers.weights[starts[layer] : starts[layer + 1]]
            matrices.append(
                blocks.reshape(-1, below, BLOCK).swapaxes(1, 2).reshape(-1, below)[:own]
            )
        return [matrix / THRESHOLD for matrix in matrices]

    @property
    def biases(self) -> list[Array]:
        places = zip(self._layers.starts[1:], self.sizes[1:], strict=False)
        return [self._layers.biases[start : start + size] / THRESHOLD for start, size in places]

    def learn(self, inputs: Any, labels: Any, *, learning_rate: float) -> Array:
        """One update a sample, in order. Returns the answers given before each update."""
        intensities = self._checked_inputs(inputs)
        classes = integers("labels", labels, 0, self.sizes[-1] - 1, length=len(intensities))
        rate = real("learning_rate", learning_rate, 0, MAX_LEARNING_RATE)
        answers = self._present(intensities, classes, rate, [self._seed, 2, self._samples_learned])
        self._samples_learned += len(classes)
        try:
            _checked(self.weights, self.biases)
        except NetworkError as error:
            raise EmuError(f"learning has diverged, so lower its rate: {error}") from None
        return _winners(answers)

    def counts(self, inputs: Any) -> Array:
        """The outputs' spikes in one phase, for rows of intensities in 0..1."""
        return self._infer(inputs)[:, 0]

    def predict(self, inputs: Any) -> Array:
        """The output with most spikes, and of those the one with the highest potential."""
        return _winners(self._infer(inputs))

    def _hidden_counts(self, inputs: Array, labels: Array) -> tuple[Array, Array]:
        """[sample, neuron] of the first hidden layer, in each phase. Nothing is learned."""
        layer = slice(self._layers.starts[1], self._layers.starts[1] + self.sizes[1])
        counts = np.zeros((2, len(inputs), self.sizes[1]), np.int64)
        for n in range(len(inputs)):
            self._present(inputs[n : n + 1], labels[n : n + 1], 0.0, [self._seed, 2, n])
            counts[:, n] = self._state.free_counts[layer], self._state.counts[layer]
        return counts[0], counts[1]

    def _infer(self, inputs: Any) -> Array:
        intensities = self._checked_inputs(inputs)
        return self._present(intensities, np.full(len(intensities), -1), 0.0, [self._seed, 3])

    def _checked_inputs(self, inputs: Any) -> Array:
        intensities = real_matrix("inputs", inputs, 0, 1)
        if (length := intensities.shape[1]) != self.sizes[0]:
            raise NetworkError(f"each input must have {self.sizes[0]} values, not {length}")
        return intensities

    def _present(self, intensities: Array, labels: Array, rate: float, seed: list[int]) -> Array:
        dynamics, ticks = self._dynamics, self._dynamics.phase_length
        rule = kernel.Rule(
            phase_length=int(ticks),
            direct=self._feedback == "dfa",
            symmetric=self._feedback == "symmetric",
            replay=dynamics.replay,
            subtract=dynamics.reset == "subtract",
            step=rate * THRESHOLD / ticks**2,
            most_activity=_MOST_SQUARED_RATES * ticks**2,
            bias_count=round(_BIAS_RATE * ticks),
            target_count=round(dynamics.target_rate * ticks),
            error_threshold=round(dynamics.error_threshold * THRESHOLD),
            hidden_nudge=round(dynamics.gamma * THRESHOLD),
            output_nudge=round(dynamics.output_gamma * THRESHOLD),
        )
        random, scale = np.random.default_rng(seed), FULL_RATE * (1 << kernel.RATE_BITS)
        answers = np.zeros((len(labels), 2, self.sizes[-1]), np.int64)
        with announcing_compilation("the EMSTDP kernel"):
            for first in range(0, len(labels), _CHUNK):
                part = slice(first, first + _CHUNK)
                rates = _padded((intensities[part] * scale).astype(np.int32))
                randoms = random.integers(1 << 32, size=rates.shape, dtype=np.uint32).view(np.int32)
                given = rates, randoms, labels[part].astype(np.int64), answers[part]
                kernel.present(self._layers, self._state, rule, *given)
        return answers

    def _feedback_matrices(self, weights: list[Array]) -> list[Array]:
        if self._feedback == "symmetric":
            return [matrix.T for matrix in weights[1:]]
        random, matrices = np.random.default_rng([self._seed, 1]), []
        for own, above in pairwise(self.sizes[1:]):
            sources = self.sizes[-1] if self._feedback == "dfa" else above
            matrix = random.normal(0, own**-0.5, (own, sources))
            # A silent output errs in one direction only, so errors have a mean. A row that did not
            # sum to zero would drive its neuron to silence or saturation.
            matrices.append(matrix - matrix.mean(axis=1, keepdims=True) * (sources > 1))
        return matrices


def _checked(
    weights: Sequence[Any], biases: Sequence[Any] | None
) -> tuple[list[Array], list[Array]]:
    limits = -LARGEST_WEIGHT, LARGEST_WEIGHT
    matrices = [real_matrix(f"weights[{n}]", each, *limits) for n, each in enumerate(weights)]
    biases = [0.0] * len(matrices) if biases is None else biases
    if not matrices or len(biases) != len(matrices):
        raise NetworkError(
            "there must be a matrix and a bias for each of one or more layers, "
            f"not {len(matrices)} and {len(biases)}"
        )
    for number, matrix in enumerate(matrices):
        sources = len(matrices[number - 1]) if number else matrix.shape[1]
        if matrix.shape[1] != sources:
            raise NetworkError(
                f"weights[{number}] must have {sources} columns, not {matrix.shape[1]}"
            )
        reach = np.abs(matrix).sum(axis=1).max()
        real(f"a row's sum of magnitudes in weights[{number}]", reach, 0, LARGEST_INPUT)
    pairs = enumerate(zip(biases, matrices, strict=True))
    return matrices, [
        reals(f"biases[{n}]", bias, -8, 8, len(matrix)) for n, (bias, matrix) in pairs
    ]


def _padded(values: Array) -> Array:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % BLOCK)])


def _packed(matrix: Array) -> Array:
    by_source = _padded(np.rint(matrix.T * THRESHOLD))
    return by_source.reshape(len(by_source), -1, BLOCK).swapaxes(0, 1).reshape(-1)


def _state(starts: Array, ticks: int) -> kernel.State:
    total = int(starts[-1])
    sizes = dict.fromkeys(kernel.State._fields, total) | {
        **dict.fromkeys(("fired", "too_low", "too_high"), 2 * total),
        "input_spikes": ticks * starts[1] + LIST_SLACK,
        "input_ends": ticks + 1,
        "input_drive": ticks * (starts[2] - starts[1]),
    }
    arrays = {name: aligned_zeros(size, np.int32) for name, size in sizes.items()}
    return kernel.State(**arrays | {"error_counts": np.zeros((len(starts), 2), np.int64)})


def _winners(answers: Array) -> Array:
    return ((answers[:, 0] << 32) + answers[:, 1]).argmax(axis=1)
