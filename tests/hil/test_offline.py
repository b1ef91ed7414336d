"""`emu suite`: export, results from another flow, and shrinking in rounds."""

import json
import shutil

import pytest

import emu
from emu.hil import check_suite, export_suite, lockstep
from emu.hil.conformance.vectors import read_case
from emu.hil.protocol.client import as_sent
from tests.hil.devices import Risp
from tests.hil.support import in_process
from tests.support import TRACES, assert_matches_vector


def run_flow(suite, fault=None):
    """As a farm would: each folder alone, with a result left in it."""
    for folder in sorted(suite.glob("0*")):
        case, device, lines = read_case(folder), Risp(fault), []
        device.answer({"op": "load", "network": as_sent(case.network)})
        for tick in range(case.ticks):
            if tick in case.resets:
                device.answer({"op": "reset"})
            rows = [list(row[1:]) for row in case.inputs if row[0] == tick]
            spikes = device.answer({"op": "step", "inputs": rows})["spikes"]
            lines += [f"{tick} {case.network.group_layout.start(g) + i}\n" for g, i in spikes]
        (folder / "device.txt").write_text("".join(lines) + "end\n")


def words(folder, name):
    lines = (folder / "hex" / f"{name}.hex").read_text().split()
    return [int.from_bytes(bytes.fromhex(word), signed=True) for word in lines]


@pytest.fixture
def suite(tmp_path):
    export_suite(tmp_path / "suite", "risp", cases=3, vectors=False)
    run_flow(tmp_path / "suite")
    return tmp_path / "suite"


def test_a_right_flow_passes_and_may_decline_a_case(cli, suite):
    (suite / "0001/device.txt").rename(suite / "0001/unsupported.txt")
    (suite / "0002/device.txt").unlink()
    shutil.copy(suite / "0002/spikes.csv", suite / "0002/device.csv")
    status, out, _ = cli("suite", "check", suite, "--json")
    assert (status, json.loads(out)["cases"], json.loads(out)["unsupported"]) == (0, 2, 1)


@pytest.mark.parametrize("fault", ["other_comparison", "delay_one_late"])
def test_rounds_shrink_a_failure(fault, tmp_path):
    export_suite(suite := tmp_path / "suite", "risp", cases=15, vectors=False)
    waiting, rounds = suite, 0
    while waiting:
        run_flow(waiting, fault)
        report = check_suite(suite, output="bug")
        waiting, rounds = report._next_round, rounds + 1
        assert not report.passed
        if rounds == 4:
            break
    assert report.case.neurons <= 2
    assert len(report.case.inputs) <= 3
    assert_matches_vector(report.counterexample)
    assert not lockstep(report.counterexample, in_process(Risp(fault)))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("device.txt", None, "0002: there is no device.txt or device.csv or unsupported.txt"),
        ("device.txt", "", "its last line must be 'end'"),
        ("device.txt", "0 x\nend", "line 1: it must be TICK NEURON or TICK NEURON VALUE"),
        ("device.txt", "0 99\nend", "line 1: the neuron must be in 0.."),
        ("device.txt", "999 0\nend", "tick 999 is outside the case's"),
        ("unsupported.txt", "", "it needs one result, not device.txt and unsupported.txt"),
        ("../suite.json", '{"format": "emu-suite", "version": 2}', "version 2 is newer"),
    ],
)
def test_a_missing_or_damaged_result_is_never_a_pass(suite, name, text, message):
    path = suite / "0002" / name
    path.unlink() if text is None else path.write_text(text)
    with pytest.raises(emu.EmuError) as error:
        check_suite(suite)
    assert message in str(error.value)


def test_a_case_that_was_swapped_and_a_folder_with_old_results_are_refused(suite):
    shutil.copytree(suite / "0001", suite / "0002", dirs_exist_ok=True)
    with pytest.raises(emu.FileError, match="0002: the case has changed since it was exported"):
        check_suite(suite)
    with pytest.raises(emu.FileError, match="a suite needs an empty folder"):
        export_suite(suite, "risp")


def test_the_memories_of_a_chip_file(tmp_path):
    vector = TRACES / "cores/ucaspian/strict_threshold"
    (folder,) = export_suite(tmp_path / "s", "ucaspian", cases=0, vectors=[vector])
    case = read_case(vector)
    assert words(folder, "sizes")[:3] == [case.ticks, case.neurons, case.network.input_layout.total]
    assert words(folder, "neuron_threshold") == case.network.column("threshold").tolist()
    weights = [w for each in case.network.connections for w in each.weight.tolist()]
    assert (words(folder, "synapse_weight"), words(folder, "synapse_port")) == (
        weights,
        [0] * len(weights),
    )
    assert words(folder, "input_value") == [row[3] for row in case.inputs]


@pytest.mark.parametrize("chip", ["ranc", "loihi", "xylo"])
def test_any_chip_exports_and_checks(chip, tmp_path):
    for folder in export_suite(tmp_path / "s", chip, cases=4, vectors=False):
        rows = zip(*(words(folder, f"spike_{k}") for k in ("tick", "neuron", "value")), strict=True)
        (folder / "device.txt").write_text("".join("{} {} {}\n".format(*r) for r in rows) + "end")
    assert check_suite(tmp_path / "s").passed


def test_the_stored_suite_opens(tmp_path):
    shutil.unpack_archive(TRACES / "formats" / "suite-1.zip", tmp_path)
    assert check_suite(tmp_path / "suite-1").passed
