import numpy as np
import pytest

import emu
from tests.gpu.agreement import assert_backends_agree


@pytest.mark.parametrize(("chip", "rate"), [("danna2", 0.0003), ("danna2", 0.05), ("risp", 0.01)])
def test_three_threads_give_what_the_reference_gives(chip, rate):
    rng, size = np.random.default_rng(0), 13_000
    pre, lines = np.repeat(np.arange(size), 6), np.arange(size)
    own = {"leak": 1, "refractory": rng.integers(0, 3, size)} if chip == "danna2" else {}
    loop = {"pre": pre, "post": rng.integers(0, size, pre.size)}
    loop |= {"weight": rng.integers(-7, 8, pre.size), "delay": rng.integers(1, 16, pre.size)}
    network = emu.danna2.Network(
        chip=chip,
        params={"min_potential": -7, "fire_like_ravens": chip == "risp"},
        inputs=[{"name": "in", "size": size}],
        groups=[{"name": "a", "size": size, "threshold": rng.integers(5, 12, size), **own}],
        connections=[
            {"source": "in", "target": "a", "pre": lines, "post": lines[::-1], "weight": 22},
            {"source": "a", "target": "a", **loop},
        ],
    )
    assert emu.Emulator(network, threads=3)._driver.engine._team.size == 3
    stimulus = emu.Stimulus.from_raster(network, rng.random((300, size)) < rate).window(0, 300)
    assert assert_backends_agree(network, stimulus, 1, threads=3) > 1000
