"""The learning rules against their papers' equations, in plain Python."""

import hashlib
import math
from functools import cache

import numpy as np
import pytest

import emu
from emu.floats import (
    Connection,
    Group,
    Network,
    NormAD,
    SoftBoundSTDP,
    StableSTDP,
    WindowSTDP,
)
from emu.host.presenter import Presenter
from emu.studies import data
from tests.floats.own_rule import Pairs
from tests.support import shared

TICKS = 60
PRE = np.random.default_rng(0).random((TICKS, 7)) < 0.15
POST = np.random.default_rng(1).random((TICKS, 18)) < 0.15
FIRST = np.random.default_rng(2).random((7, 18))


def learned(rule, pre=PRE, post=POST, first=FIRST, learning=True):
    """The weights after given spikes: only the forcing input can make a neuron fire."""
    sources, targets = first.shape
    network = Network(
        inputs=[emu.Input(name="pre", size=sources), emu.Input(name="force", size=targets)],
        groups=[Group(name="post", size=targets, threshold=1e6)],
        connections=[
            Connection(source="pre", target="post", weight=first, rule=rule),
            Connection(source="force", target="post", weight=1e7 * np.eye(targets)),
        ],
    )
    chip = Presenter(network)
    chip.set_learning(learning)
    chip.count(len(pre), {"pre": pre, "force": post})
    return chip.to_network().connections[0].weight


def each_synapse(follow):
    """`follow(weight, pre ticks, post ticks)` for every synapse."""
    return np.array(
        [
            follow(weight, np.flatnonzero(PRE[:, i]).tolist(), np.flatnonzero(POST[:, j]).tolist())
            for (i, j), weight in np.ndenumerate(FIRST)
        ]
    ).reshape(FIRST.shape)


@pytest.mark.parametrize(
    ("response", "up", "down"),
    [
        ("linear", lambda g: 1, lambda g: 1),
        ("nonlinear", lambda g: 1 - math.exp(g - 1), lambda g: math.exp(g) - 1),
        ("nonlinear-inverted", lambda g: 1 - math.exp(g - 1), lambda g: 1 - math.exp(g)),
    ],
)
def test_the_window_rule(response, up, down):
    def follow(g, pre, post):
        for tick in post:
            recent = any(0 <= tick - each <= 4 for each in pre)
            g = min(max(g + 0.1 * up(g) if recent else g - 0.05 * down(g), 0), 1)
        return g

    rule = WindowSTDP(window_ms=4, potentiation=0.1, depression=0.05, response=response)
    assert learned(rule) == pytest.approx(each_synapse(follow), abs=1e-11)


def priority_encoded(rate, exponent):
    shift = math.log2(rate) + exponent
    return 2.0 ** math.copysign(1 << int(abs(shift)).bit_length() >> 1, shift)


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("exp", lambda rate, exponent: rate * math.exp(exponent)),
        ("2p", lambda rate, exponent: rate * 2**exponent),
        ("q2ps", priority_encoded),
    ],
)
def test_the_stable_rule(form, step):
    def follow(w, pre, post):
        last_pre = last_post = -math.inf
        may_rise = may_fall = False
        for tick in range(TICKS):
            if tick in pre:
                if may_fall and tick not in post and tick - last_post < 3:
                    w -= step(0.05, w)
                last_pre, may_rise, may_fall = tick, True, False
            if tick in post:
                if tick - last_pre >= 5:
                    w -= step(0.05, w)
                elif may_rise:
                    w += step(0.08, -w)
                last_post, may_rise, may_fall = tick, False, True
        return w

    rule = StableSTDP(window_ms=5, after_post_ms=3, depression=0.05, form=form)
    assert learned(rule) == pytest.approx(each_synapse(follow), abs=1e-11)


