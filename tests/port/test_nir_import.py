"""NIR graphs on Loihi, against recordings of other platforms and plain float arithmetic."""

import itertools

import numpy as np
import pytest

import emu
from emu.port import camera_stimulus, from_nir
from tests.port.nir_graphs import ONE, TICK, graph, integrators, source, ticks_of, with_warnings
from tests.support import shared

nir = pytest.importorskip("nir")
h5py = pytest.importorskip("h5py")


def test_one_lif_neuron_fires_as_on_loihi_2(cli, tmp_path):
    folder = shared("public", "nir", "lif")
    recorded = np.loadtxt(folder / "lif_lava_loihi_fixed.csv", delimiter=",")
    rows = "".join(f"{tick},0\n" for tick in np.flatnonzero(recorded[:, 0]))
    (tmp_path / "in.csv").write_text("tick,index\n" + rows)
    model, ours = folder / "lif_norse.nir", tmp_path / "network.json"
    status, out, err = cli("convert", model, "-o", ours)
    assert (status, "--tick-length" in err, ours.exists()) == (2, True, False)
    status, out, err = cli("port", model, "--to", "loihi", "-o", ours)
    assert (status, "import it with `emu convert" in err, err.count("\n")) == (2, True, 1)
    status, out, err = cli("convert", model, "-o", ours, "--dt", "100us")
    assert (status, "voltage loss 0.098%" in out, err) == (0, True, "")
    for given in ([ours], [model, "--tick-length", "100us"]):
        run = "--ticks", 1000, "--input", tmp_path / "in.csv", "-o", tmp_path / "run.trace"
        assert cli("run", *given, *run).status == 0
        fired = ticks_of(emu.read_trace(tmp_path / "run.trace"), "1")
        assert fired == np.flatnonzero(recorded[:, 2]).tolist() == [461, 511, 711, 761]
    with pytest.raises(emu.FileError, match=r"emu\.port\.from_nir"):
        emu.load(model)


@pytest.mark.parametrize(
    ("model", "ours", "theirs", "both"),
    [("bias_zero", 119, 119, 119), ("noBias_subtract", 103, 118, 70)],
)
def test_the_manuals_braille_figures(model, ours, theirs, both):
    folder = shared("public", "nir", "braille")
    with pytest.warns(emu.EmuWarning, match="give --library snntorch"):
        imported = from_nir(folder / f"braille_noDelay_{model}.nir", "100us")
    raster = emu.run(imported.network, 257, folder / "input_sample0.csv").raster("lif1.lif")[1:]
    recorded = np.load(folder / f"snntorch_activity_noDelay_{model}.npy") > 0
    assert (raster.sum(), recorded.sum(), (raster & recorded).sum()) == (ours, theirs, both)
    assert emu.check(imported.network).fits


def test_the_cnn_reads_n_mnist():
    imported = from_nir(shared("public", "nir", "cnn", "cnn_sinabs.nir"), "1ms", library="nir")
    recordings = sorted(shared("data", "n-mnist", "Test").glob("*/*.bin"))
    chip, right = emu.Emulator(imported.network), 0
    for path in recordings:
        chip.reset()
        stimulus = camera_stimulus(imported.network, path)
        counts = chip.run(stimulus.ticks + imported.layers["12"].lag, stimulus).counts("12")
        right += np.flatnonzero(counts == counts.max()).tolist() == [int(path.parent.name)]
    assert len(recordings) == 100
    assert right >= 95


