"""Version 1 of each study's model, and of the supply file. These must always open and answer so.

A shipped model is never written again: a better one gets a new name, and a new row.
"""

import hashlib

import numpy as np
import pytest

import emu
from emu import studies
from emu.studies import whetstone
from emu.studies.frame import NAMES, find
from tests.support import TRACES

# The study, the model, the start of its file's SHA-256, and its answers.
SHIPPED = [
    ("lstm", "parity-unquantised", "65c3b753e318", [0, 0, 1, 1, 0, 1, 0, 0, 0, 1, 0, 1]),
    ("lstm", "parity", "160eba69f1ce", [0, 0, 1, 1, 0, 1, 0, 0, 0, 1, 0, 1]),
    ("lstm", "reber-unquantised", "cb4d3781e723", [2, 0, 2, 2, 0, 1, 1, 0, 1, 2, 0, 1]),
    ("lstm", "reber", "cd489a42e247", [1, 0, 2, 1, 0, 2, 1, 0, 2, 1, 0, 1]),
    ("lstm", "trec-unquantised", "43465d9c4591", [3, 3, 1, 2]),
    ("lstm", "trec", "a1fbe677b007", [3, 2, 0, 3]),
    ("emstdp", "auslan-dfa", "d69d63d5f88b", [43, 47, 27, 45]),
    ("emstdp", "auslan", "62a31d444ad1", [47, 47, 36, 35]),
    ("emstdp", "fashion-mnist-dfa", "e27b6da2da12", [5, 4, 0, 8]),
    ("emstdp", "fashion-mnist", "0dd7d620c5da", [3, 4, 0, 8]),
    ("emstdp", "mnist-dfa", "61335cc4c802", [1, 0, 7, 2]),
    ("emstdp", "mnist", "14df49ee33ba", [1, 0, 7, 8]),
    ("emstdp-loihi", "cifar-10", "aac31ff99bcf", [9, 7, 3, 8]),
    ("emstdp-loihi", "fashion-mnist-fa", "d24283bcd701", [3, 5, 3, 8]),
    ("emstdp-loihi", "fashion-mnist", "671e233bc775", [8, 8, 0, 8]),
    ("emstdp-loihi", "mnist-fa", "52fc79c814af", [1, 0, 7, 2]),
    ("emstdp-loihi", "mnist", "becc33f79345", [1, 0, 7, 6]),
    ("whetstone", "fashion-mnist", "005b82fc0824", [3, 8, 5, 8]),
    ("whetstone", "mnist-dense", "b016d2e15519", [1, 0, 7, 8]),
    ("whetstone", "mnist", "8b42745b11f5", [1, 0, 7, 0]),
    ("stochastic-stdp", "mnist", "5c21d5aa7cb9", [1, 0, 7, 0]),
    ("memristor-stdp", "mnist", "7f70be3020a1", [1, 0, 7, 0]),
    ("stable-stdp", "mnist-100", "7fff656a3f7c", [1, 0, 7, 1]),
    ("stable-stdp", "mnist-1600", "bd05c176d16c", [1, 0, 7, 8]),
    ("stable-stdp", "mnist-400", "679dcf4558cc", [1, 0, 7, 7]),
    ("normad", "mnist", "70386220e07f", [1, 0, 7, 8]),
    ("emstdp-loihi", "cifar-10-2", "6b9a3f2345b9", [5, 5, 5, 1]),
    ("emstdp-loihi", "fashion-mnist-2", "738792e962fa", [4, 8, 0, 8]),
    ("emstdp-loihi", "fashion-mnist-fa-2", "deffa8ae8dbb", [4, 5, 1, 8]),
    ("stable-stdp", "mnist-100-2", "feab9d404c00", [1, 0, 7, 5]),
    ("normad", "mnist-2", "086ff4630c72", [1, 0, 7, -1]),
]
SUPPLY = TRACES / "formats/supply-1.json"


def inputs_of(model):
    """Four inputs that suit the model, made with no generator that could change."""
    if model.shape:
        side = model.shape[0]
        y, x = np.mgrid[:side, :side] - side // 2
        upright = (abs(x) < 2) & (abs(y) < 10)
        ring = abs(np.hypot(1.3 * x, y) - 8) < 1.7
        seven = (abs(y + 7) < 2) & (abs(x) < 7) | (abs(2 * x + y - 3) < 4) & (abs(y - 1) < 10)
        block = (abs(x) < 13) & (abs(y - 2) < 8)
        shapes = 230 * np.uint8([upright, ring, seven, block])
        return shapes[..., None].repeat(model.shape[2], axis=3)
    width = {2: 1, 7: 7, 6: 50, 50: 22}[len(model.classes)]
    places = np.arange(4 * 3 * width).reshape(4, 3, width)
    if width == 7:
        return np.eye(7)[[[0, 1, 0], [0, 2, 0], [0, 1, 0], [0, 2, 0]]]
    return 1.0 * (places**2 % 7 > 1) if width == 1 else (places**3 % 23 - 11) / 22


@pytest.mark.parametrize(("study", "name", "digest", "answers"), SHIPPED)
def test_a_shipped_model_is_unchanged_and_answers_as_at_its_release(study, name, digest, answers):
    assert hashlib.sha256(find(study).shipped()[name].read_bytes()).hexdigest()[:12] == digest
    model = studies.load(study, name)
    found = studies.predict(model, inputs_of(model))
    assert (found[:, :3].ravel() if found.ndim > 1 else found).tolist() == answers


def test_every_shipped_model_has_a_row():
    shipped = {(study, name) for study in NAMES for name in find(study).shipped()}
    assert shipped == {row[:2] for row in SHIPPED}


def test_a_supply_file_drives_its_network():
    supply = whetstone.load_supply(SUPPLY)
    layer = whetstone.Dense([[2, -1], [-1, 2]], [-0.5, -0.5])
    network = whetstone.convert(whetstone.Classifier([layer], np.eye(2), (2,))).network
    trace = emu.run(network, inputs=supply.stimulus(network, [[0, 1], [1, 0]]))
    assert supply.labels(trace).tolist() == [1, 0]
