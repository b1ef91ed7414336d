"""A batch on CUDA: many runs of one network in each launch."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.engine import NO_SPIKES, Events, Spikes
from emu.core.indexing import order_of
from emu.core.network import Network
from emu.rules.cells import FIRST_FAULT


def run_samples(
    engine: Any, network: Network, ticks: int, inputs: Events, ends: Array
) -> Spikes | None:
    """Each run starts from the engine's state, and has the rows `ends[run]:ends[run + 1]`.

    The spikes come run by run. None if a rule left its range, which a single run then explains.
    """
    parts, most = [NO_SPIKES], engine.machine.most_samples(engine.state)
    for first in range(0, len(ends) - 1, most):
        part = _side_by_side(engine, network, ticks, inputs, ends[first : first + most + 1])
        if part is None:
            return None
        parts.append(part)
    return Spikes.join(parts)


def _side_by_side(
    engine: Any, network: Network, ticks: int, inputs: Events, ends: Array
) -> Spikes | None:
    samples, (when, line, value) = len(ends) - 1, inputs.rows(ends[0], ends[-1])
    address = np.repeat(np.arange(samples), np.diff(ends)) * network.input_layout.total + line
    wide = Events(*(each[order_of(when)] for each in (when, address, value)))
    parts, tick = [NO_SPIKES], 0
    with engine.machine.sampling(engine.state, samples) as copies:
        while tick < ticks:
            parts.append(engine.advance(tick, ticks - tick, wide.between(tick, ticks)))
            tick += len(parts[-1].counts)
        if "cells" in copies and copies["cells"].copy_to_host()[:, FIRST_FAULT].any():
            return None
    counts, fired, values = Spikes.join(parts)
    sample, neuron = np.divmod(fired, network.group_layout.total)
    order = order_of(sample)
    moments = sample.astype(np.int64) * ticks + np.repeat(np.arange(ticks), counts)
    counts = np.bincount(moments, minlength=samples * ticks)
    return Spikes(counts, neuron[order], None if values is None else values[order])
