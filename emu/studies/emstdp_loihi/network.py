"""The Loihi networks: the forward path alone, and with the error path and the learning rule."""

import math
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from emu import loihi
from emu.core.columns import Array
from emu.core.errors import NetworkError
from emu.loihi import Connection, Group
from emu.loihi.network import DECAY_ONE, SOMA
from emu.studies.emstdp_loihi.layers import (
    FIRST_WEIGHT_REACH,
    INPUT_THRESHOLD,
    SMOOTHING_TICKS,
    STRIDE,
    Layers,
    feature_shapes,
    uniform_mantissas,
)
from emu.studies.settings import option

FEEDBACKS = ("fa", "dfa")
PHASE_LENGTHS = (16, 32, 64)
DEFAULT_PHASE_LENGTH = 64
DEFAULT_RATE_EXPONENT, LEAST_RATE_EXPONENT = -4, -7
MANTISSA_BITS = 6  # A weight or threshold mantissa of 1 is 64, and so is a bias with this exponent.
HIDDEN_THRESHOLD, OUTPUT_THRESHOLD = 1024, 512
HIDDEN_BIAS, OUTPUT_BIAS = 48, 24
LABEL_BIAS = 1
PAUSED_TICKS = 2

_LARGEST_BIAS_MANTISSA, _LARGEST_BIAS_EXPONENT = 4095, 7
# About as long as the forward path takes to answer, so that waiting for it is not an error.
LABEL_DELAY_TICKS = 10
_LOSS_WEIGHT = 2
ERROR_THRESHOLD = 128
_DIRECT_EXPONENT = 1
_SILENCE = (-256, 6)


class Tuning(NamedTuple):
    """The constants of the error path, of which the thesis gives none."""

    label_period_ticks: int
    first_weight_reach: int
    feedback_reach: int
    # Mantissa and exponent of an error spike's push.
    hidden_push: tuple[int, int]
    output_push: tuple[int, int]
    # The rule reads a hidden neuron's pushed count, which follows the error. So the outputs'
    # weights drift along the feedback, and with many errors they must learn more slowly.
    output_halvings: int
    # By feedback, the weight from the label to every hidden neuron. A push can wake a silent
    # neuron but not lower it, so without this all come to fire, and the layer turns linear.
    label_inhibition: dict[str, int]


TUNINGS = {
    "plain": Tuning(3, FIRST_WEIGHT_REACH, 160, (128, 1), (128, 2), 0, {"fa": 0, "dfa": 0}),
    "sparse": Tuning(2, 32, 128, (200, 1), (64, 0), 3, {"fa": -8, "dfa": -14}),
}


@frozen(kw_only=True)
class Rule:
    feedback: str = option(
        "dfa", "Through gated error neurons, or straight to each layer.", choices=FEEDBACKS
    )
    phase_length: int = option(DEFAULT_PHASE_LENGTH, "Ticks in a phase.", choices=PHASE_LENGTHS)
    rate_exponent: int = option(
        DEFAULT_RATE_EXPONENT,
        "The learning rate is 2 to this power.",
        low=LEAST_RATE_EXPONENT,
        high=0,
    )

    tuning: str = option(
        "plain",
        "The error path's constants; sparse starts slower and ends higher.",
        choices=tuple(TUNINGS),
    )

    def exponent(self, layer: str) -> int:
        halvings = TUNINGS[self.tuning].output_halvings if layer == "output" else 0
        return max(self.rate_exponent - halvings, LEAST_RATE_EXPONENT)

    def learning(self, layer: str) -> loihi.Learning:
        """Equation 5.12. The tag counts the target's spikes in both phases, y1 in the second."""
        end = f"u{(2 * self.phase_length).bit_length() - 1}"
        rate = self.exponent(layer)
        return loihi.Learning(
            dw=f"2^{rate + 1}*{end}*y1*x1 - 2^{rate}*{end}*t*x1",
            dt=f"y0 - {end}*t",
            x1_impulse=1,
            y1_impulse=1,
            rounding="stochastic",
        )


def dense_names(layers: Layers) -> list[str]:
    return [*(f"hidden{n}" for n in range(1, len(layers.dense))), "output"]


def loss_thresholds(layers: Layers, spikes: int) -> Array:
    """For the group `loss`, so that a difference of this many spikes makes one error spike."""
    return np.tile([0, _LOSS_WEIGHT * spikes - 1], 2 * layers._classes)


def forward_network(layers: Layers) -> loihi.Network:
    groups, connections = _forward_path(layers, None)
    return loihi.Network(groups=tuple(groups), connections=tuple(connections))


