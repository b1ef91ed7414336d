"""A model on a chip file of its own, whose fixed-point neurons follow the library's equations.

A layer has one scale for its state, a power of two. It has a port for each of its sources, and
each neuron's weights onto a port have a step of their own, which the port's gain undoes.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.errors import NetworkError, at, show
from emu.core.limits import MAX_DELAY_TICKS
from emu.netlist.layers import (
    NOISE,
    Built,
    Drive,
    FloatLayer,
    Kernel,
    Layer,
    Trained,
    largest,
    loss_errors,
    whole_delays,
)
from emu.port.nir import rule

MAX_INPUT = (1 << 15) - 1
# The largest threshold has at least 16 bits, and leaves room for a voltage four times as large.
_LEAST_THRESHOLD, _GREATEST_THRESHOLD = 1 << 16, 1 << 29
_GAIN_BITS, _LONGEST_SHIFT = 24, 32
# What the scale of the next layer allows for, from a neuron that can fire many times in a step.
_USUAL_SPIKES = 4
# A matrix with fewer than one weight in this many is listed.
_SPARSEST = 8


class _Sent(NamedTuple):
    """A sender's spike of value `scale` stands for 1, and none is beyond `limit`.

    `usual` is a bound on what it stands for.
    """

    scale: float
    limit: int
    usual: float


class _Link(NamedTuple):
    """Weights from one source. Each has a `row`: a neuron, or a convolution's filter."""

    source: str
    weight: Array
    row: Array
    rows: int
    wiring: Drive | Kernel

    def by_neuron(self, values: Array, size: int) -> Array:
        return np.repeat(values, size // self.rows)


class Build:
    def __init__(self, model: Trained, library: str, weight_bits: int) -> None:
        self.model, self.senders, self.library = model, model.senders, library
        input_range = model.input_range
        self.top = (1 << weight_bits - 1) - 1
        scale = 1.0 if input_range is None else _power_of_two(MAX_INPUT / input_range)
        self.sent = dict.fromkeys(model.inputs.names, _Sent(scale, MAX_INPUT, input_range or 1))
        for name, layer in model.layers.items():
            most = layer.dynamics.max_spikes
            if layer.dynamics.fires:
                self.sent[name] = _Sent(1, most, min(most, _USUAL_SPIKES))
        self.models: dict[str, dict[str, Any]] = {}
        self.connections: list[dict[str, Any]] = []
        changes = [
            f"weights have {weight_bits} bits, with a step for each neuron or filter; "
            f"state has {rule.STATE_BITS} bits, and saturates; all layers are crossed in one tick"
        ]
        self.built = Built(
            content={}, layers={}, input_scale=scale, weight_errors={}, changes=changes
        )

    def finished(self) -> Built:
        links, scales, groups = {}, {}, []
        for name, layer in self.model.layers.items():
            with at(f"node {show(name)}"):
                links[name] = list(self._links(layer))
                scales[name] = self._scale(name, layer, links[name])
        for name, layer in self.model.layers.items():
            with at(f"node {show(name)}"):
                groups.append(self._group(name, layer, links[name], scales[name]))
        delays = [0, max((int(np.max(c["delay"], initial=1)) for c in self.connections), default=1)]
        chip = {
            "format": "emu-chip",
            "version": 1,
            "name": f"{self.library}-fixed-point",
            "synapses": {
                "weight": [-self.top, self.top],
                "delay": delays,
                "input_delay": delays,
                "input_value": [-MAX_INPUT, MAX_INPUT],
            },
            "models": self.models,
        }
        self.built.content.update(chip=chip, groups=groups, connections=self.connections)
        return self.built

    def _links(self, layer: FloatLayer) -> Iterator[_Link]:
        kernels, drive = layer.synapses(_is_dense)
        for each in kernels:
            yield _Link(each.source, each.weight, each.filters, each.form.kernel_shape[0], each)
        places, pre = self.senders.split(drive.pre)
        for place in np.unique(places):
            own = Drive._make(column[places == place] for column in drive._replace(pre=pre))
            yield _Link(self.senders.names[place], own.weight, own.post, len(layer.bias), own)

    def _scale(self, name: str, layer: FloatLayer, links: list[_Link]) -> float:
        """One at which v cannot saturate, unless that leaves the threshold too few bits."""
        dynamics, size = layer.dynamics, len(layer.bias)
        most_input = np.abs(layer.bias)
        for link in links:
            # A voltage that is fed back has no bound yet.
            usual = self.sent[link.source].usual if link.source in self.sent else 1
            most_input = most_input + usual * link.by_neuron(_row_sums(link, link.weight), size)
        most_step = most_input * np.abs(dynamics.gain) + np.abs(dynamics.drift)
        levels = [
            dynamics.start,
            dynamics.reset_level,
            0 if dynamics.floor is None else dynamics.floor,
        ]
        level = max(largest(np.asarray(each)) for each in levels)
        threshold = largest(dynamics.threshold) * dynamics.fires
        if not math.isfinite(reach := largest(most_step * dynamics.memory) + level + threshold):
            raise NetworkError("its weights times its gain are too large for a float")
        scale = rule.WORD[1] / reach if reach else 1
        if threshold:
            scale = max(scale, 2 * _LEAST_THRESHOLD / threshold)
        # Parameters must fit, whatever becomes of the state.
        fixed = max(threshold, level, largest(layer.bias * dynamics.gain), largest(dynamics.drift))
        scale = _power_of_two(min(scale, _GREATEST_THRESHOLD / fixed if fixed else scale))
        if not dynamics.fires:
            self.sent[name] = _Sent(scale, -rule.WORD[0], reach)
        return scale

    def _group(
        self, name: str, layer: FloatLayer, links: list[_Link], scale: float
    ) -> dict[str, Any]:
        dynamics, size = layer.dynamics, len(layer.bias)
        loss_one, ports, tally = 1 << rule.LOSS_BITS, list[rule.Port](), _Tally()
        ideal = {
            "bias": layer.bias * dynamics.gain * scale,
            "drift": dynamics.drift * scale,
            "voltage_loss": dynamics.voltage_loss * loss_one,
            "current_loss": dynamics.current_loss * loss_one,
            "threshold": dynamics.threshold * scale,
            "reset_level": dynamics.reset_level * scale,
            "floor": (0 if dynamics.floor is None else dynamics.floor) * scale,
        }
        for link in links:
            port = "input" if not ports else f"input{len(ports) + 1}"
            whole, step = _quantised(link, self.top)
            sent = self.sent[link.source]
            gain = link.by_neuron(step, size) * dynamics.gain * scale / sent.scale
            shift, gain_bits = _shift_and_bits(largest(gain))
            sum_bits = (int(largest(_row_sums(link, whole))) * sent.limit).bit_length()
            ports.append(rule.Port(port, shift, gain_bits, sum_bits))
            ideal[f"{port}_gain"] = gain * 2.0**shift
            tally.add(link, whole, step, np.abs(dynamics.gain))
            self.connections.append(self._connection(name, link, whole, tally) | {"port": port})
        if not ports:
            ports, ideal["input_gain"] = [rule.Port("input", 0, 0, 0)], 0
        table = rule.model_of(dynamics, ports)
        values = {key: np.rint(ideal[key]).astype(np.int64) for key in table["parameters"]}
        if dynamics.max_spikes > 1 and dynamics.fires:
            values["threshold"] = np.maximum(values["threshold"], 1)
        unit = largest(dynamics.threshold) * dynamics.fires or tally.heaviest or 1
        errors = {"weight": tally.worst / unit} | {
            key: largest(values[key] - ideal[key]) / scale / unit
            for key in ("bias", "threshold")
            if key in values
        }
        errors |= loss_errors(dynamics, loss_one)
        self._report(name, layer, scale, errors, tally)
        group = {"name": name, "size": size, "model": self._named(layer, table)}
        start = np.rint(dynamics.start * scale).astype(np.int64)
        return group | values | ({"initial": {"v": start}} if start.any() else {})

    def _connection(self, name: str, link: _Link, whole: Array, tally: "_Tally") -> dict[str, Any]:
        is_loop = self.senders.place(link.source) >= self.senders.place(name)
        ends, shared = {"source": link.source, "target": name}, link.wiring
        if isinstance(shared, Kernel):
            tally.synapses += shared.form.synapse_count
            return ends | shared.fields(whole) | {"delay": int(is_loop)}
        delay, error = whole_delays(shared.delay, self.model.tick_seconds)
        if largest(delay) >= MAX_DELAY_TICKS:
            raise NetworkError(
                f"the delay from {show(link.source)} must be below {MAX_DELAY_TICKS:,} ticks, "
                f"not {delay.max():,.0f}"
            )
        kept = whole != 0
        tally.synapses += int(kept.sum())
        tally.delay_error = max(tally.delay_error, error)
        synapses = shared.pre, shared.post, whole, delay.astype(np.int64) + is_loop
        keys = "pre", "post", "weight", "delay"
        return ends | {key: column[kept] for key, column in zip(keys, synapses, strict=True)}

    def _named(self, layer: FloatLayer, table: dict[str, Any]) -> str:
        """Layers with the same rule share a model."""
        name = next((name for name, own in self.models.items() if own == table), None)
        name = name or f"{layer.kind.lower()}{len(self.models) + 1}"
        self.models[name] = table
        return name

    def _report(
        self, name: str, layer: FloatLayer, scale: float, errors: dict[str, float], tally: "_Tally"
    ) -> None:
        built = self.built
        built.changes.append(f"layer {show(name)}: {layer.dynamics}")
        if tally.zeros:
            built.changes.append(
                f"layer {show(name)}: {tally.zeros:,} of its {tally.weights:,} weights round to 0"
            )
        built.weight_errors[name] = tally.error / (tally.total or 1)
        built.layers[name] = Layer(
            kind=layer.kind,
            neurons=len(layer.bias),
            synapses=tally.synapses,
            lag=0,
            scale=scale,
            errors={key: e * (e > NOISE) for key, e in errors.items()}
            | {"delay": tally.delay_error},
        )


class _Tally:
    """What became of one layer's weights, in units of its voltage."""

    synapses = weights = zeros = 0
    total = error = worst = heaviest = delay_error = 0.0

    def add(self, link: _Link, whole: Array, step: Array, gain: Array) -> None:
        gain = gain.reshape(link.rows, -1).max(axis=1)[link.row]
        ideal, error = (
            np.abs(link.weight) * gain,
            np.abs(whole * step[link.row] - link.weight) * gain,
        )
        self.weights += int(np.count_nonzero(link.weight))
        self.zeros += int(np.count_nonzero(link.weight) - np.count_nonzero(whole))
        self.total, self.error = self.total + float(ideal.sum()), self.error + float(error.sum())
        self.worst, self.heaviest = (
            max(self.worst, largest(error)),
            max(self.heaviest, largest(ideal)),
        )


def _is_dense(kernel: Kernel) -> bool:
    weights = int(np.count_nonzero(kernel.weight))
    return not kernel.form.is_matrix or weights * _SPARSEST >= kernel.weight.size


def _power_of_two(most: float) -> float:
    return 2.0 ** min(math.floor(math.log2(most)), 1000)


def _row_sums(link: _Link, weights: Array) -> Array:
    return np.bincount(link.row, np.abs(weights), link.rows)


def _quantised(link: _Link, top: int) -> tuple[Array, Array]:
    """The whole weights, and each row's step.

    The step is the finest that holds the row, or else the next power of two, if that rounds less.
    So weights such as 1 and 1/4 stay exact, and ties with a threshold stay ties.
    """
    heaviest = np.zeros(link.rows)
    np.maximum.at(heaviest, link.row, np.abs(link.weight))
    finest = np.where(heaviest > 0, heaviest, heaviest.max(initial=0) or 1) / top
    steps = np.array([2 ** np.ceil(np.log2(finest)), finest])
    ratios = link.weight / steps[:, link.row]
    errors = np.array([_row_sums(link, np.rint(each) - each) for each in ratios]) * steps
    step = np.where(errors[0] <= errors[1] + NOISE * finest, *steps)
    return np.rint(link.weight / step[link.row]).astype(np.int64), step


def _shift_and_bits(gain: float) -> tuple[int, int]:
    """A shift that gives the largest gain 16 bits or more. Whole bytes let layers share a rule."""
    bits = math.frexp(gain)[1]
    shift = min(max((_GAIN_BITS - bits) // 8 * 8, 0), _LONGEST_SHIFT)
    return shift, max(_GAIN_BITS, bits)
