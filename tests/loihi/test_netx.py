"""NetX files: against Lava's outputs, the publishers' references, and files that are wrong."""

import gzip
import json
import warnings

import h5py
import numpy as np
import pytest

import emu
from emu import loihi
from emu.core.errors import EmuWarning
from tests.support import TRACES, csv_rows, shared, spike_rows, state_rows

VECTORS = sorted((TRACES / "loihi2").glob("netx_*"))
TRAINED = [
    *("bootstrap_mnist", "mnist", "ndns", "oxford", "pilotnet_sdnn", "pilotnet_sdnn_small"),
    *("pilotnet_sdnn_square", "pilotnet_snn", "tiny", "yolo_kp4"),
]


def load(folder):
    case = json.loads((folder / "case.json").read_text())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EmuWarning)
        return emu.load(folder / "network.net", **case["netx"]), case


@pytest.mark.filterwarnings("ignore:input 'in' has no graded connection")
@pytest.mark.parametrize("backend", ["fast", "reference"])
@pytest.mark.parametrize("folder", VECTORS, ids=lambda path: path.name)
def test_a_vector_matches_from_its_net_file(folder, backend):
    network, case = load(folder)
    state = {row[:4]: row[4] for row in csv_rows(folder / "state.csv")}
    probes = sorted({f"{group}.{variable}" for _, group, variable, _ in state})
    trace = emu.run(network, case["ticks"], folder / "input.csv", probes=probes, backend=backend)
    assert spike_rows(trace) == sorted(csv_rows(folder / "spikes.csv"))
    found = state_rows(trace)
    assert {key: found[key] for key in state} == state


def trained(name):
    folder = shared("public", "netx", name)
    network, case = load(folder)
    return (
        folder,
        network,
        case,
        emu.Stimulus.from_raster(network, np.load(folder / "input.npz")["in"]),
    )


@pytest.mark.parametrize(
    ("name", "backend"),
    [
        *((name, "fast") for name in TRAINED),
        ("tiny", "reference"),
        ("pilotnet_sdnn_square", "reference"),
    ],
)
def test_a_trained_network_gives_lavas_outputs(name, backend):
    folder, network, case, stimulus = trained(name)
    chip = emu.Emulator(network, backend=backend)
    trace = chip.run(case["ticks"], stimulus)
    for key, expected in np.load(folder / "output.npz").items():
        group, _, variable = key.partition(".")
        found = chip.read(group, variable) if variable else trace.raster(group, values=True)
        np.testing.assert_array_equal(found, expected.reshape(found.shape), key)
    assert {group: trace.counts(group).sum() for group in case["spikes"]} == case["spikes"]


@pytest.mark.parametrize("name", ["pilotnet_sdnn_small", "pilotnet_sdnn_square", "pilotnet_snn"])
def test_a_trained_network_gives_its_publishers_reference(name):
    folder, network, case, stimulus = trained(name)
    reference = dict(np.load(folder / "reference.npz"))
    trace = emu.run(
        network, case["ticks"], stimulus, probes=[key for key in reference if "." in key]
    )
    placeholders, compared = 0, dict.fromkeys(("u", "v"), 0)
    for key, expected in reference.items():
        group, _, variable = key.partition(".")
        found = trace.state(group, variable) if variable else trace.raster(group, values=True)
        found = found[: len(expected)]
        if variable == "v":  # A chip's probe reads 128 at a spike.
            fired = trace.raster(group)[: len(expected)] != 0
            found, placeholders = np.where(fired, 128, found), placeholders + fired.sum()
        compared[variable] = compared.get(variable, 0) + expected.size
        np.testing.assert_array_equal(found, expected, key)
    if name == "pilotnet_snn":
        assert (placeholders, compared["u"], compared["v"]) == (108_539, 1_029_024, 1_029_024)


def test_frames_are_scaled_as_lavas_tutorial_scales_them():
    _, network, case, stimulus = trained("bootstrap_mnist")
    with gzip.open(shared("data", "mnist", "t10k-images-idx3-ubyte.gz")) as file:
        pixels = np.frombuffer(file.read(16 + 10 * 784), np.uint8, offset=16).reshape(10, 784) / 255
    encoded = loihi.encode_frames(network, 2 * pixels - 1, ticks_per_frame=16)
    assert encoded.ticks == case["ticks"]
    for column in ("tick", "address", "value"):
        np.testing.assert_array_equal(
            *(getattr(s.window(0, 160), column) for s in (encoded, stimulus))
        )
    with pytest.raises(emu.TraceError, match=r"run with probes=\['layer3.u'\]"):
        loihi.decode_output(network, emu.run(network, inputs=encoded))
    scores = loihi.decode_output(network, emu.run(network, inputs=encoded, probes="layer3.u"))
    assert scores[15::16].argmax(axis=1).tolist() == case["labels"]


def test_a_network_too_large_to_list_is_not_mapped():
    network, _ = load(shared("public", "netx", "yolo_kp4"))
    with pytest.raises(emu.NetworkError, match=r"first Loihi's cores .* not 249,871,512"):
        emu.check(network)


def write(path, *layers):
    with h5py.File(path, "w") as file:
        for number, layer in enumerate(layers):
            for key, value in layer.items():
                file[f"layer/{number}/{key}"] = value.encode() if isinstance(value, str) else value
    return path


