"""The verdict, the first divergence and the counts."""

import gzip
import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu.trace.rows import Block, Rows
from tests.support import shared
from tests.verify.made import GROUPS, place, trace_of, write_csv

SPIKES = [(0, "a", 1), (3, "a", 0), (3, "b", 2), (7, "b", 0), (12, "a", 3), (19, "b", 1)]
STATE_HEAD = ("tick", "group", "variable", "index", "value")

spike_sets = st.sets(st.tuples(st.integers(0, 19), st.sampled_from("ab"), st.integers(0, 2)))
cuts = st.lists(st.integers(1, 19), max_size=5)


@given(spike_sets, spike_sets, cuts, cuts, st.booleans(), st.integers(-3, 3), st.data())
def test_agrees_with_set_arithmetic(a, flips, cuts_a, cuts_b, reorder, shift, data):
    b = {(t - shift, g, i) for t, g, i in a ^ flips if 0 <= t - shift < 20}
    groups = data.draw(st.sampled_from([(), ("a",), ("b",)]))
    neurons = data.draw(st.sampled_from([None, [1], slice(0, 2)]))
    start, stop = data.draw(st.sampled_from([(None, None), (5, 15)]))
    found = emu.diff(
        trace_of(a, cuts=cuts_a),
        trace_of(b, cuts=cuts_b, groups={"b": 3, "a": 4} if reorder else GROUPS),
        groups=groups,
        neurons=neurons,
        ticks=slice(start, stop),
        shift=shift,
    )
    ticks = range(max(start or 0, shift, 0), min(stop or 20, 20 + shift))
    indices = np.arange(4)[slice(None) if neurons is None else neurons]
    wrong = {
        (t, g, i) for t, g, i in flips if t in ticks and g in (groups or "ab") and i in indices
    }
    assert (found.equal, place(found)) == (not wrong, min(wrong, default=None))
    assert found.missing == Counter(group for _, group, _ in wrong & a)
    assert found.extra == Counter(group for _, group, _ in wrong - a)


@given(st.data())
def test_state_is_compared_where_both_have_it(data):
    keys = st.tuples(
        st.integers(0, 5), st.sampled_from("ab"), st.sampled_from("uv"), st.integers(0, 1)
    )
    a, b = (data.draw(st.dictionaries(keys, st.integers(0, 1), min_size=8)) for _ in "ab")
    found = emu.diff(
        trace_of(state=[(*key, value) for key, value in a.items()], cuts=[2]),
        trace_of(state=[(*key, value) for key, value in b.items()], groups={"b": 3, "a": 4}),
    )
    wrong = [(t, g, i) for (t, g, v, i), value in a.items() if b.get((t, g, v, i), value) != value]
    assert place(found) == min(wrong, default=None)
    assert found.to_dict()["values_differing"] == len(wrong)
    assert found.to_dict()["compared"]["values"] == len(a.keys() & b.keys())


@pytest.mark.parametrize(("tick", "first"), [(2, (2, "a", 2)), (3, (3, "b", 2)), (4, (3, "b", 2))])
def test_state_is_first_only_before_the_spikes(tick, first):
    a = trace_of(SPIKES, state=[(tick, "a", "v", 2, 5)])
    b = trace_of(set(SPIKES) - {(3, "b", 2)}, state=[(tick, "a", "v", 2, 6)])
    assert place(emu.diff(a, b)) == first


@pytest.mark.parametrize(
    ("a", "b", "equal"),
    [(0.0, -0.0, False), (math.nan, math.nan, True), (1.0, 1 + 2**-52, False), (3.0, 3, True)],
)
def test_floats_are_compared_bit_for_bit(a, b, equal):
    assert emu.diff(*(trace_of(state=[(1, "a", "v", 0, v)]) for v in (a, b))).equal is equal


def test_different_tick_counts_are_equal_only_where_narrowed():
    a, b = trace_of(SPIKES), trace_of(SPIKES, ticks=25)
    found = emu.diff(a, b)
    assert (found.equal, found.first) == (False, None)
    assert "A has ticks 0..19, and B ticks 0..24" in found.to_dict()["noticed"][0]
    assert emu.diff(a, b, ticks=slice(0, 20)).equal
    assert not emu.diff(a, b, ticks=slice(0, 22)).equal
    assert not emu.diff(a, b, groups="a").equal
    assert not emu.diff(trace_of(), trace_of(ticks=25), shift=-1).equal


def test_compares_what_both_observed():
    board = trace_of([row for row in SPIKES if row[1] == "b"], observed={"b": [0, 1, 2]})
    found = emu.diff(trace_of(SPIKES), board)
    assert found.equal
    assert found.to_dict()["left_out"] == ["The spikes of 4 neurons in a, which B did not observe."]
    assert place(emu.diff(trace_of([*SPIKES, (5, "b", 1)]), board)) == (5, "b", 1)


