"""A model's own equations in floats, node by node. It shares no wiring with the chip's network."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from emu.core.columns import Array
from emu.netlist.layers import Dynamics, whole_delays
from emu.port.nir.model import Model


class Path:
    """The stateless nodes before a node. Call it once a step, with what each sender last sent."""

    def __init__(self, model: Model, name: str) -> None:
        self._wiring, self._name = model.wiring, name
        self.sources, self._nodes = model.wiring.behind(model.graph.feeders[name])
        self._delays = {
            each: whole_delays(delay, float(model.tick))[0].astype(np.int64)
            for each in self._nodes
            if np.any(delay := model.wiring.operators[each].delay)
        }
        self._past = {n: deque[Array](maxlen=int(d.max()) + 1) for n, d in self._delays.items()}

    def __call__(self, sent: Mapping[str, Array]) -> Array:
        values = {name: sent[name] for name in self.sources}
        for name in self._nodes:
            values[name] = self._wiring.operators[name](self._wiring.summed(name, values))
            if name in self._delays:
                values[name] = self._delayed(name, values[name])
        return self._wiring.summed(self._name, values)

    def _delayed(self, name: str, now: Array) -> Array:
        past, delays, late = self._past[name], self._delays[name], np.zeros_like(now)
        past.appendleft(now)
        for delay in np.unique(delays[delays < len(past)]):
            late[:, delays == delay] = past[delay][:, delays == delay]
        return late


class FloatRun:
    """Many samples at once. `sent` and `voltage` are by node, as samples x neurons."""

    def __init__(self, model: Model, samples: int) -> None:
        self._layers = {name: layer.dynamics for name, layer in model.layers.items()}
        self._paths = {name: Path(model, name) for name in model.layers}
        self.voltage = {n: np.tile(each.start, (samples, 1)) for n, each in self._layers.items()}
        self.sent = {name: np.zeros_like(each) for name, each in self.voltage.items()}
        self._current, self._heard = dict(self.sent), dict(self.sent)

    def step(self, inputs: Mapping[str, Array], instead: Mapping[str, Array] | None = None) -> None:
        """With `instead`, each layer hears that from the others, in place of their own output."""
        self._heard.update(inputs)
        for name, dynamics in self._layers.items():
            arrived = self._paths[name](self._heard | {name: self.sent[name]})
            current = self._current[name] * (1 - dynamics.current_loss) + dynamics.gain * arrived
            self._current[name] = current
            self.voltage[name], self.sent[name] = _updated(dynamics, self.voltage[name], current)
            self._heard[name] = (instead or self.sent)[name]


def _updated(dynamics: Dynamics, voltage: Array, current: Array) -> tuple[Array, Array]:
    """The new voltage, and the output."""
    threshold, level = dynamics.threshold, dynamics.reset_level
    reset, was_above = dynamics.reset if dynamics.fires else "none", voltage > threshold
    if reset == "late level":
        voltage = np.where(was_above, level, voltage)
    voltage = voltage * (1 - dynamics.voltage_loss) + current + dynamics.drift
    if reset in ("late subtract", "early subtract"):
        voltage -= was_above * threshold
    if reset == "hold":
        voltage = np.where(was_above, level, voltage)
    if dynamics.fires and dynamics.max_spikes > 1:
        spikes = np.clip(np.floor(voltage / threshold), 0, dynamics.max_spikes)
    else:
        spikes = 1.0 * (
            voltage >= threshold if dynamics.fires_at_threshold else voltage > threshold
        )
    if reset == "level":
        voltage = np.where(spikes, level, voltage)
    if reset in ("subtract", "early subtract"):
        voltage -= (spikes - (reset == "early subtract") * was_above) * threshold
    held = voltage if dynamics.floor is None else np.maximum(voltage, dynamics.floor)
    return held, spikes if dynamics.fires else voltage
