"""Neurons, synapses and sources against their equations."""

import math
import re

import numpy as np
import pytest

import emu
from emu.floats import Connection, Group, Network
from emu.host.presenter import Presenter


def watch(ticks, spikes=(), weight=1.0, step_ms=1.0, size=1, **fields):
    """v[tick, neuron] and the spikes of one group, which one input line drives."""
    network = Network(
        step_ms=step_ms,
        inputs=[emu.Input(name="in", size=1)],
        groups=[Group(name="a", size=size, **fields)],
        connections=[Connection(source="in", target="a", weight=np.full((1, size), weight))],
    )
    chip, v, fired = emu.Emulator(network), [], []
    for tick in range(ticks):
        fired += [(tick, i) for i in chip.step({"in": [0] * (tick in spikes)})["a"].tolist()]
        v.append(chip.read("a", "v"))
    return np.array(v), fired


def spike_ticks(model, rate, ticks, size=1, step_ms=1.0):
    group = Group(name="a", size=size, model=model, rate=rate)
    spikes = emu.run(Network(step_ms=step_ms, groups=[group]), ticks).spikes()
    return [spikes["tick"][spikes["index"] == index] for index in range(size)]


@pytest.mark.parametrize("method", ["euler", "rk2", "exact"])
def test_each_method_solves_the_leaky_equation(method):
    def slope(v):
        return (-70 - v + 2 * 15) / 4

    fields = {"tau_ms": 4, "rest": -70, "initial": -80, "resistance": 2, "current": 15}
    v, expected = -80.0, []
    for tick in range(1, 21):
        if method == "euler":
            v += 0.5 * slope(v)
        elif method == "rk2":
            v += 0.25 * (slope(v) + slope(v + 0.5 * slope(v)))
        else:
            v = -40 - 40 * math.exp(-0.5 * tick / 4)
        expected.append(v)
    assert watch(20, step_ms=0.5, method=method, **fields)[0][:, 0] == pytest.approx(
        expected, 1e-13
    )


def test_fires_only_above_the_threshold_and_is_then_refractory():
    v, fired = watch(8, range(8), model="if", threshold=2, reset=-1, refractory_ms=2)
    assert (v[:, 0].tolist(), fired) == ([1, 2, -1, -1, -1, 0, 1, 2], [(2, 0)])


def test_the_floor_holds():
    assert watch(3, [0, 1], -2, model="if", floor=-3, current=0.25)[0].T.tolist() == [
        [-1.75, -3, -2.75]
    ]


def test_each_spike_raises_the_threshold_for_a_time():
    _, fired = watch(200, model="if", current=0.3, adaptation_step=2, adaptation_ms=30)
    v, raised, expected = 0, 0, []
    for tick in range(200):
        v, raised = v + 0.3, raised * math.exp(-1 / 30)
        if v > 1 + raised:
            v, raised = 0, raised + 2
            expected.append((tick, 0))
    assert fired == expected


@pytest.mark.parametrize(
    ("fields", "kernel"),
    [
        ({"synapse": "exponential"}, lambda t: np.exp(-t / 5)),
        ({"synapse": "exponential", "rise_ms": 1.25}, lambda t: np.exp(-t / 5) - np.exp(-t / 1.25)),
        ({"synapse": "pulse"}, lambda t: t < 5),
    ],
)
def test_synaptic_currents_follow_their_kernels(fields, kernel):
    v, _ = watch(30, [2, 5], 0.5, model="if", threshold=99, synapse_ms=5, **fields)
    ages = np.arange(30.0)[:, None] - [2, 5]
    assert v[:, 0] == pytest.approx(np.cumsum(0.5 * (kernel(ages) * (ages >= 0)).sum(1)), 1e-13)


@pytest.mark.parametrize(
    ("fields", "winners", "after"),
    [
        ({}, [0, 1], [0, 0, 0.75]),
        ({"inhibition": "each", "inhibition_step": 0.25}, [0, 1], [0, 0, 0.25]),
        ({"inhibition": "once", "inhibition_step": 0.25}, [0, 1], [0, 0, 0.5]),
        ({"inhibition": "reset"}, [0, 1], [0, 0, 0]),
        ({"single_winner": True}, [1], [1.5, 0, 0.75]),
    ],
)
def test_lateral_inhibition(fields, winners, after):
    v, fired = watch(1, size=3, model="if", current=[1.5, 2, 0.75], **fields)
    assert (fired, v[0].tolist()) == ([(0, winner) for winner in winners], after)


def test_the_inhibited_take_no_input_for_a_time():
    fields = {"inhibition": "reset", "inhibition_ms": 2, "current": [1, 0.5], "threshold": 4.5}
    v, _ = watch(7, range(7), 0.25, size=2, model="if", **fields)
    assert v[3:].tolist() == [[0, 0], [1.25, 0], [2.5, 0], [3.75, 0.75]]


def test_spikes_of_earlier_groups_arrive_at_once_and_others_a_tick_later():
    def relay(source, target):
        return Connection(source=source, target=target, pre=[0], post=[0], weight=2)

    network = Network(
        inputs=[emu.Input(name="in", size=1)],
        groups=[Group(name=name, size=1) for name in "abc"],
        connections=[relay("in", "b"), relay("b", "a"), relay("b", "c")],
    )
    spikes = emu.run(network, 400, [(300, "in", 0)]).spikes().tolist()
    assert spikes == [(300, "b", 0), (300, "c", 0), (301, "a", 0)]


