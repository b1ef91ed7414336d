"""NormAD's training without the emulator, which would repeat the fixed layers in every epoch.

An image's hidden spikes are computed once, and an update needs the eligibilities only in the
ticks with an error. The sums run in another order than the emulator's, so the weights agree with
its weights to rounding, and not bit for bit. `test` always runs the emulator.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.floats.bodies.lanes import WIDTH, bits, held, strip, where
from emu.floats.plan import Plan
from emu.kernels.jit import announcing_compilation, cached, inline
from emu.kernels.simd import get, lowest_bit
from emu.studies.normad.encoding import Encoder
from emu.studies.normad.network import (
    FILTERS_PA,
    HIDDEN,
    LATERAL_PA,
    MAP_SIDE,
    SIDE,
    THRESHOLD_MV,
    describe,
    learning_rule,
)

_FILTERS = len(FILTERS_PA)
_LEVELS = 256
# A spike adds nothing to an eligibility in its own tick, but its three parts may leave this much.
_ROUNDING = 1e-12


class HiddenSpikes(NamedTuple):
    active: Array  # The neurons that fire at all.
    places: Array  # Each spike's place in `active`, in the order of the ticks.
    per_tick: Array


class Shortcut:
    def __init__(self, classes: int, step_ms: float, presentation_ms: float) -> None:
        network = describe(np.zeros((HIDDEN, classes)), step_ms, learning_rule(1, presentation_ms))
        plan, encoder = Plan(network), Encoder(network, presentation_ms)
        self._layer = layer = plan.populations[-1:]
        self._wanted = encoder.wanted
        slow, fast = layer["synaptic_decay"][0], layer["rising_decay"][0]
        own = plan.links["eligibility_decay"].max()
        ages = np.arange(encoder.ticks + 1)
        # What one spike leaves in an eligibility is a sum of three exponentials.
        self._decays = np.array([[slow], [fast], [own]]) ** ages
        shares = [slow / (slow - own), -fast / (fast - own)]
        self._responses = np.array([*shares, -sum(shares)])[:, None] * self._decays
        response = (self._decays[0] - self._decays[1])[:-1]
        self._currents = np.hstack([np.convolve(t, response)[: len(t)] for t in encoder.trains])
        self._filters = np.pad(FILTERS_PA.T, [(0, 0), (0, WIDTH - _FILTERS)]).ravel()
        most_spikes = HIDDEN * (encoder.ticks // (int(layer["refractory"][0]) + 1) + 1)
        self._found = np.empty((most_spikes, 2), np.uint16)
        with announcing_compilation("NormAD's training"):
            blank = self.hidden_spikes(np.zeros((SIDE, SIDE), np.uint8))
            self.present(blank, np.zeros((HIDDEN, classes)), 0, 1.0)

    def hidden_spikes(self, image: Array) -> HiddenSpikes:
        starts = image.ravel().astype(np.int64) * len(self._wanted)
        count = _fire_hidden(starts, self._currents, self._filters, self._layer, self._found)
        return HiddenSpikes(*_by_tick(self._found[:count], len(self._wanted)))

    def present(self, spikes: HiddenSpikes, weight: Array, label: int, rate: float) -> Array:
        """The outputs' counts. With a rate above 0, `weight` then changes in place."""
        fired = _fire_outputs(*spikes, weight, self._layer)
        if rate:
            teacher = self._wanted, int(label)
            _descend(*spikes, weight, fired, *teacher, rate, self._decays, self._responses)
        return np.bincount(fired[:, 1], minlength=weight.shape[1])


@inline
def _stepped(v: Any, current: Any, resting: Any, layer: Any) -> Any:
    v = v * layer.decay + current * (layer.gain * layer.resistance)
    return where(resting, 0.0, where(v < 0.0, 0.0, v))


@inline
def _three(values: Array, first: int) -> tuple[int, int, int]:
    return values[first], values[first + 1], values[first + 2]


@inline
def _row(filters: Array, row: int, currents: Array, starts: tuple[int, ...], tick: int) -> Any:
    first = 3 * row * WIDTH
    return (
        filters[strip(first)] * currents[np.uint64(starts[0] + tick)]
        + filters[strip(first + WIDTH)] * currents[np.uint64(starts[1] + tick)]
        + filters[strip(first + 2 * WIDTH)] * currents[np.uint64(starts[2] + tick)]
    )


@partial(cached, fastmath={"contract"}, _nrt=False)
def _fire_hidden(
    starts: Array, currents: Array, filters: Array, layers: Array, found: Array
) -> int:
    """List each spike's tick and neuron. A strip of lanes holds the filters of one patch.

    A pixel's current in each tick lies in `currents`, from its place in `starts` on.
    """
    layer, ticks, count = held(layers[0]), currents.size // _LEVELS, 0
    for patch in range(MAP_SIDE * MAP_SIDE):
        corner = patch // MAP_SIDE * SIDE + patch % MAP_SIDE
        top, middle = _three(starts, corner), _three(starts, corner + SIDE)
        bottom = _three(starts, corner + 2 * SIDE)
        v = free_from = filters[strip(0)] * 0.0
        tick = 0 if max(top + middle + bottom) else ticks
        while tick < ticks:
            word = 0
            # With no store in this loop, the filters stay in registers.
            while not word and tick < ticks:
                current = (
                    _row(filters, 0, currents, top, tick)
                    + _row(filters, 1, currents, middle, tick)
                    + _row(filters, 2, currents, bottom, tick)
                )
                v = _stepped(v, current, free_from > np.float64(tick), layer)
                word, tick = bits(v > THRESHOLD_MV), tick + 1
            free_from = where(v > THRESHOLD_MV, np.float64(tick + layer.refractory), free_from)
            while word:
                found[count, 0], found[count, 1] = tick - 1, patch * _FILTERS + lowest_bit(word)
                word, count = word & (word - 1), count + 1
    return count


