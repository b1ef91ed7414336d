"""The learning network, written out by hand for one hidden layer, and so far quicker to run.

It takes the chip's integer steps and random draws, and so learns the emulator's weights. It does
not model a register's overflow, which takes 16 thresholds of input in one tick.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.kernels.jit import announcing_compilation, cached, inline, outline
from emu.kernels.simd import bits, count_bits, get, load, lowest_bit, put, store, where
from emu.loihi import Connection, Network, draws
from emu.studies.emstdp_loihi.features import LANES
from emu.studies.emstdp_loihi.layers import LARGEST_MANTISSA, Layers
from emu.studies.emstdp_loihi.network import (
    ERROR_THRESHOLD,
    HIDDEN_BIAS,
    HIDDEN_THRESHOLD,
    LABEL_DELAY_TICKS,
    OUTPUT_BIAS,
    OUTPUT_THRESHOLD,
    PAUSED_TICKS,
    TUNINGS,
    Rule,
)

_LEAST_MANTISSA = -256
# A change is a sum of 128ths, and a weight's step is 2.
_FRACTION_BITS, _DRAWN_BITS = 7, 8
# Rows of a layer's state: its own, those of its error neurons, and what comes in the next tick.
_V, _COUNT, _SPIKED, _POSITIVE, _NEGATIVE, _ERROR, _PUSH, _ARRIVING = range(8)
_STATE_ROWS = 8


class _Constants(NamedTuple):
    ticks: int
    hidden: int
    classes: int
    gated: bool
    label_period: int
    label_inhibition: int
    hidden_push: int
    output_push: int
    hidden_exponent: int
    output_exponent: int
    hidden_key: int
    output_key: int


class Shortcut:
    """Stands in for a `Learner` that has this `network`."""

    def __init__(
        self,
        layers: Layers,
        network: Network,
        rule: Rule,
        samples_learned: int,
        find_spikes: Callable[[bytes], Array],
    ) -> None:
        if len(layers.dense) != 2:
            raise EmuError(f"--shortcut takes one hidden layer, not {len(layers.dense) - 1}")
        self._layers, self._find_spikes, self._learned = layers, find_spikes, samples_learned
        first, second = (_padded(matrix.T) for matrix in layers.dense)
        self._weights = first, second
        (classes, hidden), gated = layers.dense[1].shape, rule.feedback == "fa"
        link = cast(Connection, network.part("loss-to-hidden1" + "-errors" * gated))
        feedback = np.zeros((4 * classes, 4 * hidden), np.int64)
        feedback[link.pre, link.post] = link.weight << link.weight_exponent
        # The positive channel's somas, which follow their gates.
        to_hidden = slice(1, 2 * hidden, 2) if gated else slice(hidden)
        self._feedback = _padded(feedback[1 : 2 * classes : 2, to_hidden])
        tuning, names = TUNINGS[rule.tuning], [each.name for each in network.connections]
        streams = (
            names.index(name) * draws.STREAMS_PER_PART for name in ("to-hidden1", "to-output")
        )
        seed = draws.signed(network.seed)
        self._constants = _Constants(
            rule.phase_length,
            hidden,
            classes,
            gated,
            tuning.label_period_ticks,
            tuning.label_inhibition[rule.feedback],
            *(
                mantissa << exponent
                for mantissa, exponent in (tuning.hidden_push, tuning.output_push)
            ),
            *map(rule.exponent, ("hidden1", "output")),
            *(draws.stream_key(seed, stream + draws.FIRST_RULE_STREAM) for stream in streams),
        )
        self._slowdown = 1
        with announcing_compilation("the shortcut"):
            # With no label both phases are alike, so this changes no weight.
            blank = find_spikes(bytes(np.zeros(layers.shape, np.uint8)))
            _learn(blank, *self._weights, self._feedback, self._constants, -1, 1, 0)

    @property
    def layers(self) -> Layers:
        pairs = zip(self._weights, self._layers.dense, strict=True)
        return evolve(
            self._layers, dense=[new.T[: len(old)].astype(np.int64) for new, old in pairs]
        )

    def slow_down(self, factor: int) -> None:
        self._slowdown = factor

    def learn(self, image: Array, label: int) -> tuple[Array, Array]:
        self._learned += 1
        spikes, constants = self._find_spikes(image.tobytes()), self._constants
        lesson = int(label), self._slowdown, 2 * constants.ticks * self._learned
        return _learn(spikes, *self._weights, self._feedback, constants, *lesson)

    def close(self) -> None:
        pass


def _padded(matrix: Array) -> Array:
    return np.ascontiguousarray(np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % LANES)]), np.int32)


@inline
def _add_row(total: Array, row: int, matrix: Array, source: int, factor: int) -> None:
    width = matrix.shape[1]
    for lane in range(0, width, LANES):
        at = row * width + lane
        store(
            total, at, load(total, at, LANES) + load(matrix, source * width + lane, LANES) * factor
        )


@outline
def _step_outputs(
    hidden: Array, output: Array, feedback: Array, c: Any, wanted: int, slowdown: int
) -> None:
    """With a `slowdown` of 0 the loss neurons' gates are shut."""
    for k in range(c.classes):
        error = (k == wanted) - output[_SPIKED, k]
        low, high = output[_POSITIVE, k] + error, output[_NEGATIVE, k] - error
        too_low, too_high = 0 < slowdown <= low, 0 < slowdown <= high
        output[_POSITIVE, k], output[_NEGATIVE, k] = low * (1 - too_low), high * (1 - too_high)
        v = output[_V, k] + output[_ARRIVING, k] + OUTPUT_BIAS
        fires, sign = int(v > OUTPUT_THRESHOLD), int(too_low) - int(too_high)
        output[_V, k], output[_SPIKED, k] = v * (1 - fires), fires
        output[_COUNT, k] += fires
        output[_ARRIVING, k] = sign * c.output_push
        if sign:
            _add_row(hidden, _ARRIVING, feedback, k, sign)