def test_listed_synapses_keep_their_order_and_add_up():
    listed = {"pre": [1, 0, 1, 1], "post": [20, 3, 3, 20], "weight": [0.5, 0.25, 0.125, 1.0]}
    chip = emu.Emulator(
        Network(
            inputs=[emu.Input(name="in", size=2)],
            groups=[Group(name="a", size=21, model="if", threshold=9)],
            connections=[Connection(source="in", target="a", **listed)],
        )
    )
    chip.write("in_a", "weight", 2.0, 2)
    chip.step({"in": [1]})
    assert chip.read("in_a", "weight").tolist() == [0.5, 0.25, 2, 1]
    assert chip.read("a", "v", [3, 20]).tolist() == [2, 1.5]


def test_a_regular_source_keeps_its_rate_between_ticks():
    assert spike_ticks("regular", 400, 11)[0].tolist() == [0, 3, 5, 8, 10]
    assert spike_ticks("regular", 50, 1000, step_ms=0.1)[0].tolist() == [0, 200, 400, 600, 800]


@pytest.mark.parametrize("chance", [0.004, 0.3, 0.9])
def test_a_poisson_source_fires_by_independent_chance(chance):
    raster = np.zeros((100, 3000))
    for row, ticks in zip(raster, spike_ticks("poisson", 1000 * chance, 3000, 100), strict=True):
        row[ticks] = 1
    for events, expected in (
        (raster, chance),
        (raster[:, 1::2] * raster[:, ::2], chance**2),
        (raster[1::2] * raster[::2], chance**2),
    ):
        assert abs(events.mean() - expected) < 4 * math.sqrt(
            expected * (1 - expected) / events.size
        )


def test_a_new_rate_acts_at_once():
    chip = Presenter(Network(groups=[Group(name="a", size=2, model="poisson", rate=[1e-6, 500])]))
    chip.count(10)
    chip.write("a", "rate", [1000, 0])
    assert chip.count(300)["a"].tolist() == [300, 0]


def test_a_stochastic_threshold_is_exponential():
    group = Group(name="a", size=1, model="if", current=1, threshold=5, threshold_noise=10)
    gaps = np.diff(emu.run(Network(groups=[group]), 60_000).spikes()["tick"])
    assert gaps.min() == 6
    for beyond in (5, 10, 30):
        assert np.mean(gaps > 5 + beyond) == pytest.approx(math.exp(-beyond / 10), abs=0.03)


def test_a_decayed_value_ends_at_zero():
    chip = Presenter(Network(groups=[Group(name="a", size=1, tau_ms=2, initial=-1)]))
    chip.count(512)
    assert chip.read("a", "v", 0) == pytest.approx(-math.exp(-256), rel=1e-9, abs=0)
    chip.count(1)
    assert chip.read("a", "v", 0) == 0


@pytest.mark.parametrize(
    ("group", "connection", "message"),
    [
        ({"current": [0, math.nan]}, {}, "group 'a': current[1] must be in -1.09951e+12..1.09"),
        ({"threshold": True}, {}, "group 'a': threshold must be a number, not True"),
        ({"rate": 5}, {}, "group 'a': rate has no effect with model 'lif'"),
        ({"model": "poisson", "rate": 1001}, {}, "target 'a' is a spike source"),
        (
            {"refractory_ms": 0.5},
            {},
            "group 'a': refractory_ms must be a multiple of 1 ms, not 0.5",
        ),
        ({"synapse": "pulse"}, {}, "group 'a': synapse_ms must be above 0, not 0"),
        ({"method": "euler", "tau_ms": 0.5}, {}, "tau_ms must be at least step_ms, 1, for"),
        ({}, {"weight": [[1, 2]]}, "(source size, target size), (2, 2), not (1, 2)"),
        (
            {},
            {"weight": [[1, 2], [3]]},
            "weight[1] must be one value or a list of 2, not a list of 1",
        ),
        ({}, {"weight": 1}, "weight must be a matrix, a list of rows, not 1"),
        ({}, {"weight": 1, "pre": [0], "post": [2]}, "post[0] must be in 0..1, not 2"),
        ({}, {"weight": 1, "pre": [0], "post": [0], "rule": {"kind": "window"}}, "needs a dense"),
        ({}, {"rule": {"kind": "stabel"}}, "cannot be 'stabel'; did you mean 'stable'?"),
        ({}, {"rule": {"kind": "stable", "depression": 0}}, "rule: depression must be in 9.09"),
        (
            {},
            {"rule": {"kind": "normad", "teacher": "a", "rate": 1, "batch_ms": 1}},
            "NormAD needs exponential synapses, not 'delta' ones",
        ),
    ],
)
def test_a_bad_network_is_refused(group, connection, message):
    content = {
        "chip": "float",
        "groups": [{"name": "a", "size": 2} | group],
        "connections": [{"source": "a", "target": "a", "weight": np.eye(2)} | connection],
    }
    with pytest.raises(emu.NetworkError, match=re.escape(message)):
        emu.load(content)


def test_a_rate_above_one_spike_a_tick_is_refused():
    with pytest.raises(emu.NetworkError, match=r"group 'a': rate must be in 0\.\.1000, not 1001"):
        Network(groups=[Group(name="a", size=1, model="regular", rate=1001)])
    chip = emu.Emulator(Network(groups=[Group(name="a", size=2, model="regular")]))
    with pytest.raises(emu.StimulusError, match=r"'a.rate'\[1\] must be in 0\.\.1000, not inf"):
        chip.write("a", "rate", np.array([1, np.inf]))
