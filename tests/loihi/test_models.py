"""Loihi 2's models beyond their vectors: exact corners, refusals, and every tool on them."""

import math
from random import Random

import numpy as np
import pytest

import emu
from emu.cases.generation import generate
from emu.cases.scope import Scope
from emu.cli.main import invoke
from emu.core import registry
from emu.hil.shrinking import shrink
from emu.host.vectors import read_vector
from emu.loihi import models
from tests.support import TRACES

VECTORS = TRACES / "loihi2"


def fed(size, profile="lava", connection=None, **fields):
    """One group, with a direct wire from the input."""
    wire = {"source": "in", "target": "a", "pre": range(size), "post": range(size)}
    return emu.load(
        {
            "chip": "loihi",
            "profile": profile,
            "inputs": [{"name": "in", "size": size}],
            "groups": [{"name": "a", "size": size, **fields}],
            "connections": [wire | ({"direct": True} if connection is None else connection)],
        }
    )


def test_the_tables_beside_the_chip_file_agree_with_it():
    declared = models.lava_models()
    lif = declared["lif"].parameters
    assert {n: (lif[n].range, lif[n].default) for n in models.LIF_FIELDS} == models.LIF_FIELDS
    names = {name for model in declared.values() for name in model.parameters}
    assert names == {*models.LIF_FIELDS, *models.FIELDS}
    ports = {name: len(each.ports) for name, each in declared.items() if len(each.ports) != 1}
    assert ports | {"spiker": 0} == models.PORT_COUNTS
    assert {name for name, each in declared.items() if each.ports == ("input",)} == set(
        models.LIF_FAMILY
    )


def test_a_fractional_decay_rounds_as_a_product_of_floats_does():
    rng, size = np.random.default_rng(0), 200_000
    decay = 4096 * (rng.integers(0, 101, size) / 100) + 1
    # Round currents make the exact product fall just short of a multiple of 4096.
    u = rng.integers(-80, 80, size) * rng.choice([100 * 1024, 25 * 4096, 99_999], size)
    network = fed(size, model="adaptive_lif", threshold=1, current_decay=decay, initial={"u": u})
    chip = emu.Emulator(network)
    chip.step()
    expected = np.trunc(np.trunc(u * (4096 - decay)) / 4096)
    np.testing.assert_array_equal(chip.read("a", "u"), expected)
    exact = [
        abs(int(x)) * abs(int((4096 - k) * 2**52)) >> 64 for x, k in zip(u, decay, strict=True)
    ]
    assert np.count_nonzero(np.abs(expected) != exact) > 100


def test_the_inverse_square_root_is_that_of_the_five_steps():
    powers = (1 << np.arange(25))[:, None] + np.arange(-2, 3)
    a = np.r_[powers.ravel(), np.random.default_rng(0).integers(1, 1 << 24, 5000), -(1 << 31)]

    def steps(value):
        if not 0 < value < 1 << 24:
            return 0
        y = math.trunc(4096 / (2 ** ((value.bit_length() - 1 - 12) / 2) * 1.238982962))
        factor, z = 2 * y, value
        for _ in range(5):
            z = (z * factor >> 13) * factor >> 13
            factor = 12288 - z
            y = y * factor >> 13
        return y

    trace = emu.run(fed(a.size, model="inverse_sqrt"), 1, a[None])
    assert trace.raster(values=True)[0].tolist() == list(map(steps, a.tolist()))


def test_an_encoder_whose_state_leaves_32_bits_ends_the_run():
    network = fed(1, model="delta_encoder", threshold=0, input_exponent=8)
    with pytest.raises(emu.EmuError, match=r"tick 0, neuron a\[0\]: act must end in"):
        emu.run(network, 2, [(0, "in", 0, 1 << 24)])


LIF = {"threshold_mantissa": 5}
LEARNS = {"weight": 2, "learning": {"dw": "x0"}}
ONE_TAP = {"pre": None, "post": None, "weight": 1}
ONE_TAP["convolution"] = {"input_shape": [1, 1, 2], "kernel_shape": [1, 1, 1, 1]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"model": "sigma_delt"}, "did you mean 'sigma_delta'"),
        ({"model": "delta"}, "the field 'threshold' is required"),
        ({}, "the field 'threshold_mantissa' is required"),
        ({"model": "sigma", "bias": 1}, "bias is no field of the model sigma"),
        ({"model": "graded", "threshold": 1, "voltage_decay": 1}, "voltage_decay is no field"),
        (
            {"model": "adaptive_lif", "threshold": 1, "reset_interval": 2},
            "reset_interval is no field",
        ),
        ({"model": "adaptive_lif", "threshold": 1, "current_decay": 0.5}, "must be in 1..4097"),
        (LIF | {"current_decay": 1.5}, "current_decay must be a whole number"),
        (LIF | {"initial": {"sigma": 1}}, "'sigma' is no state of the model lif"),
        (
            LIF | {"model": "ternary_lif", "low_threshold_mantissa": 6},
            "may not exceed threshold_mantissa",
        ),
        ({"model": "spiker", "period": 1}, "of the model spiker, has no input"),
        (LIF | {"connection": {"weight": 2, "port": 1}}, "of the model lif, has only port 0"),
        (
            LIF | {"connection": {"direct": True, "delay": 1}},
            "delay is not allowed on a direct wire",
        ),
        (LIF | {"connection": {"direct": True, "weight": 2}}, "must be in 1..1 on a direct wire"),
        (LIF | {"connection": {"direct": True, "source": "a"}}, "an input or an earlier group"),
        (LIF | {"connection": ONE_TAP | {"delay": 1}}, "delay is not allowed on a convolution"),
        (LIF | {"connection": {"weight": 1, "sign_mode": "raw", "weight_bits": 4}}, "are not cut"),
        ({"model": "sigma", "connection": LEARNS}, "learns and group 'a' has the model sigma"),
        (
            LIF | {"reset_interval": 4, "connection": LEARNS},
            "learns and group 'a' has reset_interval",
        ),
        ({"model": "sigma", "profile": "loihi1"}, "model is not allowed in the loihi1 profile"),
        (LIF | {"profile": "loihi1"}, "it is direct, which is allowed only in the lava profile"),
        ({"threshold_mantissa": -1, "profile": "loihi1"}, "0..131071 in the loihi1 profile"),
    ],
)
def test_a_wrong_network_is_refused(fields, message):
    with pytest.raises(emu.NetworkError, match=message):
        fed(2, **fields)