@cached
def _by_tick(found: Array, ticks: int) -> tuple[Array, Array, Array]:
    per_tick, fires = np.zeros(ticks, np.uint16), np.zeros(HIDDEN, np.int64)
    for spike in range(len(found)):
        per_tick[found[spike, 0]] += 1
        fires[found[spike, 1]] = 1
    place, ends = np.cumsum(fires) - 1, np.cumsum(per_tick)
    places = np.empty(len(found), np.uint16)
    for spike in range(len(found)):
        ends[found[spike, 0]] -= 1
        places[ends[found[spike, 0]]] = place[found[spike, 1]]
    return np.nonzero(fires)[0].astype(np.uint16), places, per_tick


@cached
def _fire_outputs(
    active: Array, places: Array, per_tick: Array, weight: Array, layers: Array
) -> Array:
    """Each spike's tick and output."""
    layer, classes = held(layers[0]), weight.shape[1]
    width = -(-classes // WIDTH) * WIDTH
    rows = np.zeros(len(active) * width)
    for place in range(len(active)):
        for output in range(classes):
            rows[place * width + output] = weight[active[place], output]
    slow, fast, v = np.zeros(width), np.zeros(width), np.zeros(width)
    free_from, fired = np.zeros(width), np.empty((len(per_tick) * classes, 2), np.int64)
    first = count = inhibitors = 0
    for tick in range(len(per_tick)):
        stop, before, now = first + per_tick[tick], count, np.float64(tick)
        for lane in range(0, width, WIDTH):
            at = strip(lane)
            has_just_fired = free_from[at] == now + layer.refractory
            charge = (np.float64(inhibitors) - where(has_just_fired, 1.0, 0.0)) * LATERAL_PA
            for spike in range(first, stop):
                charge = charge + rows[strip(get(places, spike) * width + lane)]
            slow[at] = slow[at] * layer.synaptic_decay + charge
            fast[at] = fast[at] * layer.rising_decay + charge
            v[at] = _stepped(v[at], slow[at] - fast[at], free_from[at] > now, layer)
            word = bits(v[at] > THRESHOLD_MV)
            while word:
                output = lane + lowest_bit(word)
                fired[count, 0], fired[count, 1] = tick, output
                free_from[output] = now + layer.refractory + 1
                word, count = word & (word - 1), count + 1
        first, inhibitors = stop, count - before
    return fired[:count]


@partial(cached, fastmath={"reassoc"})
def _descend(
    active: Array,
    places: Array,
    per_tick: Array,
    weight: Array,
    fired: Array,
    wanted: Array,
    label: int,
    rate: float,
    decays: Array,
    responses: Array,
) -> None:
    size, classes = len(active), weight.shape[1]
    slow, fast, own = np.zeros(size), np.zeros(size), np.zeros(size)
    eligibility, change = np.zeros(size), np.zeros((classes, size))
    errors, erred = np.zeros(classes), np.zeros(classes, np.bool_)
    row = spike = known = 0  # The traces hold the spikes of the ticks before `known`.
    for tick in range(len(per_tick)):
        if not wanted[tick] and (row == len(fired) or fired[row, 0] > tick):
            continue
        errors[:] = 0
        errors[label] = wanted[tick]
        while row < len(fired) and fired[row, 0] == tick:
            errors[fired[row, 1]] -= 1
            row += 1
        a, b, c = decays[:, tick + 1 - known]
        for place in range(size):
            slow[place], fast[place], own[place] = slow[place] * a, fast[place] * b, own[place] * c
        for earlier in range(known, tick + 1):
            age = tick - earlier
            a, b, c = responses[0, age], responses[1, age], responses[2, age]
            for _ in range(per_tick[earlier]):
                cell, spike = get(places, spike), spike + 1
                slow[cell], fast[cell], own[cell] = slow[cell] + a, fast[cell] + b, own[cell] + c
        known, squares = tick + 1, 0.0
        for place in range(size):
            eligibility[place] = slow[place] + fast[place] + own[place]
            squares += eligibility[place] * eligibility[place]
        for output in range(classes):
            if errors[output] and squares > _ROUNDING:
                step, erred[output] = errors[output] * rate / np.sqrt(squares), True
                for place in range(size):
                    change[output, place] += step * eligibility[place]
    for output in range(classes):
        for place in range(size if erred[output] else 0):
            weight[active[place], output] += change[output, place]
