import numpy as np
import pytest

import emu
from emu.truenorth import tables
from tests.gpu import large_cases
from tests.gpu.agreement import assert_backends_agree


@pytest.mark.parametrize("threads", [1, 3])
def test_parameters_held_as_bytes_give_what_the_reference_gives(threads, monkeypatch):
    monkeypatch.setattr(tables, "_BYTES_IN_CACHE", 0)
    packed = 0
    for seed in range(10):
        network, stimulus = large_cases.truenorth(np.random.default_rng(seed))
        packed += emu.Emulator(network)._driver.engine._chip.packed.size > 0
        assert_backends_agree(network, stimulus, seed, threads=threads)
    assert packed >= 5