@pytest.mark.parametrize(
    ("rounding", "rounded"),
    [
        ({}, lambda g: g),
        ({"rounding": "truncate", "resolution": 1 / 128}, lambda g: math.floor(g * 128) / 128),
        ({"rounding": "nearest", "resolution": 1 / 128}, lambda g: round(g * 128) / 128),
    ],
)
def test_the_soft_bound_rule(rounding, rounded):
    def follow(g, pre, post):
        for tick in post:
            if any(0 <= tick - each < 4 for each in pre):
                g = rounded(min(g + 0.2 * math.exp(-3 * g), 1))
            else:
                g = rounded(max(g - 0.1 * math.exp(-3 * (1 - g)), 0))
        return g

    rule = SoftBoundSTDP(window_ms=4, potentiation=0.2, depression=0.1, **rounding)
    assert learned(rule) == pytest.approx(each_synapse(follow), abs=1e-11)


def test_stochastic_updates_and_rounding_have_their_probabilities():
    chances = {"potentiation_chance": 0.9, "potentiation_tau_ms": 3}
    chances |= {"depression_chance": 0.2, "depression_tau_ms": 2}
    steps = {"potentiation": 0.125, "depression": 0.1875, "softness": 0, "resolution": 0.25}
    rule = SoftBoundSTDP(window_ms=4, rounding="stochastic", **steps, **chances)
    pre, post = np.zeros((7, 200), bool), np.zeros((7, 200), bool)
    pre[4, :100] = pre[0, 100:] = post[6] = True
    weights = learned(rule, pre, post, np.full((200, 200), 0.5))
    assert np.unique(weights).tolist() == [0.25, 0.5, 0.75]
    assert np.mean(weights[:100] == 0.75) == pytest.approx(0.9 * math.exp(-2 / 3) / 2, abs=0.012)
    assert np.mean(weights[100:] == 0.25) == pytest.approx(0.2 * math.exp(2 / 2) * 0.75, abs=0.012)


def test_learning_can_be_switched_off():
    assert (learned(WindowSTDP(), learning=False) == FIRST).all()


def test_a_rule_of_ones_own_plugs_in():
    def follow(w, pre, post):
        def age(tick, others):
            return min((tick - each for each in others if each <= tick), default=math.inf)

        w += sum(0.1 * math.exp(-age(tick, pre) / 7) for tick in post)
        return w - sum(0.1 * math.log(1 + age(t, post)) for t in pre if age(t, post) < 20)

    rule = {"kind": Pairs.kind, "tau_ms": 7, "after_post_ms": 20}
    assert learned(rule) == pytest.approx(each_synapse(follow), abs=1e-11)


def test_excitability_rises_with_a_spike_and_falls_without():
    fields = {"model": "if", "current": 0.3, "excitability_up": 0.05, "excitability_down": 0.01}
    chip = Presenter(Network(groups=[Group(name="a", size=1, **fields)]))
    v = bias = count = 0
    for _ in range(100):
        v += 0.3 + bias
        if v > 1:
            v, bias, count = 0, bias + 0.05 * math.exp(-bias), count + 1
        else:
            bias -= 0.01 * math.exp(bias)
    assert chip.count(100)["a"].tolist() == [count]
    assert chip.read("a", "excitability", 0) == pytest.approx(bias, abs=1e-11)


# Kulkarni, Alexiades and Rajendran's network, in mV and pA.
CELL = {"method": "rk2", "tau_ms": 10, "resistance": 1 / 30, "threshold": 90, "refractory_ms": 3}
SYNAPSE = {"synapse_ms": -0.1 / math.log(0.9802), "rise_ms": -0.1 / math.log(0.9231)}
NEURON = CELL | SYNAPSE | {"floor": 0, "synapse": "exponential"}
STRONG_CELLS = ("147", "345", "048", "246", "145", "347", "134", "457", "024", "046", "248", "468")


@cache
def input_table():
    """The authors' trains, whose refractory time is 29 or 30 steps as their clock rounds."""
    steps = np.arange(1000)
    times = np.where(steps < 500, steps * 1e-4, (0.1 - 1e-4) - (999 - steps) * 1e-4)
    table, u, last = np.zeros((256, 1000), bool), np.zeros(256), np.zeros(256)
    for step, time in enumerate(times):
        u += 0.00995 * ((2700 + 101.2 * np.arange(256)) / 30 - u)
        u[time - last < 3e-3] = 0
        table[:, step] = u > 90
        last[u > 90] = time
    assert hashlib.md5(table.tobytes()).hexdigest() == "b51937bd375d7e1d955beb0859e4bcd3"
    return table