def learning_network(layers: Layers, rule: Rule, seed: int) -> loihi.Network:
    groups, connections = _forward_path(layers, rule)
    tuning = TUNINGS[rule.tuning]
    names, classes = dense_names(layers), layers._classes
    label = Group(
        name="label",
        size=classes,
        threshold_mantissa=tuning.label_period_ticks - 1,
        bias_exponent=MANTISSA_BITS,
    )
    # The update reads a tag that lacks the last tick's spike, so that tick must have none.
    pause = Group(
        name="pause",
        size=1,
        threshold_mantissa=rule.phase_length - 1 - PAUSED_TICKS,
        bias_mantissa=1 << MANTISSA_BITS,
    )
    groups += [label, pause, _error_neurons("loss", classes, _LOSS_WEIGHT - 1)]
    difference = _LOSS_WEIGHT * np.eye(classes, dtype=int)
    connections += [
        _link("label", "loss", _to_channels(difference), delay=LABEL_DELAY_TICKS),
        _link("label", "loss", _to_gates(np.ones_like(difference)), name="label-loss-gates"),
        _link("output", "loss", _to_channels(-difference)),
        _push("loss", "output", classes, *tuning.output_push),
    ]
    for name, matrix in zip(names, layers.dense, strict=True):
        silence = np.full((len(matrix), 1), _SILENCE[0])
        connections.append(_link("pause", name, silence, weight_exponent=_SILENCE[1]))

    random, above, sources = np.random.default_rng([seed, 1]), "loss", classes
    for name, matrix in reversed(list(zip(names[:-1], layers.dense, strict=False))):
        size = len(matrix)
        if inhibition := tuning.label_inhibition[rule.feedback]:
            weights = np.full((size, classes), inhibition)
            connections.append(_link("label", name, weights, delay=LABEL_DELAY_TICKS))
        reach = round(tuning.feedback_reach * math.sqrt(min(1, 10 / sources)))
        feedback = _from_channels(uniform_mantissas(random, reach, (sources, size)).T)
        if rule.feedback == "dfa":
            connections.append(_link("loss", name, feedback, weight_exponent=_DIRECT_EXPONENT))
            continue
        errors = f"{name}-errors"
        groups.append(_error_neurons(errors, size, ERROR_THRESHOLD))
        connections += [
            _link(above, errors, _to_channels(feedback)),
            _link(name, errors, _to_gates(np.eye(size, dtype=int))),
            _push(errors, name, size, *tuning.hidden_push),
        ]
        above, sources = errors, size
    return loihi.Network(groups=tuple(groups), connections=tuple(connections), seed=seed)


def _forward_path(layers: Layers, rule: Rule | None) -> tuple[list[Group], list[Connection]]:
    shapes = feature_shapes(layers.shape, layers.convolutions)
    pixels = Group(
        name="pixels",
        size=math.prod(shapes[0]),
        threshold_mantissa=INPUT_THRESHOLD,
        bias_exponent=MANTISSA_BITS,
    )
    groups, connections = [pixels], []
    for number, each in enumerate(layers.convolutions, 1):
        exponent = _bias_exponent(each.bias)
        group = Group(
            name=f"convolution{number}",
            size=math.prod(shapes[number]),
            threshold_mantissa=each.threshold,
            current_decay=DECAY_ONE // (SMOOTHING_TICKS if number == 1 else 1),
            bias_mantissa=np.repeat(each.bias >> exponent, math.prod(shapes[number][1:])),
            bias_exponent=exponent,
        )
        ends = groups[-1], group, each.kernel, shapes[number - 1]
        connections.append(loihi.convolution(*ends, name=f"to-{group.name}", stride=STRIDE))
        groups.append(group)
    for name, matrix in zip(dense_names(layers), layers.dense, strict=True):
        group = Group(
            name=name,
            size=len(matrix),
            threshold_mantissa=OUTPUT_THRESHOLD if name == "output" else HIDDEN_THRESHOLD,
            bias_mantissa=OUTPUT_BIAS if name == "output" else HIDDEN_BIAS,
            bias_exponent=MANTISSA_BITS,
        )
        learning = rule.learning(name) if rule else None
        connections.append(
            loihi.dense(
                groups[-1], group, matrix, name=f"to-{name}", sign_mode="mixed", learning=learning
            )
        )
        groups.append(group)
    return groups, connections


def _bias_exponent(bias: Array) -> int:
    excess = int(np.abs(bias).max()) // (_LARGEST_BIAS_MANTISSA + 1)
    exponent = min(excess.bit_length(), _LARGEST_BIAS_EXPONENT)
    if (cut := bias[bias % (1 << exponent) != 0]).size:
        raise NetworkError(
            f"beside a bias of {np.abs(bias).max()}, each must be a multiple of {1 << exponent}, "
            f"not {cut[0]}"
        )
    return exponent


def _error_neurons(name: str, size: int, threshold: int) -> Group:
    """The positive channel, then the negative one. Each neuron is a gate, which its first input
    opens until the next reset, and a soma.
    """
    somas = np.arange(1, 4 * size, 2)
    return Group(
        name=name,
        size=4 * size,
        threshold_mantissa=np.tile([0, threshold], 2 * size),
        parent=np.stack([somas, np.full_like(somas, SOMA)], axis=1).reshape(-1),
        join="and",
    )


def _to_channels(matrix: Array) -> Array:
    return np.kron(np.vstack([matrix, -matrix]), [[0], [1]])


def _to_gates(pattern: Array) -> Array:
    return np.kron(np.vstack([pattern, pattern]), [[1], [0]])


def _from_channels(matrix: Array) -> Array:
    return _to_channels(matrix.T).T


def _push(errors: str, target: str, size: int, mantissa: int, exponent: int) -> Connection:
    weights = _from_channels(mantissa * np.eye(size, dtype=int))
    return _link(errors, target, weights, weight_exponent=exponent)


def _link(source: str, target: str, weights: Array, **fields: Any) -> Connection:
    return loihi.sparse(source, target, weights, **{"name": f"{source}-to-{target}"} | fields)
