"""The tuned kernels against the reference simulator. EMU_EXAMPLES sets the number of networks."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emu.gpu.custom.engine import Engine
from emu.hil.strategies import cases
from tests.gpu import large_cases
from tests.gpu.agreement import assert_backends_agree


@pytest.mark.parametrize("chip", ["truenorth", "loihi", "danna2", "risp"])
@given(data=st.data())
def test_small_networks_agree(chip, data):
    case = data.draw(cases(chip, enable="all"))
    assert_backends_agree(case.network, case.stimulus, seed=int(case.network.digest, 16))


@pytest.mark.parametrize("make", large_cases.MAKERS, ids=lambda make: make.__name__)
def test_large_networks_agree(make):
    share = 200 if make is large_cases.far_delays else 20
    count = settings().max_examples // share + (4 if make is large_cases.far_delays else 30)
    firing = 0
    for seed in range(count):
        network, stimulus = make(np.random.default_rng(seed))
        try:
            firing += assert_backends_agree(network, stimulus, seed, threads=1 + seed % 3) > 0
        except AssertionError as error:
            error.add_note(f"large_cases.{make.__name__} with the seed {seed}")
            raise
    assert firing > count / 2


def test_the_comparison_sees_one_wrong_value_that_changes_no_spike():
    network, stimulus = large_cases.danna2(np.random.default_rng(0))
    read = Engine.read

    def misread(engine, variable, addresses):
        return read(engine, variable, addresses) + (variable == "refractory_left") * (
            addresses == 0
        )

    with mock.patch.object(Engine, "read", misread), pytest.raises(AssertionError):
        assert_backends_agree(network, stimulus, 0)