@pytest.mark.parametrize("kind", ["IF", "LIF", "CubaLIF"])
def test_the_voltage_follows_forward_euler(kind):
    """Far below the threshold, with a reset level, a leak level and a bias."""
    rng, size, ticks = np.random.default_rng(0), 5, 40
    weight, bias = rng.normal(size=(size, 6)), rng.normal(size=size) / 4
    tau, synaptic, r = (rng.uniform(2, 8, size) * scale for scale in (TICK, TICK, 0.1))
    rest, reset, w_in = np.full(size, -0.3), np.full(size, -0.3), np.full(size, 1.5)
    common = {"r": r, "v_threshold": np.full(size, 60.0), "v_reset": reset}
    neurons = {
        "IF": nir.IF(**common),
        "LIF": nir.LIF(tau=tau, v_leak=rest + 1, **common),
        "CubaLIF": nir.CubaLIF(tau_mem=tau, tau_syn=synaptic, v_leak=rest, w_in=w_in, **common),
    }[kind]
    imported = from_nir(graph({"in": source(6), "w": nir.Affine(weight, bias), "n": neurons}), TICK)
    spikes = rng.random((ticks, 6)) < 0.3
    current, voltage, expected = np.zeros(size), reset.copy(), []
    for drive in spikes @ weight.T + bias:
        if kind == "CubaLIF":
            current += TICK / synaptic * (w_in * drive - current)
            voltage = voltage + TICK / tau * (rest - voltage + r * current)
        elif kind == "LIF":
            voltage = voltage + TICK / tau * (rest + 1 - voltage + r * drive)
        else:
            voltage = voltage + r * drive
        expected.append(voltage)
    state = emu.run(imported.network, ticks + 1, spikes, probes="v").state("n", "v")[1:]
    error = np.abs(state / imported.layers["n"].scale + reset - expected).max()
    assert error < 0.03 * np.abs(np.array(expected) - reset).max()


def weights_of(nodes):
    """The dense matrix that a chain of nodes puts before the layer `n`."""
    imported = from_nir(graph(nodes), TICK)
    network, layer = imported.network, imported.layers["n"]
    matrix = np.zeros((layer.neurons, network.input_layout.total))
    for each in network.connections:
        np.add.at(matrix, (each.post, each.pre), each.weight * 2.0**each.weight_exponent * 64)
    return matrix / layer.scale


def slid(image, kernel, stride, padding, dilation, groups):
    """PyTorch's conv2d, by its definition. `padding` is (before, after) for each axis."""
    image = np.pad(image, [(0, 0), *padding])
    reach = [(taps - 1) * step + 1 for taps, step in zip(kernel.shape[2:], dilation, strict=True)]
    windows = np.lib.stride_tricks.sliding_window_view(image, reach, axis=(1, 2))
    windows = windows[:, :: stride[0], :: stride[1], :: dilation[0], :: dilation[1]]
    parts = zip(np.split(windows, groups), np.split(kernel, groups), strict=True)
    return np.concatenate([np.einsum("cyxij,ocij->oyx", *part) for part in parts])


