"""Five libraries' exports against their own outputs: stored ones, and fresh ones from snnTorch."""

import json

import numpy as np
import pytest

import emu
from emu.port import from_nir
from tests.port.nir_graphs import ONE, TICK, graph, integrators, nir, source, with_warnings
from tests.support import shared

MODELS = (
    *("norse_lif_li", "rockpool_lif", "sinabs_conv", "sinabs_lif_li", "snntorch_conv_analogue"),
    *("snntorch_recurrent", "snntorch_voltage", "spikingjelly_conv_analogue", "spikingjelly_lif"),
)
# Each case's library, and what its file has lost.
CASES = {
    "analogue_input": ("snntorch", {"reset_mechanism": "zero"}),
    "batch_axis_in_input": ("rockpool", {}),
    "li_readout_refused": ("norse", {}),
    "norse_lifbox": ("norse", {}),
    "norse_lifcell": ("norse", {}),
    "rockpool_cuba_silent": ("rockpool", {}),
    "sinabs_iaf_default": ("sinabs", {}),
    "sinabs_lif_tau_in_steps": ("sinabs", {"spike_fn": "SingleSpike", "reset_fn": "MembraneReset"}),
    "snntorch_beta1_inf": ("snntorch", {"reset_mechanism": "zero"}),
    "snntorch_subtract": ("snntorch", {}),
    "snntorch_synaptic_reset_delay": ("snntorch", {"reset_mechanism": "zero"}),
    "spikingjelly_if_gain": ("spikingjelly", {}),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_trained_classifier_keeps_its_outputs_and_its_accuracy(name):
    folder = shared("models", name)
    case, expected = (
        json.loads((folder / "case.json").read_text()),
        np.load(folder / "expected.npz"),
    )
    options = {key: case[key] for key in ("library", "steps", "readout")}
    settings = {key.replace("output_", "output."): own for key, own in case["settings"].items()}
    files = folder / "model.nir", folder / "data.npz"
    result, said = with_warnings(
        emu.evaluate, *files, tick_seconds=case["dt"], settings=settings, **options
    )
    output = expected["output"]
    assert np.abs(result.float_outputs - output).max() <= 1e-5 * np.abs(output).max()
    assert result.float_accuracy == pytest.approx(case["accuracy"], abs=1e-4)
    assert result.accuracy == pytest.approx(case["accuracy"], abs=0.015)
    assert np.abs(result.outputs).sum() == pytest.approx(np.abs(output).sum(), rel=0.1)
    assert all("exporter drops" in line for line in said.splitlines())
    assert f"--library {case['library']}" in with_warnings(from_nir, files[0], case["dt"])[1]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("bits", "tolerance"), [(8, 0.1), (16, 0.005)])
def test_an_export_runs_as_in_its_library(name, bits, tolerance):
    """With wide weights, in the same steps; with 8 bits, as often."""
    folder, (library, settings) = shared("cases", "nir", name), CASES[name]
    x, y = (np.load(folder / "model.ref.npz")[each] for each in "xy")
    options = {"library": library, "settings": settings, "weight_bits": bits}
    options |= {} if np.isin(x, (0, 1)).all() else {"input_range": float(np.abs(x).max())}
    imported = with_warnings(from_nir, folder / "model.nir", **options)[0]
    last, layer = list(imported.layers.items())[-1]
    found = emu.run(imported.network, len(x) + layer.lag, x).raster(last, values=True)[layer.lag :]
    error = found / (layer.scale if layer.kind == "LI" else 1) - y
    assert np.abs(error if bits == 16 else error.sum(axis=0)).sum() <= tolerance * np.abs(y).sum()


@pytest.mark.parametrize("name", CASES)
def test_an_export_is_recognised_without_its_library(name):
    path = shared("cases", "nir", name, "model.nir")
    assert f"--library {CASES[name][0]}" in with_warnings(from_nir, path, TICK)[1]
    with pytest.raises(emu.NetworkError, match=f"no time step.*--library {CASES[name][0]}"):
        from_nir(path)


@pytest.mark.parametrize(
    ("name", "step"), [("rockpool_cuba_silent", "0.001"), ("spikingjelly_if_gain", "0.0001")]
)
def test_a_time_step_is_derived_and_kept(name, step):
    path = shared("cases", "nir", name, "model.nir")
    assert f"with a time step of {step} s" in with_warnings(from_nir, path, "5ms")[1]
    own, other = (with_warnings(from_nir, path, t, library=CASES[name][0]) for t in (None, "5ms"))
    assert f"exported with a time step of {step} s, which its equations keep" in other[1]
    assert own[0].network.replace(origin=None) == other[0].network.replace(origin=None)


def test_the_wrong_library_and_an_unknown_time_step_are_warnings():
    path = shared("cases", "nir", "norse_lifbox", "model.nir")
    assert "looks like Norse's export" in with_warnings(from_nir, path, library="sinabs")[1]
    assert "default of 0.001 s is assumed" in with_warnings(from_nir, path, library="norse")[1]


