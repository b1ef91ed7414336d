"""`emu evaluate` on models whose outputs can be worked out by hand."""

import itertools
import json

import numpy as np
import pytest

import emu
from tests.port.nir_graphs import ONE, TICK, graph, integrators, nir, source, with_warnings
from tests.support import shared

# Two samples of three steps. A neuron with a threshold of 1.5 fires at every second spike.
X = np.array([[[1, 0], [1, 0], [1, 1]], [[0, 1], [0, 1], [0, 0]]])
Y = np.array([0, 1])


def model(*shape, last=None, **after):
    shape = shape or (2,)
    nodes = {"in": source(*shape), "n": last or integrators(*shape, threshold=1.5)}
    return graph(nodes | after | {"out": nir.Output(np.array(shape))})


def evaluate(data=(X, Y), of=None, **options):
    return emu.evaluate(of or model(), data, tick_seconds=TICK, **options)


@pytest.mark.parametrize("neuron", ["stock", "custom"])
@pytest.mark.parametrize(
    ("readout", "fires", "expected"),
    [
        ("count", False, [[1, 0], [0, 1]]),
        ("last", False, [[3, 1], [0, 2]]),
        ("sum", False, [[6, 1], [0, 5]]),
        ("max", False, [[3, 1], [0, 2]]),
        ("sum", True, [[2, 1], [0, 1]]),
    ],
)
@pytest.mark.filterwarnings("ignore:Loihi's stock neuron cannot")
def test_each_readout(readout, fires, expected, neuron):
    result = evaluate(readout=readout, readout_fires=fires, neuron=neuron)
    assert result.float_outputs.tolist() == expected
    assert result.outputs == pytest.approx(np.array(expected), rel=0.01)
    assert (result.accuracy, result.agreement, result.samples) == (1, 1, 2)


def test_a_reset_given_for_the_last_layer_tells_it_to_fire():
    result = evaluate(readout="last", settings={"out.reset_mechanism": "subtract"})
    assert result.outputs.tolist() == [[1.5, 1], [0, 0.5]]


@pytest.mark.parametrize("neuron", ["stock", "custom"])
def test_nodes_after_the_last_layer_are_applied(neuron):
    swap = nir.Affine(np.array([[0, 2.0], [3, 0]]), np.array([0.5, 0]))
    result = evaluate(of=model(w=swap), neuron=neuron)
    assert result.outputs.tolist() == result.float_outputs.tolist() == [[1.5, 3], [3.5, 0]]
    assert (result.accuracy, result.confusion.tolist()) == (0, [[0, 1], [1, 0]])


def test_a_delay_is_the_same_in_floats():
    nodes = {"in": source(2), "d": nir.Delay(np.array([2, 1]) * TICK), "n": nir.I(np.ones(2))}
    result = evaluate(of=graph(nodes), readout="sum")
    assert result.outputs.tolist() == result.float_outputs.tolist() == [[1, 0], [0, 3]]


@pytest.mark.parametrize("shape", [(2, 2), (2, 1, 2)])
def test_steps_repeat_a_constant_analogue_input(shape):
    data = np.array([[0.5, 0.125], [0.25, 1.0]]).reshape(shape), Y
    assert evaluate(data, steps=8).outputs.tolist() == [[2, 0], [1, 4]]
    with pytest.raises(emu.StimulusError, match="give --steps"):
        evaluate(data)


def test_samples_may_differ_in_length_and_other_steps_are_told():
    pairs = [(X[0], 0), (X[1, :2], 1)]
    assert evaluate(iter(pairs), readout="sum").outputs.tolist() == [[6, 1], [0, 3]]
    result, said = with_warnings(evaluate, pairs, readout="sum", steps=2)
    assert (result.outputs.tolist(), "first 2 steps" in said) == ([[3, 0], [0, 3]], True)
    result, said = with_warnings(evaluate, pairs, readout="sum", steps=3)
    assert (result.outputs.tolist(), "1 shorter sample" in said) == ([[6, 1], [0, 5]], True)


def test_pytorchs_data_sets_and_loaders():
    torch = pytest.importorskip("torch")
    pairs = torch.utils.data.TensorDataset(torch.tensor(X[[0, 1, 1]]), torch.tensor([0, 1, 1]))
    one_hot = [(x, np.eye(2)[y]) for x, y in pairs]
    time_first = [(X[[0, 1]].swapaxes(0, 1), Y), (X[1], 1)]
    for data in (pairs, torch.utils.data.DataLoader(pairs, batch_size=2), one_hot, time_first):
        result = evaluate(data)
        assert (result.outputs.tolist(), result.accuracy) == ([[1, 0], [0, 1], [0, 1]], 1)