@pytest.mark.parametrize(
    ("stride", "padding", "padded", "dilation", "groups"),
    [
        ((2, 1), (1, 0), [(1, 1), (0, 0)], (1, 1), 1),
        ((1, 1), "valid", [(0, 0), (0, 0)], (2, 1), 2),
        ((1, 1), "same", [(1, 1), (1, 2)], (1, 3), 1),
    ],
)
def test_convolution_pooling_and_flatten_fold_into_one_matrix(
    stride, padding, padded, dilation, groups
):
    rng, shape = np.random.default_rng(1), (2, 8, 7)
    kernel = rng.integers(-3, 4, (4, 2 // groups, 3, 2)) / 4

    def features(image):
        convolved = slid(image, kernel, stride, padded, dilation, groups)
        return slid(
            convolved, np.full((4, 1, 2, 2), 1 / 4), (2, 2), [(0, 0)] * 2, (1, 1), 4
        ).ravel()

    expected = np.stack([features(unit.reshape(shape)) for unit in np.eye(np.prod(shape))], axis=1)
    matrix = weights_of(
        {
            "in": source(*shape),
            "conv": nir.Conv2d(shape[1:], kernel, stride, padding, dilation, groups, np.zeros(4)),
            "pool": nir.AvgPool2d(np.array([2, 2]), np.array([2, 2]), np.array([0, 0])),
            "flat": nir.Flatten(None, 0, -1),
            "scale": nir.Scale(np.full(len(expected), 2.0)),
            "n": integrators(len(expected), threshold=1),
        }
    )
    assert matrix.tolist() == (2 * expected).tolist()


def test_a_one_dimensional_convolution():
    conv = nir.Conv1d(4, np.array([[[1.0, -2.0]]]), 2, 0, 1, 1, np.zeros(1))
    matrix = weights_of({"in": source(1, 4), "conv": conv, "n": integrators(1, 2)})
    assert matrix.tolist() == [[1, -2, 0, 0], [0, 0, 1, -2]]


def test_a_large_product_is_made_in_pieces(monkeypatch):
    monkeypatch.setattr("emu.port.nir.wiring._PIECE_TERMS", 7)
    first, second = np.random.default_rng(2).integers(-2, 3, (2, 6, 6)).astype(float)
    nodes = {"in": source(6), "a": nir.Linear(first), "b": nir.Linear(second)}
    assert weights_of(nodes | {"n": integrators(6)}).tolist() == (second @ first).tolist()


def test_a_tie_with_the_threshold_stays_a_tie():
    nodes = {"in": source(1), "w": nir.Linear(np.array([[0.1]])), "n": integrators(1, threshold=1)}
    trace = emu.run(from_nir(graph(nodes), TICK).network, 24, np.ones((23, 1)))
    assert ticks_of(trace, "n") == [11, 22]


def test_a_delay_adds_its_ticks_and_its_rounding_is_reported():
    delays = nir.Delay(np.array([0, 5, 6.25]) * TICK)
    imported = from_nir(graph({"in": source(3), "d": delays, "n": integrators(3)}), TICK)
    trace = emu.run(imported.network, 9, [(0, "in", line) for line in range(3)])
    assert (ticks_of(trace, "n"), "delay 0.25 ticks" in str(imported)) == ([1, 6, 7], True)


def test_a_path_that_skips_a_layer_still_meets_the_other():
    both = nir.LIF(np.array([TICK]), np.ones(1), np.zeros(1), np.array([1.5]))
    nodes = {"in": source(1), "a": integrators(1), "b": integrators(1), "and": both}
    imported = from_nir(graph(nodes, [*itertools.pairwise(nodes), ("in", "and")]), TICK)
    assert imported.layers["and"].lag == 3
    assert ticks_of(emu.run(imported.network, 9, [(2, "in", 0)]), "and") == [5]


def test_a_recurrent_subgraph_is_laid_open(tmp_path):
    inner = {"i": source(1), "n": integrators(1), "o": nir.Output(np.array([1]))}
    loop = [*itertools.pairwise(inner), ("n", "w"), ("w", "n")]
    nodes = {"in": source(1), "rnn": graph(inner | {"w": nir.Linear(np.ones((1, 1)))}, loop)}
    nir.write(tmp_path / "a.nir", graph(nodes | {"out": nir.Output(np.array([1]))}))
    network = from_nir(tmp_path / "a.nir", TICK).network
    assert network.origin["nir"]["outputs"] == {"out": "rnn.n"}
    assert ticks_of(emu.run(network, 6, [(2, "in", 0)]), "rnn.n") == [3, 4, 5]


UNIT = nir.Linear(np.ones((1, 1)))


@pytest.mark.parametrize(
    ("nodes", "more_edges", "change"),
    [
        ({"n": nir.IF(ONE, ONE, -ONE)}, [], "the voltage starts at v_reset"),
        ({"a": integrators(1), "b": integrators(1)}, [("b", "a")], "feedback from 'b'"),
        ({"n": integrators(1), "w": nir.Scale(2 * ONE), "o": nir.Output(ONE)}, [], "output 'o' is"),
        ({"w": nir.Linear(np.array([[1], [1e-6]])), "n": integrators(2)}, [], "1 of its 2 weights"),
    ],
)
@pytest.mark.filterwarnings("ignore:layer 'n'. rounding changes")
def test_changes_of_meaning_are_reported(nodes, more_edges, change):
    nodes = {"in": source(1)} | nodes
    assert change in str(from_nir(graph(nodes, [*itertools.pairwise(nodes), *more_edges]), TICK))


@pytest.mark.parametrize(
    ("neurons", "hazard"),
    [
        (nir.LIF(ONE / 1e4, ONE, 0 * ONE, ONE), "tau is as short as 0.0001 s"),
        (nir.LIF(ONE * 100, ONE, 0 * ONE, ONE), "changes its voltage loss by 100%"),
        (nir.IF(ONE * 1e4, ONE * 1e4), "its input is multiplied by 10,000"),
        (nir.LIF(ONE * np.inf, ONE, 0 * ONE, ONE), "infinite and r is not, so no input acts"),
    ],
)
@pytest.mark.filterwarnings("ignore:layer 'n'. rounding changes")
def test_a_change_that_may_spoil_the_result_is_a_warning(neurons, hazard):
    with pytest.warns(emu.EmuWarning, match=f"layer 'n': .*{hazard}"):
        assert hazard in str(from_nir(graph({"in": source(1), "n": neurons}), TICK))


@pytest.mark.parametrize(
    ("node", "more_edges", "problem"),
    [
        (type("Odd", (nir.Scale,), {})(ONE), [], "cannot be imported: 'x' is 'Odd'"),
        (nir.Delay(ONE), [], "node 'n': the delay from 'in' must be at most 62 ticks"),
        (nir.Linear(np.ones((1, 2))), [], r"node 'x': weight must have the shape \(outputs, 1\)"),
        (nir.Linear(np.full((1, 1), np.nan)), [], "node 'x': weight must be finite, not nan"),
        (nir.LIF(0 * ONE, ONE, ONE, ONE), [], "node 'x': tau must be above 0"),
        (nir.IF(ONE, ONE, 2 * ONE), [], r"node 'x': v_threshold\[0\] must not be below v_reset"),
        (integrators(3), [], "node 'x': it takes 3 values, but 'in' gives 1"),
        (UNIT, [("x", "x")], "node 'x': it is in a loop with no neuron"),
        (UNIT, [("x", "nn")], "an edge names no node 'nn'; did you mean 'n'"),
    ],
)
def test_what_cannot_be_imported_is_refused_by_name(node, more_edges, problem):
    nodes = {"in": source(1), "x": node, "n": integrators(1)}
    with pytest.raises(emu.NetworkError, match=problem):
        from_nir(graph(nodes, [*itertools.pairwise(nodes), *more_edges]), TICK)


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda f: f.create_dataset("big", (1 << 40,), "f8", chunks=True), "unpack to"),
        (lambda f: f.update(far=h5py.ExternalLink("other.h5", "/")), "links are not followed"),
        (lambda f: f.create_dataset("far", (4,), "u1", external="other.bin"), "in the file itself"),
        (lambda f: f["node"].update(loop=f["node"]), "it may nest 100 deep"),
        (lambda f: f.pop("node/nodes/n/r"), "node 'n': the key 'r' is required"),
    ],
)
def test_a_bad_file_is_refused(spoil, problem, tmp_path):
    nir.write(tmp_path / "a.nir", graph({"in": source(1), "n": integrators(1)}))
    with h5py.File(tmp_path / "a.nir", "r+") as file:
        spoil(file)
    with pytest.raises(emu.EmuError, match=problem):
        from_nir(tmp_path / "a.nir", TICK)


