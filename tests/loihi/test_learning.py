"""The `loihi1` learning that no vector covers. Expected values are worked out from the rules.

A spike on `pre` in tick t sets x0 in tick t + 1. One on `teach` makes the target fire in tick
t + 1, and so sets y0 in tick t + 2.
"""

from itertools import accumulate

import pytest

import emu

SEED = 7
# The plastic connection is the second of its list.
FIRST_STREAM = 16

pytestmark = pytest.mark.parametrize("backend", ["fast", "reference"])


def network(learning, **fields):
    one = {"target": "a", "pre": [0], "post": [0], "sign_mode": "excitatory"}
    plastic = {"name": "p", "source": "pre", "weight": 100, "weight_exponent": -6}
    return emu.load(
        {
            "chip": "loihi",
            "seed": SEED,
            "inputs": [{"name": name, "size": 2} for name in ("pre", "teach", "reward")],
            "groups": [{"name": "a", "size": 1, "voltage_decay": 4096, "threshold_mantissa": 100}],
            "connections": [
                one | {"source": "teach", "weight": 200},
                one | plastic | {"learning": learning} | fields,
            ],
        }
    )


def rows(**ticks):
    return [(tick, name, 0) for name, own in ticks.items() for tick in own]


def history(backend, network, ticks, inputs, variable="w", owner="p"):
    trace = emu.run(network, ticks, inputs, probes=variable, backend=backend)
    return trace.state(owner, variable)[:, 0].tolist()