def test_a_default_that_is_stated_leaves_a_plain_network_as_it_was():
    plain = fed(2, connection={"weight": 2}, **LIF)
    stated = fed(
        2, connection={"weight": 2, "port": 0}, model="lif", reset_interval=0, initial={}, **LIF
    )
    assert stated.digest == plain.digest
    assert stated._circuit_reason is None


def cases(count):
    scope = Scope(chip="loihi", require="loihi2", enable="compact,writes,parameter_writes")
    for seed in range(count):
        features = Random(seed).sample(scope.features, len(scope.features) // 2)
        yield generate(scope, [*features, "loihi2"], neurons=12, seed=seed)


@pytest.mark.filterwarnings("ignore::emu.core.errors.EmuWarning")
def test_the_back_ends_agree_on_generated_cases_across_a_snapshot():
    seen, busy = set(), 0
    for case in cases(80):
        network, half = case.network, case.ticks // 2
        assert emu.load(network.to_dict()) == network
        whole, first, second = (
            emu.Emulator(network, backend=b) for b in ("fast", "reference", "fast")
        )
        expected = whole.run(case.ticks, case.stimulus).spikes(values=True).tolist()
        found = first.run(half, case.stimulus.window(0, half)).spikes(values=True).tolist()
        second.restore(first.snapshot())
        rest = case.stimulus.window(half, case.ticks)
        tails = [each.run(inputs=rest).spikes(values=True).tolist() for each in (first, second)]
        assert found + tails[0] == found + tails[1] == expected
        assert first.snapshot() == second.snapshot() == whole.snapshot()
        seen |= {group.model for group in network.groups}
        seen |= {"convolution" for each in network.connections if each.convolution}
        busy += bool(expected)
    assert seen == {*models.lava_models(), "convolution"}
    assert busy > 55


@pytest.mark.filterwarnings("ignore::emu.core.errors.EmuWarning")
def test_a_case_shrinks_whether_or_not_it_needs_its_convolution():
    def is_convolved(case):
        return any(each.convolution for each in case.network.connections)

    def fires(case):
        return emu.run(case.network, case.ticks, case.stimulus).spike_count > 0

    case = next(c for c in cases(200) if is_convolved(c) and c.neurons > 3 and fires(c))
    assert shrink(case, fires).neurons == 1
    kept = shrink(case, lambda c: is_convolved(c) and fires(c))
    assert is_convolved(kept)
    assert len(kept.inputs) <= 1


def test_a_batch_gives_what_single_runs_give():
    vector = read_vector(VECTORS / "netx_sdnn_1")
    stimuli = [vector.stimulus.window(start, start + 8) for start in (0, 3, 0)]
    runs = emu.Batch(vector.network).run(8, stimuli)
    assert [run.digest for run in runs] == [emu.run(vector.network, 8, s).digest for s in stimuli]


def test_the_printed_chip_file_is_the_chip_itself():
    text = registry.find("loihi").file().text.replace('name = "loihi"', 'name = "copy"')
    from emu.custom.chip import from_text

    for name in ("convolution_graded_1", "adaptive_lif_2", "normalize_1"):
        vector = read_vector(VECTORS / name)
        assert (
            emu.run(vector.network.on(from_text(text)), inputs=vector.stimulus).digest
            == vector.expected.digest
        )


@pytest.mark.parametrize("name", ["netx_sdnn_1", "netx_cuba_1", "product_1", "graded_delays_1"])
def test_a_diff_explains_a_wrong_spike_by_the_models_rule(tmp_path, capsys, name):
    folder, trace, log = VECTORS / name, str(tmp_path / "a.trace"), tmp_path / "b.csv"
    assert invoke(["run", str(folder), "-o", trace]) == 0
    assert invoke(["replay", trace]) == 0
    *rows, _ = (folder / "spikes.csv").read_text().splitlines()
    log.write_text("\n".join(rows) + "\n")
    capsys.readouterr()
    assert invoke(["diff", trace, str(log)]) == 1
    assert "spike = " in capsys.readouterr().out
