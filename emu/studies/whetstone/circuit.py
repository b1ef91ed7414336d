"""Neurons and synapses in the conversion's own terms, and version 1: one synapse per product.

Thresholds here are inclusive, and a latency is the ticks from a spike to its arrival.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from emu import danna2
from emu.core import wiring
from emu.core.columns import Array
from emu.core.network import Input
from emu.studies.whetstone.layers import Dense, Layer, Pooling, Shape

START = "start"


class Values(NamedTuple):
    """Binary values: each is a neuron of the group, which fires at its tick if the value is 1."""

    group: str
    ticks: Array


class Circuit:
    def __init__(self) -> None:
        self._thresholds: dict[str, Array] = {}
        self._synapses: dict[tuple[str, str], list[list[Array]]] = defaultdict(list)

    def add(self, name: str, shape: Shape = (1,), threshold: Any = 1) -> Array:
        """A group; returns its neurons' indices in this shape."""
        self._thresholds[name] = np.broadcast_to(threshold, shape).reshape(-1)
        return indices(shape)

    def join(
        self, source: str, pre: Any, target: str, post: Any, *, weight: Any = 1, latency: Any = 1
    ) -> None:
        """Synapses, from arrays that broadcast together. Those of weight 0 are left out."""
        columns = np.broadcast_arrays(*map(np.atleast_1d, (pre, post, weight, latency)))
        if (kept := columns[2] != 0).any():
            self._synapses[source, target].append([column[kept] for column in columns])

    def network(self, chip: str, driven: dict[str, str]) -> danna2.Network:
        """`driven` maps each input to the group that it feeds, line by line."""
        # DANNA2 fires above its threshold, and a synapse takes a tick more than its delay.
        less = int(chip == "danna2")
        groups = {
            name: danna2.Group(name=name, size=len(threshold), threshold=threshold - less)
            for name, threshold in self._thresholds.items()
        }
        inputs = [Input(name=name, size=groups[group].size) for name, group in driven.items()]
        connections = [danna2.one_to_one(each, driven[each.name], 1) for each in inputs]
        for (source, target), parts in self._synapses.items():
            pre, post, weight, latency = map(np.concatenate, zip(*parts, strict=True))
            connections.append(
                danna2.Connection(
                    source=source,
                    target=target,
                    pre=pre,
                    post=post,
                    weight=weight,
                    delay=latency - less,
                )
            )
        return danna2.Network(
            chip=chip,
            inputs=tuple(inputs),
            groups=tuple(groups.values()),
            connections=tuple(connections),
        )


def indices(shape: Shape) -> Array:
    return np.arange(math.prod(shape), dtype=np.int32).reshape(shape)


def lifted(thresholds: Array) -> tuple[Array, Array]:
    """Thresholds of at least 1, and the charge that makes up for it.

    A neuron is tested only when something arrives, so one at or below 0 would miss a blank input.
    """
    raised = np.maximum(thresholds, 1)
    return raised, raised - thresholds


def unit_thresholds(layer: Layer, shape: Shape) -> Array:
    """Of each output, flat, for an input of this shape."""
    outputs = math.prod(layer._output_shape(shape))
    if isinstance(layer, Pooling):
        return np.ones(outputs)
    return layer._thresholds.repeat(outputs // len(layer._thresholds))


def products(layer: Layer, shape: Shape) -> tuple[Array, Array, Array]:
    """The flat input, the flat output and the weight of every product that a layer adds up."""
    if isinstance(layer, Pooling):
        pre = layer._windows(indices(shape)).reshape(-1)
        return pre, np.arange(pre.size) // layer.side**2, np.ones(pre.size)
    ones = np.ones(layer.weights.shape, np.int64)
    if isinstance(layer, Dense):
        found = wiring.dense(ones)
    else:
        found = wiring.convolution(ones, shape, 1, layer._padding, 1, keep_zeros=True)
    return found.pre, found.post, layer.weights.reshape(-1)[found.entry]


def add_version_1(circuit: Circuit, name: str, layer: Layer, given: Values) -> Values:
    """Each unit hears all its sources in the tick after the last of them."""
    shape = given.ticks.shape
    if isinstance(layer, Pooling):
        ticks = layer._windows(given.ticks).max(axis=-1) + 1
    else:
        ticks = np.full(layer._output_shape(shape), given.ticks.max() + 1)
    due = ticks.reshape(-1)
    thresholds, lift = lifted(unit_thresholds(layer, shape))
    units = circuit.add(name, due.shape, thresholds)
    pre, post, weight = products(layer, shape)
    latency = due[post] - given.ticks.reshape(-1)[pre]
    circuit.join(given.group, pre, name, post, weight=weight, latency=latency)
    circuit.join(START, 0, name, units, weight=lift, latency=due)
    return Values(name, ticks)