def test_current_inputs_give_the_authors_first_spikes():
    group = Group(name="a", size=256, current=2700 + 101.2 * np.arange(256), **CELL)
    spikes = emu.run(Network(step_ms=0.1, groups=[group]), 1000).spikes()
    indices, first = np.unique(spikes["index"], return_index=True)
    assert indices.tolist() == list(range(1, 256))
    # The authors' neurons start as if they had fired in step 0.
    assert (spikes["tick"][first] + 30).tolist() == input_table()[1:].argmax(1).tolist()


def test_the_filters_give_the_known_hidden_spike_counts():
    filters = np.array([[2.5 if str(k) in f else -1.5 for k in range(9)] for f in STRONG_CELLS])
    f, y, x, cell = np.indices((12, 26, 26, 9)).reshape(4, -1)
    listed = {"pre": 28 * (y + cell // 3) + x + cell % 3, "post": 676 * f + 26 * y + x}
    network = Network(
        step_ms=0.1,
        inputs=[emu.Input(name="in", size=784)],
        groups=[Group(name="a", size=8112, **NEURON)],
        connections=[Connection(source="in", target="a", weight=5000 * filters[f, cell], **listed)],
    )
    chip, counts = Presenter(network), []
    for image in data.read(shared("data", "mnist"), "test", limit=3).inputs:
        counts.append(chip.count(1000, input_table()[image.ravel()].T)["a"].sum())
        chip.reset()
    assert counts == [6026, 7658, 4222]


def test_normad_follows_its_equations():
    rng = np.random.default_rng(3)
    spikes = rng.random((600, 40)) < np.linspace(0, 0.03, 40) * (np.arange(40) > 17)
    wanted, w = rng.random((600, 3)) < 0.02, 600 * rng.random((40, 3))
    rule = NormAD(teacher="wanted", rate=200, tau_ms=-0.1 / math.log(0.9048), batch_ms=30)
    network = Network(
        step_ms=0.1,
        inputs=[emu.Input(name="in", size=40), emu.Input(name="wanted", size=3)],
        groups=[Group(name="out", size=3, **NEURON)],
        connections=[
            Connection(source="in", target="out", weight=w, rule=rule),
            Connection(source="out", target="out", weight=-1000 * (1 - np.eye(3))),
        ],
    )
    chip = Presenter(network)
    for part in (slice(0, 300), slice(300, 600)):
        (a, b, d), (u, slow, fast, fired, rest, count) = np.zeros((3, 40)), np.zeros((6, 3))
        dw = np.zeros((40, 3))
        for now, target in zip(spikes[part], wanted[part], strict=True):
            a, b = 0.9802 * a + now, 0.9231 * b + now
            d = 0.9048 * d + a - b
            slow, fast = 0.9802 * slow + fired, 0.9231 * fast + fired
            current = (a - b) @ w - 1000 * ((slow - fast).sum() - (slow - fast))
            u = np.where(rest > 0, 0, np.maximum(u + 0.00995 * (current / 30 - u), 0))
            fired = (u >= 90) * 1.0
            u, rest, count = u * (1 - fired), np.where(fired, 30, rest - 1), count + fired
            if d.any():
                dw += 200 * np.outer(d / np.linalg.norm(d), target - fired)
        w = w + dw
        counted = chip.count(300, {"in": spikes[part], "wanted": wanted[part]})["out"]
        chip.reset()
        assert counted.tolist() == count.tolist() != [0, 0, 0]
        assert chip.read("in_out", "weight") == pytest.approx(w.ravel(), abs=1e-8)


def test_a_network_saved_with_learning_off_keeps_its_excitability():
    group = Group(name="a", size=1, model="if", current=0.3, excitability_up=0.05)
    chip = emu.Emulator(Network(groups=[group]))
    chip.run(20)
    chip.set_learning(False)
    again = emu.Emulator(chip.to_network())
    again.run(50)
    assert again.read("a", "excitability") == chip.read("a", "excitability") > 0
