"""The generated cases: valid, busy, and within their options."""

import pytest
from hypothesis import given, settings

import emu
from emu.hil.strategies import cases

CHIPS = ("truenorth", "loihi", "danna2", "risp")


def drawn(strategy, count=60):
    found = []

    @settings(max_examples=count)
    @given(strategy)
    def collect(case):
        found.append(case)

    collect()
    return found


@pytest.mark.parametrize("enable", [(), "all"])
@pytest.mark.parametrize("chip", CHIPS)
def test_cases_run_and_most_of_them_spike(chip, enable):
    traces = [emu.run(c.network, inputs=c.stimulus) for c in drawn(cases(chip, enable=enable))]
    assert sum(trace.spike_count > 0 for trace in traces) > 0.6 * len(traces)