def test_a_cut_file_is_refused(tmp_path):
    nir.write(tmp_path / "a.nir", graph({"in": source(1), "n": integrators(1)}))
    (tmp_path / "a.nir").write_bytes((tmp_path / "a.nir").read_bytes()[:3000])
    with pytest.raises(emu.FileError, match="the HDF5 data is damaged"):
        from_nir(tmp_path / "a.nir", TICK)


def test_a_layer_that_rounding_empties_gets_a_warning():
    nodes = {"in": source(1), "w": nir.Linear(ONE[None]), "n": nir.IF(ONE, 1e7 * ONE)}
    with pytest.warns(emu.EmuWarning, match="layer 'n': rounding changes its weights by 100%"):
        from_nir(graph(nodes, [*itertools.pairwise(nodes)]), TICK)


def voltages(imported, ticks, inputs=None, layer="n"):
    """By NIR's steps, and in its units."""
    own = imported.layers[layer]
    trace = emu.run(imported.network, ticks + own.lag, inputs, probes=f"{layer}.v")
    return trace.state(layer, "v")[own.lag :] / own.scale


@pytest.mark.parametrize("neuron", ["stock", "custom"])
@pytest.mark.parametrize("kind", ["IF", "LIF", "CubaLIF"])
def test_a_bias_starts_when_the_input_does(kind, neuron):
    tau, far = 4 * TICK * ONE, 2 * ONE
    last, expected = {
        "IF": (nir.IF(ONE, far), [0.2, 0.4, 0.6]),
        "LIF": (nir.LIF(tau, ONE, 0.6 * ONE, far), [0.2, 0.35, 0.4625]),
        "CubaLIF": (nir.CubaLIF(tau / 2, tau, ONE, 0.6 * ONE, far), [0.175, 0.31875, 0.4328]),
    }[kind]
    nodes = {"in": source(1), **{name: integrators(1) for name in "abc"}}
    nodes |= {"w": nir.Affine(ONE[None] / 10, ONE / 5), "n": last}
    found = voltages(from_nir(graph(nodes), TICK, neuron=neuron), 3)
    assert found.ravel() == pytest.approx(expected, abs=0.004)