def test_events_as_tonic_gives_them_are_counted_into_steps():
    class Recordings(list):
        sensor_size = 2, 1, 1

    fields = [(name, int) for name in "xytp"]
    data = Recordings([(np.array([(1, 0, 10, 0), (1, 0, 900, 0), (0, 0, 1500, 0)], fields), 1)])
    assert evaluate(data, readout="sum").outputs.tolist() == [[1, 4]]
    with pytest.raises(emu.StimulusError, match="give --tick-length"):
        emu.evaluate(model(), data, library="sinabs")


def test_a_folder_of_images(tmp_path):
    image = pytest.importorskip("PIL.Image")
    for name, pixels in (("cat", [255, 51]), ("dog", [0, 255])):
        (tmp_path / name).mkdir()
        image.fromarray(np.array([pixels], np.uint8)).save(tmp_path / name / "a.png")
    result = evaluate(tmp_path, steps=5, readout="last")
    assert result.outputs == pytest.approx(np.array([[5, 1], [0, 5]]), abs=1e-3)
    assert result.labels.tolist() == [0, 1]
    (tmp_path / "dog" / "b.png").write_bytes(b"no image")
    with pytest.raises(emu.FileError, match=r"b\.png: the image cannot be read"):
        evaluate(tmp_path, steps=5)


@pytest.mark.filterwarnings("ignore:.*exporter drops")
def test_a_folder_of_recordings():
    files = shared("public", "nir", "cnn", "cnn_sinabs.nir"), shared("data", "n-mnist", "Test")
    result = emu.evaluate(*files, library="sinabs", tick_seconds="10ms", limit=10)
    assert result.labels.tolist() == list(range(10))
    assert (result.accuracy, result.float_accuracy) == (1, 1)


def test_the_result_does_not_depend_on_threads_or_on_the_order_of_samples():
    x, weight = np.random.default_rng(0).random((9, 6, 2)) < 0.6, np.array([[1, 0.4], [0.3, 0.9]])
    nodes = {"in": source(2), "w": nir.Affine(weight, weight[0] / 3), "n": integrators(2)}
    one, many = (
        evaluate((own, np.zeros(9, int)), graph(nodes), threads=threads)
        for own, threads in ((x, 1), (x[::-1], 4))
    )
    assert (one.outputs.tolist(), one.layers) == (many.outputs[::-1].tolist(), many.layers)


def test_the_layer_that_rounding_hurts_is_named():
    """Two bits hold the second layer's weights, and make 0 of the first one's 0.4."""
    first, second = np.array([[1, 0.4], [0.4, 1]]), np.eye(2)
    nodes = {"in": source(2), "v": nir.Linear(first), "a": integrators(2, threshold=0.3)}
    nodes |= {"w": nir.Linear(second), "b": integrators(2)}
    result, said = with_warnings(evaluate, of=graph(nodes), weight_bits=2)
    found = [(each.difference, each.own_difference) for each in result.layers.values()]
    assert found == [(0.4, 0.4), (0.4, 0)]
    assert (result.layers["b"].rate, result.layers["b"].float_rate) == (6 / 12, 10 / 12)
    assert "agree on only 50.0% of the samples; layer 'a' differs most" in said


@pytest.mark.parametrize(("neuron", "weight"), [("stock", -1.0), ("custom", -1000.0)])
def test_saturation_and_silence_are_counted(neuron, weight):
    nodes = {"in": source(1), "w": nir.Linear(weight * ONE[None]), "n": integrators(1, threshold=1)}
    result, said = with_warnings(evaluate, [(ONE, 0)], graph(nodes), steps=50, neuron=neuron)
    scale = emu.port.from_nir(graph(nodes), TICK, neuron=neuron).layers["n"].scale
    room = (1 << (23 if neuron == "stock" else 31)) / scale // -weight
    assert (result.layers["n"].saturations, result.layers["n"].wraps) == (50 - room, 0)
    assert "its state saturated" in said
    assert "layer 'n' never fired on the chip, nor in floats" in said


