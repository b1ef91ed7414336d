"""Small integrate-and-fire networks, and input for them."""

import numpy as np

import emu
from emu.core.stimulus import Reset


def network(neurons, synapses=(), fed=((0, 0, 1, 0),), chip="risp", **params):
    """One group `n`. Synapses, and those from the input `in`, are (pre, post, weight, delay)."""

    def connection(source, rows):
        columns = np.array(rows, np.int64).reshape(-1, 4).T
        fields = dict(zip(("pre", "post", "weight", "delay"), columns, strict=True))
        return {"source": source, "target": "n"} | fields

    return emu.load(
        {
            "chip": chip,
            "params": params,
            "inputs": [{"name": "in", "size": max(row[0] for row in fed) + 1}],
            "groups": [{"name": "n", "size": len(neurons["threshold"])} | neurons],
            "connections": [connection("in", fed), connection("n", synapses)],
        }
    )


def noise(source, ticks, seed=0, rate=0.4, resets=()):
    raster = np.random.default_rng(seed).random((ticks, source.input_layout.total)) < rate
    tick, address = np.nonzero(raster)
    actions = tuple(map(Reset, resets))
    return emu.Stimulus(
        layout=source.input_layout,
        tick=tick,
        address=address,
        value=1,
        actions=actions,
        ticks=ticks,
    )
