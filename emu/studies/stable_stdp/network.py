"""Shrestha's network: Poisson pixels, a soft winner-take-all layer, and a taught output layer."""

from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.floats import Connection, Group, Network, StableSTDP
from emu.studies.settings import option

_LEARNING_THRESHOLD, _THRESHOLD_NOISE = 900, 10
_RECALL_THRESHOLD, _SOFT_INHIBITION = 250, 170
_OUTPUT_THRESHOLD = 6
_TEACHER_WEIGHT = 1e6
# The hidden layer's spikes a tick between which the limiters keep it, and their weight.
_LOWEST_RATE, _HIGHEST_RATE, _LIMITER_WEIGHT = 0.15, 0.5, 40


@frozen(kw_only=True)
class Settings:
    neurons: int = option(100, "Hidden neurons.", low=1, high=10_000)
    rule: str = option("exp", "The STDP rule.", choices=("exp", "2p", "q2ps"))
    wta: str = option("soft", "The hidden layer's winner-take-all.", choices=("soft", "hard"))
    taught_images: int = option(10_000, "Training images that teach the output layer.", low=1)
    label_images: int = option(3000, "Training images that label the hidden neurons.", low=1)


def hidden_layer(weights: Array, *, soft: bool, rule: StableSTDP | None = None) -> Network:
    """While it learns, its thresholds are random, and high enough for a few spikes an image."""
    fields: dict[str, Any] = {"threshold": _RECALL_THRESHOLD, "inhibition": "reset"}
    if rule:
        fields |= {"threshold": _LEARNING_THRESHOLD, "threshold_noise": _THRESHOLD_NOISE}
    if soft:
        step = _LEARNING_THRESHOLD if rule else _SOFT_INHIBITION
        fields |= {"inhibition": "each", "inhibition_step": step}
    hidden = Group(name="hidden", size=weights.shape[1], model="if", single_winner=True, **fields)
    return Network(
        groups=(Group(name="pixels", size=len(weights), model="poisson"), hidden),
        connections=(Connection(source="pixels", target="hidden", weight=weights, rule=rule),),
    )


def with_teacher(network: Network, rule: StableSTDP, classes: int) -> Network:
    """A teacher's spike fires its output neuron, whatever the hidden layer says."""
    weights = np.zeros((network.part("hidden").size, classes))
    return _extended(
        network,
        [
            Group(name="teacher", size=classes, model="regular"),
            _output(classes, _TEACHER_WEIGHT / 2),
        ],
        Connection(source="hidden", target="output", weight=weights, rule=rule),
        Connection(source="teacher", target="output", weight=_TEACHER_WEIGHT * np.eye(classes)),
    )


def with_output(network: Network, weights: Array) -> Network:
    connection = Connection(source="hidden", target="output", weight=weights)
    return _extended(network, [_output(weights.shape[1], _OUTPUT_THRESHOLD)], connection)


def _output(classes: int, threshold: float) -> Group:
    hard: dict[str, Any] = {"inhibition": "reset", "single_winner": True}
    return Group(name="output", size=classes, model="if", threshold=threshold, **hard)


def normalised(network: Network) -> Network:
    """Two limiters compare the hidden layer's spikes with a steady current."""
    size = network.part("hidden").size

    def limiter(name: str, current: float) -> Group:
        return Group(name=name, size=1, model="if", current=current, floor=0)

    def all_to_all(source: str, target: str, weight: float, shape: tuple[int, int]) -> Connection:
        return Connection(source=source, target=target, weight=np.full(shape, weight))

    return _extended(
        network,
        [limiter("upper", -_HIGHEST_RATE), limiter("lower", _LOWEST_RATE), limiter("exciter", 0)],
        all_to_all("hidden", "upper", 1, (size, 1)),
        all_to_all("upper", "hidden", -_LIMITER_WEIGHT, (1, size)),
        all_to_all("hidden", "lower", -1, (size, 1)),
        all_to_all("lower", "exciter", 2, (1, 1)),
        all_to_all("exciter", "hidden", _LIMITER_WEIGHT, (1, size)),
    )


def _extended(network: Network, groups: list[Group], *connections: Connection) -> Network:
    return network.replace(
        groups=[*network.groups, *groups], connections=[*network.connections, *connections]
    )