def test_wraps_are_counted():
    weight = -np.random.default_rng(0).random((1, 400))
    nodes = {"in": source(400), "w": nir.Linear(weight), "n": integrators(1)}
    data = [(np.ones((3, 400)), 0), (np.eye(3, 400), 0)]
    result, said = with_warnings(evaluate, data, graph(nodes))
    assert (result.layers["n"].wraps, "its input or current wrapped 3 times" in said) == (3, True)


@pytest.mark.parametrize("input_range", [None, 3])
@pytest.mark.filterwarnings("ignore::emu.EmuWarning")
def test_the_twin_that_counts_gives_the_stock_neurons_spikes(input_range):
    rng, ones = np.random.default_rng(0), np.ones(6)
    cells = nir.CubaLIF(ones / 10, ones / 200, 5 * ones, ones / 2, ones, w_in=100 * ones)
    weight = nir.Affine(rng.normal(size=(6, 300)) - 0.3, ones)
    nodes = {"in": source(300), "w": weight, "n": cells}
    network = emu.port.from_nir(graph(nodes), TICK, neuron="stock", input_range=input_range).network
    inputs = emu.Stimulus.from_raster(network, rng.random((200, 300)) < 0.5)
    twin = emu.Emulator(network.design.stock().gauged(network))
    assert twin.run(200, inputs).digest == emu.run(network, 200, inputs).digest
    assert twin.read("n", "wraps").any()


@pytest.mark.parametrize(
    ("data", "options", "problem"),
    [
        ((X, [0, 2]), {}, r"sample 1: its label, for a model with 2 outputs, must be in 0\.\.1"),
        ((X, Y[:1]), {}, r"have the shapes \(2, 3, 2\) and \(1,\)"),
        ((X.swapaxes(1, 2), Y), {}, r"sample 0: its shape must be \(2,\), .* not \(2, 3\)"),
        ((X * np.nan, Y), {}, "sample 0: its values must be finite, not nan"),
        ((X * 3, Y), {"input_range": 2}, "the data reaches 3, beyond the input range of 2"),
        ([], {}, "the data has no sample"),
        ([X[0]], {}, "data must give pairs of x and y"),
        ((X, Y), {"readout": "mean"}, "readout"),
        ((X, Y), {"readout_fires": True}, "--readout-fires needs a readout of the voltage"),
        ((X, Y), {"of": model(last=nir.I(np.ones(2))), "readout": "count"}, "nothing to count"),
    ],
)
def test_bad_data_and_options_are_refused(data, options, problem):
    with pytest.raises(emu.EmuError, match=problem):
        evaluate(data, **options)


@pytest.fixture
def files(tmp_path):
    nir.write(tmp_path / "model.nir", model())
    np.savez(tmp_path / "data.npz", x=X, y=Y)
    return "evaluate", tmp_path / "model.nir", "--dt", "1ms", "--data", tmp_path / "data.npz"


def test_the_command(cli, files, tmp_path):
    pytest.importorskip("matplotlib")
    written = "--outputs", tmp_path / "a.npy", "--plot", tmp_path / "a.svg"
    status, out, err = cli(*files, "--readout", "sum", "--json", *written)
    found = json.loads(out)
    assert (status, err, found["accuracy"], found["samples"]) == (0, "", 1, 2)
    assert found["run_seconds"] > 0
    assert np.load(tmp_path / "a.npy").tolist() == [[6, 1], [0, 5]]
    assert "100.0% of 2 right" in (tmp_path / "a.svg").read_text()
    assert cli(*files).out.startswith("accuracy   100.00% in fixed point (2 of 2)\n")
    sweep = json.loads(cli(*files, "--weight-bits", "8,3", "--json").out)["sweep"]
    assert [(each["weight_bits"], each["accuracy"]) for each in sweep] == [(8, 1), (3, 1)]
    assert cli(*files, "--weight-bits", "8,3", *written).status == 2


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda path: np.savez(path, x=X), "must hold the arrays x and y, not ['x']"),
        (lambda path: np.savez(path, x=X.astype(object), y=Y), "a pickle is never read"),
        (lambda path: path.write_bytes(path.read_bytes()[:300]), "must be a whole .npz file"),
        (lambda path: path.write_text("x,y\n"), "data must be an .npz file of x and y"),
    ],
)
def test_a_bad_data_file_is_refused(spoil, problem, cli, files):
    spoil(files[-1])
    status, _, err = cli(*files)
    assert (status, problem in err, err.count("\n")) == (2, True, 1)


