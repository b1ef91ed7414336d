"""The three laws of every chip, with randomness, learning and host writes on."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu.hil.strategies import cases
from tests.support import spike_rows, state_rows

KINDS = {
    "truenorth": cases("truenorth", enable="all"),
    "loihi1": cases("loihi", profile="loihi1", enable="all"),
    "lava": cases("loihi", profile="lava", enable="all"),
    "loihi-learning": cases("loihi", enable="all", require="learning"),
    "danna2": cases("danna2", enable="all"),
    "risp": cases("risp", enable="all"),
}
pytestmark = pytest.mark.parametrize("kind", KINDS)


def every_probe(network):
    return network.variables


def run_part(chip, case, start, stop, **options):
    return chip.run(stop - start, case.stimulus.window(start, stop), **options)


@given(data=st.data())
def test_split_runs_equal_one_run(kind, data):
    case = data.draw(KINDS[kind])
    cuts = sorted(data.draw(st.lists(st.integers(0, case.ticks), max_size=4)))
    whole, split = emu.Emulator(case.network), emu.Emulator(case.network, record=True)
    expected = run_part(whole, case, 0, case.ticks)
    for start, stop in zip([0, *cuts], [*cuts, case.ticks], strict=True):
        run_part(split, case, start, stop)
    assert spike_rows(split.trace()) == spike_rows(expected)
    assert split.trace().digest == expected.digest
    assert split.snapshot().difference(whole.snapshot()) is None


@given(data=st.data())
def test_restore_then_run_equals_run(kind, data):
    case = data.draw(KINDS[kind])
    cut, probes = data.draw(st.integers(0, case.ticks)), every_probe(case.network)
    first = emu.Emulator(case.network, probes=probes)
    run_part(first, case, 0, cut)
    saved = first.snapshot()
    expected, final = run_part(first, case, cut, case.ticks), first.snapshot()
    for chip in (first, emu.Emulator(case.network, probes=probes)):
        chip.restore(saved)
        again = run_part(chip, case, cut, case.ticks)
        assert (spike_rows(again), state_rows(again)) == (
            spike_rows(expected),
            state_rows(expected),
        )
        assert chip.snapshot().difference(final) is None


@given(data=st.data())
def test_probing_changes_nothing(kind, data):
    case = data.draw(KINDS[kind])
    plain, probed = emu.Emulator(case.network), emu.Emulator(case.network)
    expected = run_part(plain, case, 0, case.ticks)
    watched = run_part(probed, case, 0, case.ticks, probes=every_probe(case.network))
    assert watched.digest == expected.digest
    assert probed.snapshot().difference(plain.snapshot()) is None