def mix(z):
    z = (z + 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def draw(n, stream, tick):
    return mix(mix(mix(mix(SEED) ^ stream) ^ tick)) % n


@pytest.mark.parametrize(
    ("rule", "after_each_epoch"),
    [
        # x0 was last set in tick 2, when x1 was 10 and only one target spike had reached y1.
        ("x0*x1", [110, 110]),
        ("x0*y1", [120, 120]),
        # y0 was last set in tick 3. By then x2, with a tau of 0, had been cleared.
        ("y0*y1", [140, 140]),
        ("y0*x2", [100, 100]),
        ("x0*x2", [107, 107]),
        ("u0*y1", [140, 180]),
        ("u1*y1", [140, 140]),
        ("3*y0*x0", [103, 103]),
        ("3*u0*x0", [103, 103]),
    ],
)
def test_a_term_reads_the_traces_of_its_dependencys_latest_tick(backend, rule, after_each_epoch):
    traces = {"x1_impulse": 5, "x2_impulse": 7, "x2_tau": 0, "y1_impulse": 20}
    plastic = network({"dw": rule, "epoch": 4} | traces)
    first, second = after_each_epoch
    w = history(backend, plastic, 8, rows(pre=[0, 1], teach=[0, 1]))
    assert w == [100, 100, 100, first, first, first, first, second]


def test_spikes_in_different_epochs_do_not_meet(backend):
    plastic = network({"dw": "y0*x0", "epoch": 4})
    assert history(backend, plastic, 8, rows(pre=[2], teach=[2])) == [100] * 8


def test_u_counts_epochs_from_the_first(backend):
    plastic = network({"dw": "u1", "epoch": 2})
    assert history(backend, plastic, 8, []) == [100, 101, 101, 101, 101, 102, 102, 102]


def test_a_learned_delay_delays_later_spikes_only(backend):
    u = history(backend, network({"dd": "2*x0"}, delay=1), 16, rows(pre=[0, 10]), "u", "a")
    assert {tick: value for tick, value in enumerate(u) if value} == {2: 64, 14: 64}


def test_a_spike_leaves_with_the_weight_and_delay_of_after_the_rules(backend):
    plastic = network({"dw": "7*2^2*u0", "dd": "u0"})
    assert history(backend, plastic, 4, rows(pre=[0]), "u", "a") == [0, 0, 128, 0]


@pytest.mark.parametrize(
    ("variable", "rule", "values"),
    [
        ("d", "5*2^2*u0", [30, 50, 62, 62]),
        ("d", "-4*u0", [6, 2, 0, 0]),
        ("t", "2^7*u0", [128, 255, 255, 255]),
        ("t", "-3*2^5*u0", [-96, -192, -256, -256]),
        ("w", "2^6*u0", [164, 228, 255, 255]),
        ("w", "-2^6*u0", [36, 0, 0, 0]),
    ],
)
def test_each_variable_stops_at_its_limits(backend, variable, rule, values):
    assert history(backend, network({f"d{variable}": rule}, delay=10), 4, [], variable) == values


def test_all_three_rules_read_the_old_values(backend):
    plastic = network({"dw": "u0*t", "dd": "u0*w", "dt": "-u0*d", "tag": 9}, weight=1, delay=2)
    seen = [history(backend, plastic, 3, [], variable) for variable in "wdt"]
    assert seen == [[10, 17, 21], [3, 13, 30], [7, 4, -9]]


@pytest.mark.parametrize(
    ("rule", "w"),
    [
        ("2^-7*u0", 101),
        ("-2^-7*u0", 99),
        ("3*2^-1*u0", 102),
        ("2^-1*u0 + 2^-1*u0", 101),
        ("2^-1*u0 - 2^-1*u0", 100),
        ("u0*sgn(w - 100)", 100),
        ("u0*sgn(w - 101)*(w - 90)", 90),
        ("2^-7*u0*w*w", 179),  # 10,000 / 128 = 78.1
    ],
)
def test_the_sum_of_the_terms_is_rounded_away_from_zero_once(backend, rule, w):
    assert history(backend, network({"dw": rule}), 1, []) == [w]


def test_reward_values_add_and_the_trace_saturates(backend):
    plastic = network({"dw": "2^-1*r0*r1", "reward": "reward", "r1_impulse": -10})
    inputs = [(1, "reward", 0, 2), (1, "reward", 1, 1), (3, "reward", 0, 20)]
    assert history(backend, plastic, 6, inputs, "r1") == [0, 0, -30, -30, -128, -128]
    assert history(backend, plastic, 6, inputs) == [100, 100, 85, 85, 21, 21]


def test_a_reward_of_zero_sets_r0(backend):
    plastic = network({"dw": "r0", "reward": "reward"})
    assert history(backend, plastic, 3, [(0, "reward", 0, 0)]) == [100, 101, 101]


def test_a_tag_holds_a_coincidence_until_the_reward(backend):
    plastic = network({"dt": "y0*x1", "dw": "r0*t", "x1_impulse": 6, "reward": "reward"})
    assert history(backend, plastic, 7, rows(pre=[0], teach=[0], reward=[4]))[4:] == [100, 106, 106]


@pytest.mark.parametrize(
    ("variable", "stream", "bits", "step", "sign"),
    [("w", 8, 8, 1, 1), ("w", 8, 6, 4, -1), ("d", 9, 6, 1, 1), ("t", 10, 6, 1, -1)],
)
def test_stochastic_rounding_keeps_the_fraction(backend, variable, stream, bits, step, sign):
    learning = {f"d{variable}": f"{sign * 3}*2^-2*u0", "rounding": "stochastic"}
    start = 100 if variable == "w" else 0
    moves = [sign * step * (draw(128 * step, FIRST_STREAM + stream, t) < 96) for t in range(40)]
    assert set(moves) == {0, sign * step}
    seen = history(backend, network(learning, weight_bits=bits), 40, [], variable)
    assert seen == [start + moved for moved in accumulate(moves)]


def test_a_change_below_the_precision_is_rounded_stochastically(backend):
    # 4.5 is rounded away to 5, which is one step of 4, and a quarter of another.
    moves = [4 + 4 * (draw(4, FIRST_STREAM + 8, tick) < 1) for tick in range(40)]
    seen = history(backend, network({"dw": "4*u0 + 2^-1*u0"}, weight_bits=6), 40, [])
    assert seen == [min(100 + moved, 252) for moved in accumulate(moves)]


@pytest.mark.parametrize(("trace", "stream", "impulse"), [("x2", 3, 100), ("r1", 7, -100)])
def test_a_trace_fades_toward_zero(backend, trace, stream, impulse):
    learning = {"dw": "x0", "reward": "reward", f"{trace}_impulse": impulse, f"{trace}_tau": 7}
    expected, size = [0], abs(impulse)
    for tick in range(1, 20):
        size = size * 6 // 7 + (draw(7, FIRST_STREAM + stream, tick) < size * 6 % 7)
        expected.append(size if impulse > 0 else -size)
    assert history(backend, network(learning), 20, rows(pre=[0], reward=[0]), trace) == expected


def test_with_learning_off_traces_and_epochs_go_on(backend):
    chip = emu.Emulator(network({"dw": "x0*x1", "x1_impulse": 5, "epoch": 2}), backend=backend)
    chip.set_learning(False)
    chip.run(2, rows(pre=[0]))
    assert (chip.read("p", "w", 0), chip.read("p", "x1", 0)) == (100, 5)
    chip.set_learning(True)
    chip.run(2)
    assert chip.read("p", "w", 0) == 100
    chip.run(2, rows(pre=[0]))
    assert chip.read("p", "w", 0) == 110


def test_a_reset_clears_traces_and_keeps_what_was_learned(backend):
    chip = emu.Emulator(network({"dw": "x0*x1", "dt": "x0", "x1_impulse": 5}), backend=backend)
    chip.run(2, rows(pre=[0, 1]))
    chip.reset()
    chip.run(2)
    assert [chip.read("p", name, 0) for name in ("w", "t", "x1")] == [105, 1, 0]


def test_a_trained_network_is_saved_with_weights_delays_and_tags(backend, tmp_path):
    chip = emu.Emulator(network({"dw": "3*u0", "dd": "2*u0", "dt": "-u0"}), backend=backend)
    chip.run(4)
    chip.to_network().save(tmp_path / "trained.json")
    trained = emu.Emulator(tmp_path / "trained.json", backend=backend)
    assert [trained.read("p", name, 0) for name in "wdt"] == [112, 8, -4]
    trained.step()
    assert [trained.read("p", name, 0) for name in "wdt"] == [115, 10, -5]


@pytest.mark.parametrize("cut", [1, 6, 17])
def test_splitting_restoring_and_recording_change_nothing(backend, cut):
    learning = {"dw": "2^-2*x1*y0 - 2^-2*x0*y1", "dd": "y0", "epoch": 5, "rounding": "stochastic"}
    plastic = network(learning | {"x1_impulse": 40, "x1_tau": 4, "y1_impulse": 30, "y1_tau": 6})
    inputs = emu.Stimulus.from_rows(plastic, rows(pre=range(0, 30, 3), teach=range(0, 30, 4)))
    whole, first, second = (emu.Emulator(plastic, backend=backend) for _ in range(3))
    whole.run(30, inputs)
    first.run(inputs=inputs.window(0, cut), probes=["w", "x1"])
    second.restore(first.snapshot())
    for chip in (first, second):
        chip.run(inputs=inputs.window(cut, 30))
        assert chip.snapshot().difference(whole.snapshot()) is None
    assert whole.read("p", "w", 0) != 100