def netx(name, steps):
    """The file, the samples that Lava was given, their labels, and Lava's outputs."""
    folder = shared("public", "netx", name)
    y = json.loads((folder / "case.json").read_text())["labels"]
    x = np.load(folder / "input.npz")["in"][: len(y) * steps].reshape(len(y), steps, -1)
    return folder / "network.net", x, y, np.load(folder / "output.npz")


def test_a_netx_classifier_gives_lavas_counts(cli, tmp_path):
    path, x, y, lava = netx("mnist", 32)
    np.savez(tmp_path / "data.npz", x=x, y=y)
    given = "evaluate", path, "--data", tmp_path / "data.npz"
    status, out, err = cli(*given, "--outputs", tmp_path / "a.npy", "--json")
    assert (status, err, json.loads(out)["accuracy"]) == (0, "", 1)
    assert (np.load(tmp_path / "a.npy") == lava["layer2"][3:].reshape(20, 32, 10).sum(axis=1)).all()
    assert "only for a NIR graph" in cli(*given, "--weight-bits", 4).err
    silenced = emu.evaluate(emu.load(path), (x, y), readout="max")
    assert (silenced.accuracy, silenced.layers["layer2"].silent) == (1, 10)


def test_a_netx_classifier_of_frames_gives_lavas_state():
    path, x, y, lava = netx("bootstrap_mnist", 16)
    frames = (x[:, 0] - 64) / 76
    for result in (
        emu.evaluate(path, (frames, y), steps=16),
        emu.evaluate(path, (x, y), raw_input=True),
    ):
        assert (result.accuracy, result.readout) == (1, "last")
        assert (4096 * result.outputs[-1]).tolist() == lava["layer3.u"].tolist()
    assert "give --raw-input" in with_warnings(emu.evaluate, path, (x[:1], y[:1]))[1]


def test_a_sigma_delta_networks_changes_are_added_up():
    network = emu.load(shared("public", "netx", "pilotnet_sdnn_small", "network.net"), num_layers=4)
    frame = np.random.default_rng(0).random((1, network.input_layout.total))
    trace = emu.run(network, inputs=emu.loihi.encode_frames(network, frame, ticks_per_frame=3))
    expected = emu.loihi.decode_output(network, trace)[2].ravel()
    assert expected.any()
    assert (emu.evaluate(network, (frame, [0]), steps=3).outputs[0] == expected).all()


@pytest.mark.parametrize(
    ("library", "settings"),
    [
        *(("snntorch", {"reset_mechanism": each}) for each in ("subtract", "zero", "none")),
        ("snntorch", {"reset_delay": False}),
        ("norse", {"v_reset": -0.4, "cell_dt": 1}),
        ("sinabs", {"min_v_mem": -0.2, "spike_fn": 2}),
        ("rockpool", {"bias": 0.1}),
    ],
)
@pytest.mark.filterwarnings("ignore::emu.EmuWarning")
def test_with_wide_weights_the_fixed_point_rules_are_the_float_equations(library, settings):
    """Through a layer that sends its voltage, a loop, and neurons with and without a current."""
    rng, ones = np.random.default_rng(0), np.ones(8)
    step = {"snntorch": 1e-4, "sinabs": 1}.get(library, TICK)
    tau, r = 4 * step * ones, ones * (1 if library == "sinabs" else 4)
    weights = {name: nir.Affine(rng.normal(0.1, 0.4, (8, 8)), ones / 20) for name in "uvwx"}
    nodes = {"in": source(8), "u": weights["u"], "a": nir.LI(tau, r, 0 * ones), "v": weights["v"]}
    nodes |= {"b": nir.CubaLIF(tau / 2, tau, r, 0 * ones, ones), "w": weights["w"]}
    nodes |= {"c": nir.LIF(tau, r, 0 * ones, ones)}
    # Where a neuron fires many times in a step, a strong loop would grow without bound.
    weights["x"] = nir.Affine(weights["x"].weight / 8, ones / 20)
    edges = [*itertools.pairwise(nodes), ("b", "x"), ("x", "b")]
    data = rng.normal(0.3, 1, (4, 20, 8)), np.zeros(4, int)
    options = {"library": library, "settings": settings, "weight_bits": 16}
    result = evaluate(data, graph(nodes | weights, edges), **options)
    assert not any(each.saturations for each in result.layers.values())
    assert result.float_outputs.sum() > 20
    assert max(each.difference for each in result.layers.values()) < 0.002
