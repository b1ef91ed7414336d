"""The spellings, encodings and faults of IBM's files that its published ones do not show."""

import gzip
import json

import pytest

import emu
from emu.host.formats import read_recording
from tests.host import foreign_samples as samples
from tests.host.foreign_samples import INPUT, OUTPUT, SPIKES, pin_spikes, raw_spikes, text_spikes
from tests.support import csv_rows, spike_rows

FRAMES = {0: [1], 1: [], 3: [1]}
ENCODED = {
    "text": text_spikes(INPUT),
    "text in UTF-16": text_spikes(INPUT).decode().replace("\n", "\r\n").encode("utf-16"),
    "text with a BOM": b"\xef\xbb\xbf" + text_spikes(INPUT),
    "text in another order": text_spikes(
        [(2, 5, 0.0), (2, 5, 3.0)], ("destAxon", "destCore", "srcTime")
    ),
    "text with own delays": text_spikes(
        [(0, 5, 2, 1), (0, 5, 2, 4)], ("srcTime", "destCore", "destAxon", "destDelay")
    ),
    "three numbers": raw_spikes("RAWI3", INPUT),
    "six numbers": raw_spikes("RAWO6", [(0, 0, 0, 5, 2, 1), (1, 0, 0, 5, 2, 3)], {}),
    "pins": pin_spikes(FRAMES, "pixels"),
    "wide pins with delays": pin_spikes(FRAMES, "pixels", bits=16, delay=1),
}


