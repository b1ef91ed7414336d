"""Damaged foreign files are read, or refused in a line. EMU_FUZZ_ROUNDS lengthens the search."""

import json
import os
import random
import re
import warnings

import pytest

import emu
from emu.core.io.documents import read_json
from emu.core.io.files import read_text
from emu.danna2.foreign.tennlab import parse_commands
from emu.host.conversion import convert
from emu.host.formats import read_recording, read_stimulus
from tests.formats import damage
from tests.host import foreign_samples as samples
from tests.host.foreign_samples import INPUT, OUTPUT
from tests.support import TRACES

ROUNDS = int(os.environ.get("EMU_FUZZ_ROUNDS", "40"))
RANC = TRACES / "truenorth" / "normal_reset_axon_types"
EDGE_VALUES = [2, 15, 16, 255, 256, -32, 2**40, 3.0, "a\0\nb", "0x999999999", [0, 0], [2**40, -1]]
ODD_BYTES = [
    *(b"", b"\0", b"\xff", b"\n", b"-", b'"', b"\\", b"/*", b"{", b"#", b"-1", b"nan", b"1e999"),
    *(b"\xfe\xfc\xfe\xfc", b"\x7f\xff\xff\xff", b"\xff\xff\xff\xff", b"9" * 12, b"9" * 5000),
    *(b"[" * 5000, b"0.5", "\u0663".encode()),
]
COMMANDS = (
    b"ML n\nAS 17 0 0.5 1 2 1\nASV 30 1 2\nASR 22 0101\nRUN 5\nGSR\nOT 1\nCA\nNCH\nC\nML n\nGT"
)


def with_odd_bytes(data, draw):
    for _ in range(draw.randint(1, 2)):
        numbers = [match.span() for match in re.finditer(rb"[0-9]+", data[-3000:])]
        if numbers and draw.random() < 0.4:
            start, stop = (max(len(data) - 3000, 0) + place for place in draw.choice(numbers))
        else:
            start = draw.randrange(len(data) + 1)
            stop = start + draw.choice([0, 1, 1, 4, len(data)])
        data = data[:start] + draw.choice([*ODD_BYTES, *[draw.randbytes(1)] * 6]) + data[stop:]
    return data


def damaged(original, draw):
    if isinstance(original, bytes):
        return with_odd_bytes(original, draw)
    as_text = samples.ibm_text if "neuronTypes" in original else json.dumps
    if draw.random() < 0.2:
        return with_odd_bytes(as_text(original).encode(), draw)
    return as_text(damage.reshaped(original, draw)).encode()


def json_in(path):
    return json.loads(path.read_text())


def ranc_input():
    content = json_in(RANC / "ranc.json")
    return content | {"packets": content["packets"][:3]}


def read_script(network, path):
    return parse_commands(read_text(path), network)


