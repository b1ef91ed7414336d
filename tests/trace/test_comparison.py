"""Which difference is the first, and the edges of what counts as equal."""

import itertools

import pytest

import emu
from tests.verify.made import trace_of

PLACES = list(itertools.product((3, 4), "ab", (0, 1), "uv"))


def with_state(wrong=(), spikes=()):
    rows = [(t, g, name, i, int((t, g, i, name) in wrong)) for t, g, i, name in PLACES]
    return trace_of(spikes, state=rows)


@pytest.mark.parametrize("wrong", itertools.combinations(PLACES, 2))
def test_the_first_state_is_by_tick_then_group_then_index_then_variable(wrong):
    first = emu.diff(with_state(), with_state(wrong)).first
    assert (first.tick, first.group, first.index, first.variable) == min(wrong)


@pytest.mark.parametrize(("tick", "kind"), [(3, "extra"), (4, "extra"), (5, "state")])
def test_within_a_tick_a_spike_comes_before_state(tick, kind):
    other = with_state([(4, "a", 0, "u")], [(tick, "b", 2)])
    assert emu.diff(with_state(), other).first.kind == kind


@pytest.mark.parametrize(
    ("ticks", "shift", "equal"), [(21, 0, False), (22, -1, True), (23, -1, False)]
)
def test_only_a_shift_excuses_another_length(ticks, shift, equal):
    assert emu.diff(trace_of(), trace_of(ticks=ticks), shift=shift).equal == equal


@pytest.mark.parametrize("cuts", [(), (5,), (6, 7), range(20)])
@pytest.mark.parametrize(("tick", "equal"), [(2, False), (3, True), (7, True), (8, False)])
def test_a_tolerance_reaches_exactly_so_far(tick, equal, cuts):
    a, b = trace_of([(5, "a", 1)], cuts=cuts), trace_of([(tick, "a", 1)])
    assert emu.diff(a, b, tolerance=2).equal == equal


@pytest.mark.parametrize(
    "other", [[], [(19, "a", 2)], [(19, "b", 1)], [(18, "a", 1), (19, "a", 1)]]
)
def test_a_tolerance_hides_no_lost_or_extra_spike(other):
    assert not emu.diff(trace_of([(19, "a", 1)]), trace_of(other), tolerance=5).equal


def test_the_jitter_is_reported():
    a, b = ([(tick, "a", 0) for tick in ticks] for ticks in ((2, 8, 12, 17), (1, 8, 14, 18)))
    found = emu.diff(trace_of(a), trace_of(b), tolerance=2)
    assert found.to_dict()["jitter"] == {"-1": 1, "0": 1, "1": 1, "2": 1}
    assert "1 earlier in B by 1 tick,\n    2 later in B by up to 2 ticks." in str(found)
