"""From an image, and its label, to input spikes."""

import math

import numpy as np

from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.core.stimulus import Stimulus
from emu.floats import Network
from emu.studies.normad.network import (
    FINEST_STEP_MS,
    LEAK_NS,
    MEMBRANE_MS,
    REFRACTORY_MS,
    THRESHOLD_MV,
)

_BLACK_PA, _PER_LEVEL_PA = 2700.0, 101.2
_TEACHER_START_MS, _TEACHER_PERIOD_MS = 10.0, 3.5


def pixel_trains(steps: int) -> Array:
    """[grey level, step of 0.1 ms]: whether the input neuron of such a pixel fires."""
    # The authors' clock, in seconds. Its rounding makes a refractory time 29 or 30 steps long.
    count = np.arange(steps)
    clock = np.where(count < 500, count * 1e-4, (0.1 - 1e-4) - (999 - count) * 1e-4)
    goal = (_BLACK_PA + _PER_LEVEL_PA * np.arange(256)) / LEAK_NS
    share = FINEST_STEP_MS / MEMBRANE_MS
    trains, v, last = np.zeros((256, steps), bool), np.zeros(256), np.zeros(256)
    for step, now in enumerate(clock):
        v += share * (1 - share / 2) * (goal - v)
        v[now - last < REFRACTORY_MS / 1000] = 0
        trains[:, step] = fired = v > THRESHOLD_MV
        last[fired] = now
    return trains


def ticks_of(presentation_ms: float, step_ms: float) -> int:
    ticks = round(presentation_ms / step_ms)
    if not math.isclose(ticks * step_ms, presentation_ms):
        raise EmuError(
            f"a presentation of {presentation_ms:g} ms is not a whole number of "
            f"{step_ms:g} ms steps"
        )
    return ticks


class Encoder:
    """The input neurons always run at 0.1 ms, once; a longer tick gathers their spikes."""

    def __init__(self, network: Network, presentation_ms: float) -> None:
        step_ms = network.step_ms
        self.ticks = ticks_of(presentation_ms, step_ms)
        self._layout = network.input_layout
        fine = round(step_ms / FINEST_STEP_MS)
        trains = pixel_trains(self.ticks * fine).reshape(256, self.ticks, fine)
        self.trains: Array = np.logical_or.reduce(trains, axis=2)
        # Rounded up, as a neuron cannot fire again in the tick that ends its refractory time.
        start, period = (math.ceil(ms / step_ms) for ms in (_TEACHER_START_MS, _TEACHER_PERIOD_MS))
        self.wanted = np.zeros(self.ticks, bool)
        self.wanted[start::period] = True

    def stimulus(self, image: Array, label: int | None = None) -> Stimulus:
        """With a label, the teacher asks that output for a regular train."""
        levels = image.ravel()
        lines = np.flatnonzero(levels)
        trains = self.trains[levels[lines]]
        if label is not None:
            lines = np.append(lines, self._layout.start("teacher") + label)
            trains = np.vstack([trains, self.wanted])
        tick, line = np.divmod(np.flatnonzero(trains.T), max(len(lines), 1))
        return Stimulus(
            layout=self._layout, tick=tick, address=lines[line], value=np.ones_like(tick)
        )