def put(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.fixture
def model(tmp_path):
    return put(tmp_path, "model", samples.ibm_text(samples.ibm_model()))


def refusal(folder, change):
    content = samples.ibm_model()
    change(content)
    path = put(folder, "model", samples.ibm_text(content))
    with pytest.raises(emu.NetworkError) as error:
        emu.load(path)
    return str(error.value).removeprefix(f"{path}: ")


@pytest.mark.parametrize("encoding", ENCODED)
def test_every_encoding_gives_the_same_run(encoding, model, tmp_path):
    put(tmp_path, "any_inpMap.bin", samples.INPUT_MAP)
    spikes = put(tmp_path, "spikes", gzip.compress(ENCODED[encoding]))
    assert spike_rows(emu.run(model, 8, spikes)) == SPIKES


def test_the_default_delay_moves_every_spike(model, tmp_path):
    spikes = put(tmp_path, "spikes", text_spikes(INPUT, defaultDestinationDelay=3))
    assert spike_rows(emu.run(model, 10, spikes)) == [(t + 2, *rest) for t, *rest in SPIKES]


def test_a_types_fields_become_ours(tmp_path):
    content = samples.ibm_model()
    content["neuronTypes"][1] |= {"sigma2": -1, "s2": 9, "b3": True, "lambda": 4, "c_lambda": True}
    content["neuronTypes"][1] |= {"epsilon": True, "alpha": 20, "beta": 6, "TM": 3, "gamma": 2}
    content["neuronTypes"][1] |= {"sigma_VR": -1, "VR": 4, "V": -2}
    core = emu.load(put(tmp_path, "model", samples.ibm_text(content))).groups[1]
    assert core.to_dict() == {
        "name": "core1",
        "size": 1,
        "crossbar": ["0", "0", "0", "8"],
        "axon_type": 1,
        "seed": 7,
        "weight_0": 1,
        "weight_1": 1,
        "weight_2": -9,
        "weight_3": 1,
        "stochastic_3": True,
        "leak": -4,
        "leak_reversal": True,
        "stochastic_leak": True,
        "threshold": 20,
        "negative_threshold": 6,
        "threshold_noise_bits": 3,
        "reset_mode": "saturate",
        "negative_saturate": True,
        "reset_potential": -15,
        "initial_potential": -2,
        "output_pin": 260,
    }


@pytest.mark.parametrize("form", ["ours.json", "ours.npz", "ours.json.gz"])
def test_core_ids_resolve_after_a_conversion(form, model, cli, tmp_path):
    spikes, listed = put(tmp_path, "spikes", ENCODED["text"]), tmp_path / "input.csv"
    assert cli("convert", model, "-o", tmp_path / form) == (0, "", "")
    assert cli("convert", spikes, "-o", listed, "--network", tmp_path / form) == (0, "", "")
    assert [row[:3] for row in csv_rows(listed)] == [(0, "in", 2), (3, "in", 2)]
    for inputs in (spikes, listed):
        assert spike_rows(emu.run(tmp_path / form, 8, inputs)) == SPIKES


def test_a_model_and_its_input_run_the_same_as_ranc_files(model, cli, tmp_path):
    spikes, output = put(tmp_path, "spikes", ENCODED["text"]), tmp_path / "input.json"
    assert cli("convert", model, "--input", spikes, "-o", output, "--to", "ranc").status == 0
    assert spike_rows(emu.run(output, 8)) == SPIKES


def test_a_pin_map_is_found_by_header_conf_or_option_and_never_guessed(model, cli, tmp_path):
    spikes = put(tmp_path, "spikes", ENCODED["pins"])
    pins = put(tmp_path, "pins.gz", gzip.compress(samples.INPUT_MAP))
    assert "name one with --pin-map" in cli("run", model, "--ticks", 8, "--input", spikes).err
    assert spike_rows(emu.run(model, 8, spikes, pin_map=pins)) == SPIKES
    by_header = put(tmp_path, "more", pin_spikes(FRAMES, "pixels", ioMapFile="C:\\runs\\pins"))
    assert spike_rows(emu.run(model, 8, by_header)) == SPIKES
    put(tmp_path, "run.conf", json.dumps({"sfcpInputMapName": "pins"}))
    assert spike_rows(emu.run(model, 8, spikes)) == SPIKES
    put(tmp_path, "other_inpMap.bin", samples.pin_map("pixels", 0, [5, 5, 5], [0, 1, 2]))
    with pytest.raises(emu.FileError, match=r"both other_inpMap\.bin and pins\.gz fit"):
        emu.run(model, 8, spikes)
    with pytest.raises(emu.FileError, match=r"its connectors are \[\('pixels', 3\)\], but"):
        emu.run(model, 8, spikes, pin_map=put(tmp_path, "wrong", samples.OUTPUT_MAP))


def test_a_recording_says_what_it_observed(model, tmp_path):
    def read(content):
        trace = read_recording(put(tmp_path, "run_out0.sfto", content), emu.load(model))
        observed = trace._header.observed
        return trace.ticks, spike_rows(trace), observed and {k: [*v] for k, v in observed.items()}

    assert read(text_spikes(OUTPUT, samples.OUTPUT_KEYS)) == (7, SPIKES, None)
    assert read(raw_spikes("RAWO6", OUTPUT[1::2], {})) == (7, SPIKES[1::2], {"core1": [0]})
    put(tmp_path, "run_outMap.bin", samples.OUTPUT_MAP)
    frames = {3: [2], 6: [2], 8: []}
    assert read(pin_spikes(frames, "classes")) == (9, SPIKES[1::2], {"core1": [0]})
    put(tmp_path, "a.conf", json.dumps({"tickCount": 20, "M.outputFileName": "run_out"}))
    put(tmp_path, "run_filter.json", '{"MonitorFilterSpecs": [{"cores": [5], "neurons": ["1:9"]}]}')
    assert read(raw_spikes("RAWO6", OUTPUT[::2], {})) == (20, SPIKES[::2], {"core0": [1]})
    with pytest.raises(emu.FileError, match="'core1' fires in tick 3, but it is not among those"):
        read(raw_spikes("RAWO6", OUTPUT, {}))


def test_input_is_no_recording_and_output_no_input(model, tmp_path):
    for content in (ENCODED["text"], "tick,group,index\n0,core0,1\n"):
        assert read_recording(put(tmp_path, "spikes", content), emu.load(model)) is None
    with pytest.raises(emu.StimulusError, match="it holds a run's output"):
        emu.run(model, 8, put(tmp_path, "out", raw_spikes("RAWO6", OUTPUT, {})))


@pytest.mark.parametrize(
    ("key", "items", "message"),
    [
        (
            "types",
            ["0x999999999"],
            "neurons: types may expand to at most 256 values, "
            "but '0x999999999' makes it 999,999,999",
        ),
        ("types", ["0:999999999999"], "makes it 1,000,000,000,000"),
        ("types", ["0:0:5"], """types[0] must be a number, "VxN", "A:B" or "A:S:B", not '0:0:5'"""),
        ("types", ["0x-1", "0x256"], "not '0x-1'"),
        ("types", ["0x255"], "neurons: types must expand to 256 values, not 255"),
        ("types", ["2x256"], "neurons: types: 2 is not among the neuronTypes"),
        ("dendrites", ["255:-1:0"], "dendrites must be 0..255 in order, not ['255:-1:0']"),
        ("destCores", ["6x256"], "destCores must be the id of a core in the model, not 6"),
        (
            "destCores",
            ["-3x256"],
            "destCores[1] must be a core's id, -1, -2, or at most -32, not -3",
        ),
        ("destAxons", ["256x256"], "destAxons[1] must be in 0..255, not 256"),
        ("destDelays", ["16x256"], "destDelays[1] must be in 1..15, not 16"),
    ],
)
def test_a_bad_list_is_named(key, items, message, tmp_path):
    error = refusal(tmp_path, lambda model: model["cores"][1]["neurons"].update({key: items}))
    assert (error[:8], error[-len(message) :]) == ("core 5: ", message)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda model: model["model"].update(coreCount=10**9),
            "model: coreCount must be in 1..262144, not 1000000000",
        ),
        (lambda model: model["cores"].pop(), "model: coreCount is 2, but the file has 1 cores"),
        (
            lambda model: model["cores"][0].update(timeScaleExponent=1),
            "core 9: timeScaleExponent must be 0, not 1",
        ),
        (
            lambda model: model["cores"][1].update(id=9),
            "core number 1: id must be unique, and an earlier core has 9",
        ),
        (
            lambda model: model["neuronTypes"][0].update(VR=10**9),
            "neuronTypes[0]: VR must be in 0..40, not 1000000000",
        ),
        (
            lambda model: model["cores"][0]["crossbar"]["rows"][7].update(synapses="C0"),
            "core 9: crossbar: rows[7]: synapses must be 32 hex bytes, not 'C0'",
        ),
    ],
)
def test_a_bad_model_is_named(change, message, tmp_path):
    assert refusal(tmp_path, change) == message


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text_spikes([(0, 6, 2)]), "destCore must be the id of a core in the model, not 6"),
        (text_spikes([(0, 5, 256)]), "destAxon[0] must be in 0..255, not 256"),
        (text_spikes([(0, 5, 2), (0.5, 5, 2)]), "line 4: srcTime must be a whole number, not 0.5"),
        (ENCODED["text"][:-3], 'line 4: it must be one object {"spike": ...}'),
        (ENCODED["three numbers"][:-1], "it ends 11 bytes into a RAWI3 record of 12"),
        (ENCODED["pins"][:-16], "the file is cut short"),
        (pin_spikes({0: [3]}, "pixels"), "a pin of 'pixels' must be in 0..2, not 3"),
        (raw_spikes("RAWI4", INPUT), "encoding cannot be 'RAWI4'; did you mean"),
    ],
)
def test_a_bad_spike_file_is_named(content, message, model, cli, tmp_path):
    status, _, err = cli("run", model, "--ticks", 1, "--input", put(tmp_path, "spikes", content))
    assert (status, message in err) == (2, True), err


def test_an_error_has_the_line_of_the_file_with_its_comments(tmp_path):
    path = put(tmp_path, "model", '{/* one\ntwo */ "core": {},\n"core": {} "neuronTypes": []}')
    with pytest.raises(emu.FileError, match="model: line 3, "):
        emu.load(path)
