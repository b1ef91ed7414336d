import numpy as np
import pytest

from emu.core.indexing import order_of


@pytest.mark.parametrize("scale", [1, 1 << 27, 1 << 40])
@pytest.mark.parametrize("runs", [1, 3, 300])
def test_rows_sort_stably_for_any_size_of_key(scale, runs):
    random = np.random.default_rng(0)
    parts = (sorted(random.integers(0, 5, (300 // runs, 2)).tolist()) for _ in range(runs))
    rows = [row for part in parts for row in part]
    order = order_of(*(np.array(rows) * scale).T)
    assert np.arange(300)[order].tolist() == sorted(range(300), key=rows.__getitem__)
