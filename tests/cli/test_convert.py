"""`emu convert`, and how files are recognised."""

import gzip
import json
import shutil

import pytest
from attrs import evolve

import emu
from emu.core import registry
from emu.core.io.readers import Reader, Writer
from emu.host import readers
from tests.host import foreign_samples as samples
from tests.support import TRACES, csv_rows, spike_rows

RANC = TRACES / "truenorth" / "normal_reset_axon_types"
RISP = TRACES / "risp" / "weight_table"
SAVED = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_file_is_recognised_under_any_name_and_encoding(saved, tmp_path):
    def again(text):
        (tmp_path / "plain").write_text(text)
        (tmp_path / "misnamed.csv").write_bytes(SAVED[saved](text))
        return tmp_path / "plain", tmp_path / "misnamed.csv"

    shutil.copy(RANC / "ranc_config.json", tmp_path / "config.json")
    for text in (
        samples.ibm_text(samples.ibm_model()),
        samples.DANNA2_TEXT,
        (RANC / "ranc.json").read_text(),
        (RISP / "tennlab.json").read_text(),
    ):
        plain, other = again(text)
        assert emu.load(other) == emu.load(plain)
    _, commands = again((RISP / "tennlab_commands.txt").read_text())
    trace = emu.run(RISP / "tennlab.json", inputs=commands)
    assert spike_rows(trace) == csv_rows(RISP / "spikes.csv")


def test_a_network_goes_through_each_of_our_forms(cli, tmp_path):
    first = path = TRACES / "loihi" / "synaptic_delays" / "network.json"
    for name in ("a.npz", "b.json.gz", "c.JSON"):
        assert cli("convert", path, "-o", path := tmp_path / name) == (0, "", "")
    assert emu.load(path) == emu.load(first)
    assert cli("convert", path, "-o", tmp_path / "d", "--to", "npz").status == 0
    assert (tmp_path / "d").read_bytes()[:2] == b"PK"


def test_commands_become_the_vectors_input(cli, tmp_path):
    shutil.copy(RISP / "tennlab.json", tmp_path / "net")
    (tmp_path / "commands").write_text("ML net\n" + (RISP / "tennlab_commands.txt").read_text())
    assert cli("convert", tmp_path / "commands", "-o", tmp_path / "input.csv") == (0, "", "")
    assert sorted(csv_rows(tmp_path / "input.csv")) == sorted(csv_rows(RISP / "input.csv"))


def test_a_reset_is_not_dropped_on_the_way_to_csv(cli, tmp_path):
    (tmp_path / "commands").write_text("RUN 2\nCA\nRUN 2\n")
    network = "--network", RISP / "tennlab.json"
    status, _, err = cli("convert", tmp_path / "commands", "-o", tmp_path / "input.csv", *network)
    assert (status, "no place for its reset in tick 2" in err) == (2, True)


def test_rancs_output_becomes_spikes_and_a_trace(cli, tmp_path):
    output, network = RANC / "ranc_output.txt", ("--network", RANC / "ranc.json")
    assert "give --network" in cli("convert", output, "-o", tmp_path / "spikes.csv").err
    for name in ("spikes.csv", "board.trace"):
        assert cli("convert", output, "-o", tmp_path / name, *network) == (0, "", "")
    expected = [row for row in csv_rows(RANC / "spikes.csv") if row[0] < 39]
    assert csv_rows(tmp_path / "spikes.csv") == expected
    assert spike_rows(emu.read_trace(tmp_path / "board.trace")) == expected


def test_an_untidy_csv_becomes_ours_in_ticks(cli, tmp_path):
    (path := tmp_path / "log").write_text("Index;Group;time_us\n3;core0;500\n1;core0;250\n")
    output, length = tmp_path / "out.csv", ("--tick-length", "250us")
    assert cli("convert", path, "-o", output, *length) == (0, "", "")
    assert csv_rows(output) == [(1, "core0", 1), (2, "core0", 3)]
    path.write_text("index,time_us\n3,500\n")
    network = RANC / "network.json"
    assert cli("convert", path, "-o", output, "--network", network, *length) == (0, "", "")
    assert [row[:3] for row in csv_rows(output)] == [(2, "in", 3)]
    cli("run", network, "--ticks", 5, "--input", path, *length, "-o", tmp_path / "run.trace")
    assert emu.read_trace(tmp_path / "run.trace").inputs().tolist() == [(2, "in", 3, 1)]


