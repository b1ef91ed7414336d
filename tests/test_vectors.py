"""The outputs of other simulators, RTL and silicon, bit for bit."""

import pytest

from emu.host.vectors import find_vectors
from tests.support import TRACES, assert_matches_vector, shared

VECTORS = find_vectors(TRACES)
RECORDINGS = [
    "truenorth/cases/ibm_mnist",
    "truenorth/cases/ibm_pattern_match",
    "truenorth/cases/ibm_winner_take_all",
    "loihi/nir_single_lif_loihi2",
]
BACKENDS = ["fast", "reference"]


def test_all_vectors_are_found():
    assert len(VECTORS) == 62 + 31 + 62


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("folder", VECTORS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_vector(folder, backend):
    assert_matches_vector(folder, backend=backend)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", RECORDINGS)
def test_public_recording(name, backend):
    assert_matches_vector(shared("public", name), backend=backend)
