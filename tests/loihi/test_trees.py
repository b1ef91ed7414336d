"""Multi-compartment neurons. Every expected value is worked out from the rules, on paper."""

import pytest

import emu

NEVER = 131_071

pytestmark = pytest.mark.parametrize("backend", ["fast", "reference"])


def run(backend, ticks, *compartments):
    """Compartments that only their biases drive. The last is the soma, and the usual parent.

    Returns the v of each over time, and the ticks in which the soma fired.
    """
    soma = len(compartments) - 1
    usual = {"threshold_mantissa": NEVER, "bias_mantissa": 0, "bias_exponent": 0, "refractory": 1}
    usual |= {"voltage_decay": 0, "parent": soma, "join": "add", "latch": True}
    given = [usual | each for each in compartments]
    given[soma]["parent"] = -1
    group = {"name": "a", "size": soma + 1} | {key: [each[key] for each in given] for key in usual}
    trace = emu.run({"chip": "loihi", "groups": [group]}, ticks, probes="v", backend=backend)
    assert set(trace.spikes()["index"]) <= {soma}
    return trace.state("a", "v").T.tolist(), trace.spikes()["tick"].tolist()


def steady(value, **fields):
    """With no memory, v shows what a compartment receives."""
    return {"bias_mantissa": value, "voltage_decay": 4096} | fields


def rising(**fields):
    """30, 60, 90: over its threshold of 64 in tick 2."""
    return {"bias_mantissa": 30, "threshold_mantissa": 1} | fields


@pytest.mark.parametrize(
    ("join", "soma"),
    [
        ("add", [105, 135, 165, 195]),
        ("max", [75, 75, 90, 120]),
        ("min", [30, 60, 75, 75]),
        ("gate", [0, 0, 75, 75]),
        ("veto", [75, 75, 0, 0]),
    ],
)
def test_a_join_acts_on_the_parents_input_in_the_same_tick(backend, join, soma):
    assert run(backend, 4, rising(join=join), steady(75)) == ([[30, 60, 90, 120], soma], [])


@pytest.mark.parametrize(("joins", "soma"), [(("add", "max"), 35), (("max", "add"), 55)])
def test_children_join_in_index_order(backend, joins, soma):
    v, _ = run(backend, 1, steady(10, join=joins[0]), steady(30, join=joins[1]), steady(25))
    assert v[2] == [soma]


def test_a_gate_comes_after_the_sums_whatever_its_index(backend):
    v, _ = run(backend, 3, rising(join="gate"), steady(10), steady(25))
    assert v[2] == [0, 0, 35]


def test_a_gate_stops_the_input_and_keeps_the_voltage(backend):
    v, _ = run(backend, 6, rising(join="gate", latch=False), {"bias_mantissa": 5})
    assert v[1] == [0, 0, 5, 5, 5, 10]


@pytest.mark.parametrize(("latch", "spikes"), [(True, [2, 3, 4, 5]), (False, [2, 5])])
def test_an_active_or_child_fires_a_soma_below_its_threshold(backend, latch, spikes):
    assert run(backend, 6, rising(join="or", latch=latch), steady(0))[1] == spikes


def test_a_soma_keeps_v_above_its_threshold_until_the_and_child_is_active(backend):
    soma = {"bias_mantissa": 100, "threshold_mantissa": 1}
    v, spikes = run(backend, 6, rising(join="and", latch=False), soma)
    assert (v[1], spikes) == ([100, 200, 0, 100, 200, 0], [2, 5])


def test_an_and_child_alone_does_not_fire_the_soma(backend):
    assert run(backend, 6, rising(join="and"), steady(0))[1] == []


def test_an_and_child_also_holds_back_an_or_child(backend):
    always = steady(65, threshold_mantissa=1, join="or")
    assert run(backend, 6, always, rising(join="and", latch=False), steady(0))[1] == [2, 5]


def test_a_child_offers_v_before_its_reset_and_nothing_during_its_hold(backend):
    v, _ = run(backend, 6, rising(latch=False, refractory=3), steady(0))
    assert v == [[30, 60, 0, 0, 0, 30], [30, 60, 90, 0, 0, 30]]


def test_a_latching_child_never_holds(backend):
    assert run(backend, 5, rising(join="or", refractory=3), steady(0))[1] == [2, 3, 4]


def test_a_holding_soma_ignores_an_or_child(backend):
    assert run(backend, 9, rising(join="or"), steady(0, refractory=3))[1] == [2, 5, 8]


def test_a_sum_with_a_child_is_clamped_and_not_wrapped(backend):
    # 17 x 524,160 takes the child to 2^23 - 1 in tick 16, where one more would wrap.
    child = {"bias_mantissa": 4095, "bias_exponent": 7}
    assert run(backend, 18, child, steady(1))[1] == [16, 17]


def test_a_value_climbs_a_whole_chain_in_one_tick(backend):
    v, _ = run(backend, 1, steady(1, parent=1), steady(10, parent=2), steady(100), steady(1000))
    assert v == [[1], [11], [111], [1111]]
