"""The LSTM's modules as TrueNorth blocks: clocks, store-and-release neurons, and products."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emu.core.errors import NetworkError
from emu.truenorth import Block, Pins
from emu.truenorth.fit import MAX_WEIGHT
from emu.truenorth.network import AXONS, NEURONS

# A pulse's way from a clock to its axons, which leaves time for two levels of splitters.
CLOCK_DELAY_TICKS = 3

_POSITIVE, _NEGATIVE, _STORE, _RELEASE = range(4)


class Clock(Block):
    """The outputs "store" and "release", for neurons that release `ticks` ticks from `start` on.

    The tick after a store has a further pulse on "release", the precharge, which lifts the
    potential off its floor so that it can take negative spikes too.
    """

    def __init__(self, period: int, start: int, ticks: int) -> None:
        super().__init__("clock")
        store = start + ticks
        first_spikes = (np.array([store, store + 1, start]) - 1 - CLOCK_DELAY_TICKS) % period
        _, counters = self.crossbar(
            np.zeros((1, 3)), leak=1, threshold=period, initial_potential=period - 1 - first_spikes
        )
        axons, pulses = self.crossbar(np.eye(2), weight_0=1)
        self.connect(counters, axons[[0, 1, 1]])
        self.output("store", pulses[:1])
        self.output("release", pulses[1:])


class Outlet(NamedTuple):
    """One way to release a stored sum S: a neuron for each unit, or if `signed` one for each sign.

    With `noise_bits` n it fires with probability (S + offset) / 2^n in each tick, for the random
    threshold's range is 2^n - 1. Without, it sends a burst of S spikes.
    """

    signed: bool
    noise_bits: int | None = None
    offset: Any = 0


class StoreAndRelease(Block):
    """Neurons that silently sum their input between a store pulse and a release pulse.

    The input "x" is (2 signs, `fan_in`, `units`), a spike counts `gain`, and a line has at most
    `most_spikes`. Each outlet is an output, (units) or (2 signs, units).
    """

    def __init__(
        self,
        units: int,
        outlets: Mapping[str, Outlet],
        *,
        fan_in: int,
        most_spikes: int,
        gain: int = 1,
    ) -> None:
        super().__init__("store-and-release")
        lines = self.input("x", 2, fan_in, units)
        store, release = self.input("store", 1), self.input("release", 1)
        signs = [(each, sign) for each in outlets.values() for sign in (1, -1)[: 1 + each.signed]]
        offsets = np.stack([np.broadcast_to(sign * o.offset, units) for o, sign in signs], axis=1)
        # One pulse lifts a neuron further than any sum can move it, so a store is silent and whole.
        reach = gain * fan_in * most_spikes + int(np.abs(offsets).max())
        release_axons = -(-reach // MAX_WEIGHT)
        pulse = -(-reach // release_axons)
        lift = pulse * release_axons
        store_axons = 3 * release_axons + 1
        clock_types = np.repeat([_STORE, _RELEASE], [store_axons, release_axons])
        step = min((AXONS - clock_types.size) // (2 * fan_in), NEURONS // len(signs))
        if step < 1:
            raise NetworkError(
                f"sums of up to {reach:,} need {clock_types.size} of a core's axons for clocks; "
                "shorten the phase, or lower the largest sum or the biases"
            )
        is_burst = np.array([each.noise_bits is None for each, _ in signs])
        # A linear reset subtracts the threshold, so a burst neuron releases at 0 with threshold 1.
        floor = np.where(is_burst, -2 * lift, 0)
        fields = {
            "weight_0": np.array([sign * gain for _, sign in signs]),
            "weight_1": np.array([-sign * gain for _, sign in signs]),
            "threshold": floor + 2 * lift + 1 - offsets,
            "threshold_noise_bits": np.array([each.noise_bits or 0 for each, _ in signs]),
            "reset_mode": np.where(is_burst, "linear", "saturate"),
            "negative_threshold": -floor,
            "initial_potential": floor + lift,
        }
        by_neuron: dict[str, Any] = {
            name: np.broadcast_to(v, offsets.shape) for name, v in fields.items()
        }
        parts = []
        for some in (slice(start, start + step) for start in range(0, units, step)):
            count = len(offsets[some])
            own = np.tile(np.repeat(np.eye(count), len(signs), axis=1), (2 * fan_in, 1))
            axons, neurons = self.crossbar(
                np.concatenate([own, np.ones((clock_types.size, own.shape[1]))]),
                axon_type=[*np.repeat([_POSITIVE, _NEGATIVE], fan_in * count), *clock_types],
                weight_2=-MAX_WEIGHT,
                weight_3=pulse,
                negative_saturate=True,
                **{name: values[some].ravel() for name, values in by_neuron.items()},
            )
            self.connect(lines[..., some], axons[: len(own)].reshape(2, fan_in, count))
            self.connect(store, axons[len(own) : -release_axons], delay=0)
            self.connect(release, axons[-release_axons:], delay=0)
            parts.append(neurons.reshape(count, len(signs)))
        by_unit, column = Pins.join(parts), 0
        for name, outlet in outlets.items():
            columns = np.array([[column], [column + 1]]) if outlet.signed else column
            self.output(name, by_unit[np.arange(units), columns])
            column += 1 + outlet.signed


class Product(Block):
    """The output "y" is "gate" (units) AND "x" (2 signs, units), in the same tick.

    The rates multiply if one of the two is stochastic.
    """

    def __init__(self, units: int) -> None:
        super().__init__("product")
        axons, neurons = self.crossbar(
            [[1, 0], [0, 1], [1, 1]], copies=units, weight_0=1, leak=-1, negative_saturate=True
        )
        by_sign = np.arange(units), np.arange(2)[:, None]
        self.connect(self.input("x", 2, units), axons[by_sign])
        self.connect(self.input("gate", units), axons[:, 2])
        self.output("y", neurons[by_sign])