def test_a_bias_above_the_threshold_fires_in_every_step_and_not_before():
    nodes = {"in": source(1), "a": integrators(1), "w": nir.Affine(ONE[None], ONE)}
    network = from_nir(graph(nodes | {"n": integrators(1)}), TICK).network
    assert ticks_of(emu.run(network, 5), "n") == [2, 3, 4]


def inhibited(weights):
    neurons = nir.CubaLIF(0.1 * ONE, 0.01 * ONE, 10 * ONE, 0 * ONE, ONE, w_in=100 * ONE)
    return graph({"in": source(len(weights)), "w": nir.Linear(weights[None]), "n": neurons})


def test_inhibition_does_not_fire_where_a_safe_scale_costs_nothing():
    network = from_nir(inhibited(np.full(20, -0.1)), TICK).network
    assert emu.run(network, 400, np.ones((400, 20))).counts("n").tolist() == [0]


def test_a_scale_that_may_wrap_is_a_warning_and_a_chip_file_avoids_it():
    model, busy = inhibited(-np.random.default_rng(0).random(400) / 10), np.ones((400, 400))
    stock, said = with_warnings(from_nir, model, TICK)
    assert "may wrap" in said
    assert "--neuron custom" in said
    assert emu.run(stock.network, 400, busy).counts("n") > 0
    assert emu.run(from_nir(model, TICK, neuron="custom").network, 400, busy).counts("n") == 0


@pytest.mark.parametrize(
    ("neurons", "expected"),
    [
        (nir.I(2 * ONE), [2, 2, 2]),
        (nir.LI(2 * TICK * ONE, ONE, 0 * ONE), [0.5, 0.25, 0.125]),
        (nir.CubaLI(2 * TICK * ONE, 2 * TICK * ONE, ONE, 0 * ONE), [0.25, 0.25, 0.1875]),
        (nir.LIF(np.inf * ONE, np.inf * ONE, 0 * ONE, 5 * ONE), [1, 1, 1]),
    ],
)
@pytest.mark.filterwarnings("ignore:Loihi's stock neuron cannot")
@pytest.mark.parametrize("neuron", ["auto", "stock"])
def test_integrators_that_do_not_fire(neurons, expected, neuron):
    imported = from_nir(graph({"in": source(1), "n": neurons}), TICK, neuron=neuron)
    assert voltages(imported, 3, [(0, "in", 0)]).ravel() == pytest.approx(expected, abs=0.004)


def test_a_threshold_node_tests_the_voltage_of_an_integrator():
    nodes = {"in": source(1), "i": nir.I(ONE), "n": nir.Threshold(2 * ONE)}
    imported = from_nir(graph(nodes), TICK)
    assert "the neurons are fixed-point rules in a chip file" in str(imported)
    assert ticks_of(emu.run(imported.network, 5, np.ones((5, 1))), "n") == [2, 3, 4]
    with pytest.raises(emu.NetworkError, match="it takes the voltage of 'i', which is not sent"):
        from_nir(graph(nodes), TICK, neuron="stock")


@pytest.mark.parametrize("neuron", ["auto", "stock"])
@pytest.mark.filterwarnings("ignore:Loihi's stock neuron cannot")
def test_analogue_input_is_scaled_to_graded_spikes(neuron):
    model = graph({"in": source(1), "n": integrators(1, threshold=9.0)})
    raster = np.array([[0.3], [-1.7], [2.0]])
    imported = from_nir(model, TICK, input_range=2, neuron=neuron)
    assert voltages(imported, 3, raster).ravel() == pytest.approx([0.3, -1.4, 0.6], abs=0.01)
    with pytest.raises(emu.StimulusError, match=r"not 0\.3; .* --input-range .* emu\.codes"):
        emu.run(from_nir(model, TICK).network, 3, raster)