@outline
def _step_hidden(
    hidden: Array, output: Array, drive: Array, tick: int, weights: Array, c: Any, bias: int
) -> None:
    width = hidden.shape[1]
    for at in range(0, width, LANES):
        v = load(hidden, _V * width + at, LANES) + load(drive, tick * width + at, LANES)
        v = v + load(hidden, _PUSH * width + at, LANES) + bias
        zero, push = v & 0, load(hidden, _ARRIVING * width + at, LANES)
        store(hidden, _ARRIVING * width + at, zero)
        count = load(hidden, _COUNT * width + at, LANES)
        if c.gated:
            error = load(hidden, _ERROR * width + at, LANES)
            store(hidden, _ERROR * width + at, push)
            low = load(hidden, _POSITIVE * width + at, LANES) + error
            high = load(hidden, _NEGATIVE * width + at, LANES) - error
            too_low = (low > ERROR_THRESHOLD) & (count > 0)
            too_high = (high > ERROR_THRESHOLD) & (count > 0)
            store(hidden, _POSITIVE * width + at, where(too_low, zero, low))
            store(hidden, _NEGATIVE * width + at, where(too_high, zero, high))
            push = where(too_low, c.hidden_push, zero) - where(too_high, c.hidden_push, zero)
        store(hidden, _PUSH * width + at, push)
        fires = v > HIDDEN_THRESHOLD
        store(hidden, _V * width + at, where(fires, zero, v))
        store(hidden, _COUNT * width + at, where(fires, count + 1, count))
        word = bits(fires)
        while word and at + lowest_bit(word) < c.hidden:
            _add_row(output, _ARRIVING, weights, at + lowest_bit(word), 1)
            word &= word - 1


@outline
def _update(weights: Array, sources: Array, changes: Array, exponent: int, key: int) -> None:
    """Equation 5.12, rounded stochastically."""
    for target in range(len(changes)):
        change = get(changes, target)
        size, step = abs(change) << (_FRACTION_BITS + exponent), 2 * np.sign(change)
        for source in range(len(sources) if change else 0):
            whole, rest = divmod(size * get(sources, source), 1 << _DRAWN_BITS)
            drawn = draws.mix(key ^ (target * len(sources) + source)) & ((1 << _DRAWN_BITS) - 1)
            at = source * weights.shape[1] + target
            weight = get(weights, at) + step * (whole + (drawn < rest))
            put(weights, at, min(max(weight, _LEAST_MANTISSA), LARGEST_MANTISSA))


@cached
def _learn(
    spikes: Array,
    to_hidden: Array,
    to_output: Array,
    feedback: Array,
    c: Any,
    label: int,
    slowdown: int,
    last_tick: int,
) -> tuple[Array, Array]:
    drive = np.zeros((c.ticks, to_hidden.shape[1]), np.int32)
    features = np.zeros(len(spikes), np.int32)
    for source in range(len(spikes)):
        word = spikes[source]
        features[source] = count_bits(word)
        while word:
            _add_row(drive, lowest_bit(word), to_hidden, source, 1)
            word &= word - 1
    hidden = np.zeros((2, _STATE_ROWS, to_hidden.shape[1]), np.int32)
    output = np.zeros((2, _STATE_ROWS, to_output.shape[1]), np.int32)
    for phase in range(2):
        taught, below, above = phase == 1 and label >= 0, hidden[phase], output[phase]
        for tick in range(c.ticks - PAUSED_TICKS):
            due = taught and tick > LABEL_DELAY_TICKS
            due = due and (tick - LABEL_DELAY_TICKS) % c.label_period == 0
            gates = slowdown if taught and tick >= c.label_period else 0
            _step_outputs(below, above, feedback, c, label if due else -1, gates)
            bias = HIDDEN_BIAS + due * c.label_inhibition
            _step_hidden(below, above, drive, tick, to_output, c, bias)
    counts, answers = hidden[:, _COUNT, : c.hidden].copy(), output[:, _COUNT, : c.classes].copy()
    keys = draws.mix(c.hidden_key ^ last_tick), draws.mix(c.output_key ^ last_tick)
    _update(to_hidden, features, counts[1] - counts[0], c.hidden_exponent, keys[0])
    _update(to_output, counts[1], answers[1] - answers[0], c.output_exponent, keys[1])
    return answers[0], answers[1]