def test_no_input_is_written_over(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RANC, tmp_path / "files"))
    (tmp_path / "files" / "link.json").symlink_to("network.json")
    for arguments in (
        "convert network.json -o link.json",
        "convert ranc.json -o ranc_config.json",
        "convert ranc.json -o ranc.json.gz --to ranc",
        "convert network.json --input input.csv -o input.csv --to ranc",
        "run network.json --ticks 1 --input input.csv -o ./input.csv",
    ):
        status, _, err = cli(*arguments.split())
        assert (status, "the output must not be the input" in err) == (2, True), arguments
    for path in RANC.iterdir():
        assert (tmp_path / "files" / path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run ranc_config.json --ticks 1", "this is RANC's config, not a network"),
        ("run network.json --ticks 1 --input ranc_output.txt", "RANC's output, not input spikes"),
        ("run ranc.json --ticks 1 --input network.json", "this is a network, not input spikes"),
        ("convert network.json -o /dev/null --to csv", "this is a network, and holds no spikes"),
        ("convert network.json -o x.txt", "without --to the extension must be one of .json, .npz"),
        ("convert network.json -o x.json --input input.csv", "--input is for the formats ranc"),
    ],
)
def test_a_file_of_the_wrong_kind_is_called_what_it_is(arguments, message, cli, monkeypatch):
    monkeypatch.chdir(RANC)
    status, _, err = cli(*arguments.split())
    assert (status, message in err) == (2, True), err


def test_a_transcript_keeps_a_name_text_and_goes_into_json(cli, tmp_path):
    content = json.loads((RISP / "tennlab.json").read_text())
    content["Nodes"][0]["name"] = "[red]é\x1b\n"
    (tmp_path / "net").write_text(json.dumps(content))
    (tmp_path / "commands").write_text("RUN 3\nOC 49\n")
    arguments = "--input", tmp_path / "commands", "--transcript", "--json"
    result = json.loads(cli("run", tmp_path / "net", *arguments).out)
    assert (result["ticks"], result["transcript"]) == (
        3,
        [r"node 49([red]é\x1b\n) spike counts: 0"],
    )


@pytest.mark.parametrize(("chip", "tool"), [("risp", "tennlab"), ("truenorth", "ranc")])
def test_a_value_past_32_bits_is_refused_by_name(chip, tool, cli, tmp_path):
    def convert(threshold):
        group = {"name": "n", "size": 1, "threshold": threshold}
        emu.load({"chip": chip, "groups": [group]}).save(tmp_path / "n.json")
        return cli(
            "convert", tmp_path / "n.json", "--to", tool, "-o", tmp_path / f"{threshold}.json"
        )

    assert convert(2**31 - 1).status == 0
    status, _, err = convert(2**31)
    assert (status, (tmp_path / f"{2**31}.json").exists()) == (2, False)
    assert "holds 32 bits" in err
    assert "threshold[0] must be in -2147483648..2147483647, not 2147483648" in err


def test_rancs_output_may_have_the_spare_pin_and_no_other(cli, tmp_path):
    core = {"name": "c", "size": 2, "leak": 1, "threshold": 2, "output_pin": [0, -1]}
    emu.run({"chip": "truenorth", "groups": [core]}, 3).save(trace := tmp_path / "a.trace")
    for text, status in (
        ("0 0\n0 0\n1 1\n", 0),
        ("0 0\n0 0\n0 1\n", 1),
        ("0 0 0\n0 0 0\n1 0 1\n", 2),
    ):
        (tmp_path / "got.txt").write_text(text)
        assert cli("diff", trace, tmp_path / "got.txt", "--brief").status == status


def test_a_chip_brings_its_own_formats(cli, tmp_path, monkeypatch):
    def read(file):
        return emu.load(
            {"chip": "risp", "groups": [{"name": file.text[4:], "size": 1, "threshold": 1}]}
        )

    def write(source, output):
        output.write_text("TOY " + source.network().groups[0].name.upper())

    toy = evolve(
        registry.find("risp"),
        readers=lambda: [Reader("a toy", lambda file: file.head.startswith(b"TOY "), network=read)],
        writers=lambda: [Writer("toy", write, ".toy")],
    )
    names, find = registry.names(), registry.find
    monkeypatch.setattr(registry, "names", lambda: (*names, "toy"))
    monkeypatch.setattr(registry, "find", lambda name: toy if name == "toy" else find(name))
    monkeypatch.setattr(readers, "of_chips", readers.of_chips.__wrapped__)
    (tmp_path / "a").write_text("TOY n")
    assert cli("convert", tmp_path / "a", "-o", tmp_path / "b.toy").status == 0
    assert (tmp_path / "b.toy").read_text() == "TOY N"