def test_a_chip_file_crosses_a_loop_of_two_layers_in_one_step():
    nodes = {"in": source(1), "a": integrators(1), "b": integrators(1)}
    model = graph(nodes, [*itertools.pairwise(nodes), ("b", "a")])
    network = from_nir(model, TICK, neuron="custom").network
    assert ticks_of(emu.run(network, 4, [(1, "in", 0)]), "b") == [1, 2, 3]


def test_a_tensor_that_requires_gradients_is_read():
    torch = pytest.importorskip("torch")
    weight = torch.ones(1, 1, requires_grad=True) * 2
    nodes = {"in": source(1), "w": nir.Linear(weight), "n": integrators(1, threshold=3.0)}
    assert ticks_of(emu.run(from_nir(graph(nodes), TICK).network, 3, np.ones((2, 1))), "n") == [2]


@pytest.mark.parametrize("shape", [(1, 3), (8, 3), (1, 100, 3)])
def test_axes_of_batch_and_time_are_dropped(shape):
    nodes = {"in": source(*shape), "w": nir.Linear(np.ones((2, 3))), "n": integrators(2)}
    imported = from_nir(graph(nodes), TICK)
    assert imported.network.input_layout.total == 3
    assert ("starts with axes of batch or time" in str(imported)) == (shape != (1, 3))


def pooling(size):
    return nir.SumPool2d(np.full(2, size), np.full(2, size), np.zeros(2, int))


@pytest.mark.parametrize("neuron", ["stock", "custom"])
@pytest.mark.parametrize(
    ("side", "order", "padding", "groups", "is_compact"),
    [
        (8, "pc", 1, 1, True),
        (8, "pc", 0, 2, True),
        (8, "cp", 1, 2, True),
        (7, "pc", 0, 1, True),
        (7, "pc", 1, 1, False),
    ],
)
def test_pooling_folds_into_a_compact_convolution(
    side, order, padding, groups, is_compact, neuron, monkeypatch
):
    """Unless the padding would then read the row that pooling leaves over."""
    monkeypatch.setattr("emu.loihi.trained._MOST_LISTED", 0)
    rng, ones = np.random.default_rng(3), (1, 1)
    kernel, image = (
        rng.integers(-3, 4, (4, 2 // groups, 3, 3)) / 4,
        rng.random((2, side, side)) < 0.5,
    )
    nodes, expected = {"in": source(*image.shape)}, image * 1.0
    for each in order:
        if each == "c":
            nodes[each] = nir.Conv2d(None, kernel, 1, padding, 1, groups, np.zeros(4))
            expected = slid(expected, kernel, ones, [(padding, padding)] * 2, ones, groups)
        else:
            nodes[each], window = pooling(2), np.ones((len(expected), 1, 2, 2))
            expected = slid(expected, window, (2, 2), [(0, 0)] * 2, ones, len(expected))
    nodes["n"] = integrators(*expected.shape, threshold=64.0)
    imported = from_nir(graph(nodes), TICK, neuron=neuron)
    assert {each.convolution is not None for each in imported.network.connections} == {is_compact}
    assert voltages(imported, 1, image[None]).ravel().tolist() == expected.ravel().tolist()


def test_the_flags_reach_the_commands_and_are_refused_for_other_files(cli, tmp_path):
    model, ours = tmp_path / "a.nir", tmp_path / "a.json"
    nir.write(model, graph({"in": source(1), "w": nir.Affine(ONE[None], ONE), "n": integrators(1)}))
    flags = "--library", "sinabs", "--set", "n.spike_fn=3", "--weight-bits", 4
    status, out, _ = cli("convert", model, "-o", ours, *flags)
    assert (status, "weights have 4 bits" in out) == (0, True)
    for given in ([ours], [model, *flags]):
        assert cli("run", *given, "--ticks", 2, "-o", tmp_path / "a.trace").status == 0
        assert emu.read_trace(tmp_path / "a.trace").raster("n", values=True).tolist() == [[2], [2]]
    status, _, err = cli("run", ours, "--ticks", 2, "--library", "norse")
    assert (status, "--library has a meaning only for a NIR graph" in err) == (2, True)