@pytest.fixture
def targets(tmp_path):
    """By name: the file to damage, its content, and what reads it."""

    def put(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    ibm = emu.load(put("model", samples.ibm_text(samples.ibm_model()).encode()))
    risp = emu.load(TRACES / "risp" / "weight_table" / "tennlab.json")
    ranc = emu.load(RANC / "ranc.json")
    put("config.json", (RANC / "ranc_config.json").read_bytes())
    put("a_inpMap.bin", samples.INPUT_MAP)
    put("a_outMap.bin", samples.OUTPUT_MAP)
    pins = put("a_pins", samples.pin_spikes({0: [1, 2], 3: [0]}, "pixels", 16, 2))
    recorded = put("a_out0.sfro", samples.raw_spikes("RAWO6", OUTPUT, {}))
    commands = put("commands", COMMANDS)

    def to(name):
        # What is accepted must also be written, and be read again.
        return lambda path: emu.load(convert(path, tmp_path / "out", to=name)[0])

    def spikes(path):
        convert(path, tmp_path / "out.csv")
        return read_recording(path, ibm) or read_stimulus(ibm, path)

    def origin(network, use):
        def read(path):
            content = read_json(path)
            network.replace(origin=content).save(tmp_path / "ours.json")
            return use(tmp_path / "ours.json")

        return "file", network.origin, read

    text_network = emu.load(put("text", samples.DANNA2_TEXT.encode()))
    filters = {"MonitorFilterSpecs": [{"cores": [5, 9], "neurons": ["0:9"]}]}
    conf = {"tickCount": 9, "M.outputFileName": "a_out", "sfcpInputMapName": "a_inpMap.bin"}
    return {
        "IBM model": ("file", samples.ibm_model(), emu.load),
        "IBM text input": ("file", samples.text_spikes(INPUT, defaultDestinationDelay=1), spikes),
        "IBM text output": ("file", samples.text_spikes(OUTPUT, samples.OUTPUT_KEYS), spikes),
        "IBM raw input": ("file", samples.raw_spikes("RAWI3", INPUT * 4), spikes),
        "IBM raw output": ("file", recorded.read_bytes(), spikes),
        "IBM input pins": ("file", pins.read_bytes(), spikes),
        "IBM output pins": ("file", samples.pin_spikes({0: [2], 1: [2]}, "classes"), spikes),
        "IBM pin map": ("a_inpMap.bin", samples.INPUT_MAP, lambda _: spikes(pins)),
        "IBM filter": ("a_filter.json", filters, lambda _: spikes(recorded)),
        "IBM conf": ("a.conf", conf, lambda _: (spikes(recorded), spikes(pins))),
        "IBM origin": origin(ibm, lambda path: read_stimulus(emu.load(path), pins)),
        "RANC input": ("file", ranc_input(), to("ranc")),
        "RANC config": (
            "config.json",
            json_in(RANC / "ranc_config.json"),
            lambda path: emu.load(RANC / "ranc.json", config=path),
        ),
        "RANC output": (
            "file",
            (RANC / "ranc_output.txt").read_bytes()[:108],
            lambda path: read_recording(path, ranc),
        ),
        "RANC origin": origin(ranc, to("ranc")),
        "TENNLab network": (
            "file",
            json_in(TRACES / "risp" / "leak_configurable" / "tennlab.json"),
            to("tennlab"),
        ),
        "TENNLab table": (
            "file",
            json_in(TRACES / "risp" / "weight_table" / "tennlab.json"),
            lambda path: read_script(to("tennlab")(path), commands),
        ),
        "TENNLab commands": ("file", COMMANDS, lambda path: read_stimulus(risp, path)),
        "TENNLab origin": origin(risp, lambda path: read_script(to("tennlab")(path), commands)),
        "DANNA2 text": ("file", samples.DANNA2_TEXT.encode(), to("danna2")),
        "DANNA2 origin": origin(text_network, to("danna2")),
    }


KINDS = {
    "IBM": [
        *("model", "text input", "text output", "raw input", "raw output", "input pins"),
        *("output pins", "pin map", "filter", "conf", "origin"),
    ],
    "RANC": ["input", "config", "output", "origin"],
    "TENNLab": ["network", "table", "commands", "origin"],
    "DANNA2": ["text", "origin"],
}


@pytest.mark.parametrize("name", [f"{tool} {kind}" for tool in KINDS for kind in KINDS[tool]])
def test_damage_is_read_or_refused_in_a_line(name, targets, tmp_path, monkeypatch):
    monkeypatch.setattr(damage, "VALUES", [*damage.VALUES, *EDGE_VALUES])
    file, original, read = targets[name]
    draw, path, refused = random.Random(name), tmp_path / file, 0
    as_text = samples.ibm_text if name == "IBM model" else json.dumps
    path.write_bytes(original if isinstance(original, bytes) else as_text(original).encode())
    read(path)
    for _ in range(ROUNDS):
        path.write_bytes(damaged(original, draw))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", emu.EmuWarning)
            try:
                read(path)
                continue
            except emu.EmuError as error:
                message = str(error)
        assert "\n" not in message
        assert len(message) < 700
        refused += 1
    assert refused


@pytest.mark.parametrize(
    "content",
    [
        '{"neuronTypes":' + "[" * 200_000,
        '{"neuronTypes":' + "/*" * 200_000,
        '{"neuronTypes":' + '"\\' * 200_000,
        '{"Nodes":' + '{"a":' * 200_000,
        '{"packets":' + "[" * 200_000,
        '{"class":"SpikeWriter","encoding":' + "[" * 200_000,
        samples.header("TEXT").decode() + '\n{"spike":' + "[" * 200_000,
    ],
    ids=lambda content: content[:24],
)
def test_deep_or_endless_text_is_refused(content, cli, tmp_path):
    (tmp_path / "file").write_text(content)
    for output in ("out.json", "out.csv"):
        status, _, err = cli("convert", tmp_path / "file", "-o", tmp_path / output)
        assert (status, err.count("\n"), "a fault in neuroemu" in err) == (2, 1, False)