SDNN = {"neuron/type": "SDNN", "neuron/vThMant": 0}
CUBA = {"neuron/type": "CUBA", "neuron/vThMant": 10, "neuron/iDecay": 4096, "neuron/vDecay": 0}
INPUT = {"type": "input", "shape": [1, 2, 2]}
DENSE = {"type": "dense", "shape": [2], "weight": [[64, -32, 2, 0], [0, 6, 0, 128]]}
CONV = {"type": "conv", "shape": [1, 1, 1], "weight": np.ones((1, 1, 2, 2)), **CUBA}


@pytest.mark.parametrize("last", [{"neuron/sigma_output": True}, {}])
@pytest.mark.parametrize("spike_exp", [0, 6])
def test_a_sigma_delta_network_gives_the_value_of_its_float_layers(tmp_path, last, spike_exp):
    path = write(tmp_path / "a.net", INPUT | SDNN, DENSE | SDNN | last)
    network = emu.load(path, spike_exp=spike_exp)
    frames = np.array([[1, 0, 0, 0], [0.5, 1, 0, 2], [0, 2, 0, 0]])
    trace = emu.run(network, inputs=loihi.encode_frames(network, frames.reshape(3, 1, 2, 2)))
    exact = frames @ np.transpose(DENSE["weight"]) / 64
    expected = exact if last else np.maximum(exact, 0)
    np.testing.assert_array_equal(loihi.decode_output(network, trace), expected)


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        *(
            (
                [INPUT, {"type": t, "shape": [1]}],
                f"layer 1: Lava does not run a layer of the type {t}",
            )
            for t in ("pool", "unpool", "convT", "average", "concat")
        ),
        ([INPUT, DENSE | CUBA | {"neuron/type": "ALIF"}], "neurons of the type 'ALIF'"),
        ([DENSE | CUBA | {"type": "dense_rec", "delay": [1, 1]}], "dense_rec layer with delay"),
        ([DENSE | SDNN | {"neuron/sigma_output": True, "bias": [0, 0]}], "refuses a bias"),
        ([INPUT | {"shape": [1 << 20] * 3}, DENSE], "shape must be 1 to 3 sizes, of at most"),
        ([INPUT | {"shape": [-4]}, DENSE], r"shape\[0\] must be in 1"),
        ([INPUT | {"shape": [5]}, DENSE], "for 4 sources, but the layer before it has 5"),
        ([DENSE | {"shape": [3]}], r"weight must have the shape \[3, sources\]"),
        ([DENSE | {"weight": np.full((2, 4), np.nan)}], "weight must hold finite numbers"),
        ([DENSE | {"weight": np.full((2, 4), 1e30)}], r"weight\[0\] must be"),
        ([DENSE | {"delay": [1, 2, 3]}], "one value for each synapse, target or source"),
        ([DENSE | {"delay": [1, -2]}], "delay.* must be in 0..63, not -2"),
        ([DENSE | {"bias": [1, 2, 3]}], "bias must be one number or 2, not 3"),
        ([DENSE | {"neuron/type": "CUBA"}], "the data set neuron/iDecay is required"),
        ([INPUT, CONV | {"shape": [1, 2, 2]}], r"its kernel gives \[1, 1, 1\]"),
        ([INPUT, CONV | {"padding": 1 << 25}], "an image may have at most"),
        ([CONV], "a convolution needs a layer before it"),
        ([INPUT], "hold no neurons"),
    ],
)
def test_what_cannot_run_is_refused_by_name(tmp_path, layers, message):
    with pytest.raises(emu.EmuError, match=message):
        emu.load(write(tmp_path / "a.net", *layers))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"weight": np.full((2, 4), -64)}, "its least, -64, one step short"),
        ({"weight": np.full((2, 4), 300)}, "Lava turns into zeros"),
        ({"weight": np.zeros((2, 4))}, "Lava fails to load"),
        ({"weight": [[-300, 1, 1, 1]] * 2}, "clipped to -256..254"),
        ({"delay": [70, 0]}, "cut to 62"),
        ({"neuron/refDelay": 2}, "ignores refDelay"),
        ({"neuron/wgtExp": 1}, "ignores wgtExp"),
        ({"neuron/gradedSpike": True}, "ignores gradedSpike"),
        (SDNN | {"neuron/activation": "unit"}, "ignores activation"),
    ],
)
def test_what_differs_from_the_file_or_from_lava_is_told(tmp_path, fields, message):
    with pytest.warns(EmuWarning, match=f"layer 0: .*{message}"):
        emu.load(write(tmp_path / "a.net", DENSE | CUBA | fields))


def test_a_link_to_another_file_is_refused(tmp_path):
    write(tmp_path / "other.net", DENSE)
    link = h5py.ExternalLink("other.net", "layer/0/weight")
    with pytest.raises(emu.FileError, match="'weight' is a link"):
        emu.load(write(tmp_path / "a.net", DENSE | {"weight": link}))


def test_the_options_are_flags_for_netx_files_alone(tmp_path, capsys):
    from emu.cli.main import invoke

    folder = TRACES / "loihi2" / "netx_skip_1"
    copy = tmp_path / "any name"
    copy.write_bytes((folder / "network.net").read_bytes())
    ticks = json.loads((folder / "case.json").read_text())["ticks"]
    run = ["run", "--ticks", str(ticks), "--input", str(folder / "input.csv"), "--json"]
    flags, digests = ["--skip-layers", "1", "--num-layers", "4"], []
    for arguments in ([str(copy), *flags], [str(folder / "network.json")]):
        assert invoke([*run, *arguments]) == 0
        digests.append(json.loads(capsys.readouterr().out)["digest"])
    assert digests[0] == digests[1]
    assert invoke([*run, str(folder / "network.json"), *flags]) == 2
    assert "--skip-layers has a meaning only for a NetX file" in capsys.readouterr().err