def test_what_an_exporter_drops_is_a_warning_until_it_is_stated():
    path = shared("cases", "nir", "snntorch_subtract", "model.nir")
    said = with_warnings(from_nir, path, library="snntorch", settings={"1.reset_delay": True})[1]
    assert "assumed: reset_mechanism = subtract; reset_delay = true" in said
    from_nir(path, library="snnTorch", settings={"reset_mechanism": "zero", "reset_delay": "true"})
    path = shared("cases", "nir", "rockpool_cuba_silent", "model.nir")
    said = with_warnings(from_nir, path, library="rockpool")[1]
    assert "bias = 0" in said
    assert "drops recurrent weights" in said


def test_the_stock_neuron_is_used_where_it_will_do_and_its_cost_is_told():
    plain = shared("models", "spikingjelly_lif", "model.nir")
    assert from_nir(plain, "100us", library="spikingjelly").network.chip == "loihi"
    path = shared("cases", "nir", "sinabs_iaf_default", "model.nir")
    own = with_warnings(from_nir, path, library="sinabs")[0]
    assert own.network.chip == "sinabs-fixed-point"
    assert "programmable, but these rules are neuroemu's own" in str(own)
    stock, said = with_warnings(from_nir, path, library="sinabs", neuron="stock")
    assert "cannot follow the model in layers '1', '3': it fires several times a step" in said
    # Sinabs gives 43 with SingleSpike and MembraneReset, where its defaults give 73.
    assert emu.run(stock.network, 102, path.with_name("input.csv")).counts("3").sum() == 43


@pytest.mark.filterwarnings("ignore:.*exporter drops")
def test_the_braille_network_that_subtracts_gives_snntorchs_spikes():
    folder, settings = shared("public", "nir", "braille"), {"reset_delay": False}
    path = folder / "braille_noDelay_noBias_subtract.nir"
    network = from_nir(path, library="snntorch", settings=settings, weight_bits=16).network
    raster = emu.run(network, 256, folder / "input_sample0.csv").raster("lif1.lif")
    assert (raster == np.load(folder / "snntorch_activity_noDelay_noBias_subtract.npy")).all()


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"library": "snntoch"}, "library cannot be 'snntoch'; did you mean 'snntorch'"),
        ({"settings": {"min_v": 0}}, "setting 'min_v': .* did you mean 'min_v_mem'"),
        ({"settings": {"m.min_v_mem": 0}}, "there is no layer 'm'"),
        ({"settings": {"min_v_mem": "low"}}, "it must be a number, not 'low'"),
        ({"settings": {"min_v_mem": "1,2"}}, r"node 'n': min_v_mem has the shape \(2,\)"),
        ({"settings": {"reset_mechanism": "soft"}}, "setting 'reset_mechanism': it .*'soft'"),
        ({"library": "sinabs", "settings": {"norm_input": 0}}, "nodes, not for IF"),
        ({"weight_bits": 4, "neuron": "stock"}, "weight_bits must be 8 on Loihi's stock neuron"),
        ({"weight_bits": 1}, r"weight_bits must be in 2\.\.16"),
        ({"input_range": 0}, "input_range must be a number above 0"),
    ],
)
def test_a_bad_option_is_refused(options, problem):
    with pytest.raises(emu.EmuError, match=problem):
        from_nir(graph({"in": source(1), "n": integrators(1)}), TICK, **options)


def test_a_setting_for_one_layer_overrides_that_for_all():
    nodes = {"in": source(1), "w": nir.Linear(-ONE[None]), "a": integrators(1), "b": integrators(1)}
    model = graph(nodes, [("in", "w"), ("w", "a"), ("w", "b")])
    imported = from_nir(model, TICK, settings={"min_v_mem": -1, "b.min_v_mem": -2.5})
    trace = emu.run(imported.network, 4, np.ones((4, 1)), probes="v")
    floors = [trace.state(name, "v")[-1, 0] / own.scale for name, own in imported.layers.items()]
    assert sorted(floors) == [-2.5, -1]


def test_fresh_exports_of_snntorch_follow_the_library():
    torch = pytest.importorskip("torch")
    pytest.importorskip("snntorch")
    from benchmarks import nir_libraries

    torch.manual_seed(0)
    found = {each.name: nir_libraries.check("snntorch", each) for each in nir_libraries.snntorch()}
    assert len(found) > 20
    assert [name for name, is_right in found.items() if not is_right] == []


@pytest.mark.parametrize(("steps", "chip"), [(100, "loihi"), (1800, "spikingjelly-fixed-point")])
def test_a_leak_that_12_bits_hold_badly_gets_a_chip_file(steps, chip):
    neurons = nir.LIF(steps * TICK * ONE, steps * ONE, 0 * ONE, ONE)
    imported = from_nir(graph({"in": source(1), "n": neurons}), library="spikingjelly")
    assert imported.network.chip == chip