@pytest.mark.parametrize(
    ("a", "b", "options"),
    [
        ({"observed": {"a": [0]}}, {"observed": {"a": [1]}}, {}),
        ({"groups": {"x": 1}}, {}, {}),
        ({}, {"first_tick": 20, "ticks": 40}, {}),
        ({}, {}, {"ticks": slice(30, 40)}),
        ({}, {}, {"shift": 20}),
        ({}, {}, {"neurons": slice(9, 12)}),
    ],
)
def test_nothing_in_common_is_not_equal(a, b, options):
    found = emu.diff(trace_of(**a), trace_of(**b), **options)
    assert not found.equal
    assert "nothing was compared" in str(found)


def test_a_spike_in_a_group_that_the_other_trace_lacks_differs():
    found = emu.diff(trace_of(SPIKES), trace_of([*SPIKES, (5, "c", 0)], groups=GROUPS | {"c": 1}))
    assert (place(found), found.extra) == ((5, "c", 0), {"c": 1})
    assert "A has no group 'c'" in str(found)


@pytest.mark.parametrize("stray", [(20, "a", 0), (1 << 47, "a", 0), (4, "a", 9)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_csv_spike_that_the_trace_cannot_have_differs(tmp_path, stray, order):
    found = emu.diff(*[trace_of(SPIKES), write_csv(tmp_path / "b.csv", [*SPIKES, stray])][::order])
    assert (found.equal, place(found)) == (False, stray)
    assert sum(found.missing.values()) + sum(found.extra.values()) == 1
    assert "fault" not in str(found)


def test_a_csv_group_that_the_trace_lacks_is_an_error(tmp_path):
    with pytest.raises(emu.FileError, match="line 8: there is no group 'aa'; did you mean 'a'"):
        emu.diff(trace_of(SPIKES), write_csv(tmp_path / "b.csv", [*SPIKES, (4, "aa", 0)]))


def test_a_csv_has_no_tick_count(tmp_path):
    path, packed = write_csv(tmp_path / "b.csv", SPIKES[::-1]), tmp_path / "b.gz"
    packed.write_bytes(gzip.compress(path.read_bytes()))
    assert emu.diff(trace_of(SPIKES, ticks=500), packed).equal
    assert place(emu.diff(trace_of([*SPIKES, (499, "a", 0)], ticks=500), path)) == (499, "a", 0)


def test_two_csv_files_and_empty_ones(tmp_path):
    whole, short, empty = (write_csv(tmp_path / f"{n}.csv", SPIKES[:n]) for n in (6, 2, 0))
    assert emu.diff(whole, whole).equal
    assert not emu.diff(empty, empty).equal
    assert emu.diff(trace_of(), empty).equal
    assert emu.diff(short, whole).extra == {"a": 1, "b": 3}
    assert (
        emu.diff(empty, whole).extra
        == emu.diff(trace_of(SPIKES), empty).missing
        == {"a": 3, "b": 3}
    )


def test_spikes_too_far_apart_for_one_key(tmp_path):
    far = [(0, "a", 0), (5, "b", 1 << 24), (1 << 47, "a", 1 << 24)]
    found = emu.diff(write_csv(tmp_path / "a.csv", far), write_csv(tmp_path / "b.csv", far[::2]))
    assert (place(found), found.missing, found.extra) == (far[1], {"b": 1}, {})


def test_a_csv_with_no_group_column_means_the_only_group_in_question(tmp_path):
    path = write_csv(tmp_path / "b.csv", [(3, 2), (7, 0), (19, 1)], ("tick", "index"))
    assert emu.diff(trace_of(SPIKES), path, groups="b").equal
    assert emu.diff(path, write_csv(tmp_path / "a.csv", [r for r in SPIKES if r[1] == "b"])).equal
    with pytest.raises(emu.FileError, match="the header needs a column 'group'"):
        emu.diff(trace_of(SPIKES), path)


def test_a_csv_of_some_groups_differs_and_says_how_to_narrow(tmp_path):
    found = emu.diff(trace_of(SPIKES), write_csv(tmp_path / "b.csv", [(3, "b", 2)]))
    assert not found.equal
    assert "B has no spike at all in 'a'." in str(found)


def test_a_state_csv(tmp_path):
    rows = [(tick, "a", "v", 1, 7 * tick) for tick in range(20)]
    trace, path = trace_of(SPIKES, state=rows), tmp_path / "state.csv"
    assert emu.diff(trace, write_csv(path, rows[3:9], STATE_HEAD)).equal
    assert not emu.diff(trace_of(SPIKES), path).equal
    assert not emu.diff(trace, write_csv(path, [*rows, (20, "a", "v", 1, 0)], STATE_HEAD)).equal
    first = emu.diff(trace, write_csv(path, [(4, "a", "v", 1, 27)], STATE_HEAD)).first
    assert (first.tick, first.kind, first.variable, first.a, first.b) == (4, "state", "v", 28, 27)


def irregular(ticks=200):
    chosen = np.argwhere(np.random.default_rng(1).random((ticks, 2, 3)) < 0.15).tolist()
    return [(tick, "ab"[group], index) for tick, group, index in chosen]


@pytest.mark.parametrize("lag", [1, -1, 37, -60])
@pytest.mark.parametrize("as_csv", [False, True])
def test_notices_a_constant_offset(tmp_path, lag, as_csv):
    late = [(t + lag, g, i) for t, g, i in irregular() if 0 <= t + lag < 200]
    a = trace_of(irregular(), 200)
    b = write_csv(tmp_path / "b.csv", late) if as_csv else trace_of(late, 200)
    assert emu.diff(a, b).offset == lag
    assert f"With --shift {-lag} the spikes are equal." in str(emu.diff(a, b))
    assert emu.diff(a, b, shift=-lag).equal
    assert emu.diff(b, a, shift=lag).equal


def test_notices_an_offset_that_starts_midway():
    slipped = [(t + (t >= 100), g, i) for t, g, i in irregular(199)]
    found = emu.diff(trace_of(irregular(199), 200), trace_of(slipped, 200))
    assert found.offset is None
    assert f"An offset from tick {found.first.tick} on: B is 1 tick later" in str(found)


@pytest.mark.parametrize("lost", [0, 5, 19])
def test_a_lost_spike_in_a_regular_train_is_no_offset(lost):
    train = [(tick, "a", 0) for tick in range(0, 200, 10)]
    assert "offset" not in str(
        emu.diff(trace_of(train, 200), trace_of(set(train) - {train[lost]}, 200))
    )


def test_only_the_voltage_of_the_neuron_that_fires_is_ignored():
    def differs(row):
        sides = (trace_of([(3, "a", 0)], state=[(*row, value)]) for value in (0, 128))
        return not emu.diff(*sides, ignore_spike_voltage=True).equal

    rows = [(3, "a", "v", 0), (3, "a", "u", 0), (3, "a", "v", 1), (4, "a", "v", 0)]
    assert list(map(differs, rows)) == [False, True, True, True]


def test_loihi_2_silicon_differs_only_by_its_placeholder(tmp_path):
    recording = np.loadtxt(
        shared("public/nir/lif/lif_lava_loihi_fixed.csv"), int, delimiter=",", converters=float
    )
    network = {
        "chip": "loihi",
        "profile": "lava",
        "inputs": [{"name": "in", "size": 1}],
        "groups": [{"name": "n", "size": 1, "voltage_decay": 163, "threshold_mantissa": 25}],
        "connections": [{"source": "in", "target": "n", "pre": [0], "post": [0], "weight": 10}],
    }
    trace = emu.run(network, 1000, recording[:, :1].astype(bool), probes="v")
    rows = [(tick, "n", "v", 0, v) for tick, v in enumerate(recording[:, 1])]
    chip = write_csv(tmp_path / "chip.csv", rows, STATE_HEAD)
    found = emu.diff(trace, chip)
    assert (found.first.tick, found.first.a, found.first.b) == (461, 0, 128)
    assert "--ignore-spike-voltage" in str(found)
    found = emu.diff(trace, chip, ignore_spike_voltage=True)
    assert (found.equal, found.to_dict()["compared"]["values"]) == (True, 996)


def test_memory_does_not_grow_with_the_run():
    def peak(blocks):
        def side(index):
            def made():
                for start in range(0, 5000 * blocks, 5000):
                    ticks = np.arange(start, start + 5000)
                    yield Block(start, start + 5000, Rows.of(ticks, 0, ticks % 2 * index))

            return emu.Trace(trace_of()._header, blocks=made, ticks=5000 * blocks)

        tracemalloc.start()
        found = emu.diff(side(1), side(2))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert found.missing == {"a": 2500 * blocks}
        return most

    assert peak(100) < 1.5 * peak(10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "c"}, "neither side has a group 'c'; the choices are 'a', 'b'"),
        ({"neurons": [4]}, "neurons[0] must be in 0..3, not 4"),
        ({"ticks": slice(5, 5)}, "the ticks 5:5 are none; the end is not included"),
        ({"ticks": 5}, "ticks must be a span such as slice(10, 20), not 5"),
        ({"shift": 0.5}, "shift must be a whole number, not 0.5"),
        ({"inputs": []}, "neither side carries a network for the input; give it with --network"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(emu.TraceError) as error:
        emu.diff(trace_of(), trace_of(), **options)
    assert str(error.value) == message
