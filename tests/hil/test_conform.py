"""`emu conform`: its verdicts, its report and its files."""

import json
from xml.etree import ElementTree

import pytest

import emu
from emu.hil import conform
from emu.hil.protocol.channels import Direct
from emu.hil.protocol.client import Client
from tests.hil.devices import Loihi, Risp, TrueNorth
from tests.hil.support import EXAMPLE, FEATURES, VECTOR, command, in_process, plain, small_network
from tests.support import assert_matches_vector, csv_rows

SLOW = ("--timeout", 600, "--shrink-seconds", 600)


class Altered:
    """A device whose replies pass through a function of the request and the right reply."""

    def __init__(self, device, alter):
        self.answer = lambda request: alter(request, device.answer(request))


def altered(alter, device=None):
    return in_process(Altered(device or Risp(), alter))


def test_the_example_passes_and_the_report_says_what_was_tested(cli, tmp_path):
    device = command(EXAMPLE)
    status, out, err = cli(
        "conform",
        "--chip",
        "risp",
        "--device",
        device,
        "--cases",
        30,
        "--json",
        "--junit",
        "j.xml",
        *SLOW,
    )
    report = json.loads(out)
    assert (status, err, report["passed"], report["counterexample"]) == (0, "", True, None)
    assert report["cases"] == 30 + 21 - 3
    assert report["vectors"]["risp/fire_like_ravens"] == "unsupported"
    rules = {rule["name"]: (rule["grade"], rule["cases"] > 0) for rule in report["rules"]}
    assert (rules["leak_all"], rules["fire_like_ravens"]) == (("R", True), ("R", False))
    (suite,) = ElementTree.parse("j.xml").getroot()
    assert int(suite.get("tests")) == len(suite.findall("testcase"))
    assert int(suite.get("skipped")) == len(suite.findall("*/skipped")) == report["unsupported"]
    assert [path.name for path in tmp_path.iterdir()] == ["j.xml"]


def test_a_wrong_program_gives_a_vector_that_reproduces_it(cli, tmp_path):
    wrong, right = plain("risp", "spikes_survive_reset"), plain("risp")
    start = "conform", "--chip", "risp", *SLOW, "--device"
    status, out, _ = cli(*start, wrong, "-o", "found", "--json", "--junit", "j.xml")
    folder = tmp_path / "found"
    assert (status, json.loads(out)["counterexample"]) == (1, str(folder))
    assert json.loads((folder / "case.json").read_text())["resets"]
    assert len(ElementTree.parse("j.xml").findall("*/*/failure")) == 1
    assert_matches_vector(folder)
    assert not emu.diff(folder / "emulator.trace", folder / "device.trace").equal
    again = "--vector", folder, "--cases", 0
    assert (cli(*start, wrong, *again).status, cli(*start, right, *again).status) == (1, 0)
    replay = "lockstep", folder / "network.json", "--input", folder / "emulator.trace", "--device"
    assert (cli(*replay, wrong).status, cli(*replay, right).status) == (1, 0)
    whole = "lockstep", folder, "--device"
    assert (cli(*whole, wrong).status, cli(*whole, right).status) == (1, 0)
    part = "lockstep", folder, "--input", folder / "input.csv", "--ticks", 50, "--device"
    assert "the resets and writes in case.json beside it are left out" in cli(*part, wrong).err


def test_the_emulator_is_a_device_with_every_feature():
    report = conform(emu.Emulator(small_network()), "truenorth", cases=20, enable="all")
    assert (report.passed, report.cases) == (True, 20 + 17)


def test_no_random_generator_is_asked_for_by_default():
    report = conform(in_process(TrueNorth()), "truenorth", cases=0)
    skipped = [name for name, verdict in report.to_dict()["vectors"].items() if verdict != "passed"]
    assert skipped == ["truenorth/stochastic_synapse_leak", "truenorth/stochastic_threshold"]
    assert "skipped      2 x needs our grade C random generator" in str(report)
    asked = conform(in_process(TrueNorth()), "truenorth", cases=0, enable="randomness")
    assert asked.unsupported == 2


def test_options_keep_vectors_and_cases_within_a_small_core():
    networks = []

    def note(request, reply):
        networks.extend([request["network"]] if "network" in request else [])
        return reply

    options = {"max_neurons": 4, "profile": "lava", "disable": ["learning", "bias"]}
    assert conform(altered(note, Loihi()), "loihi", cases=20, **options).passed
    assert max(sum(g["size"] for g in each["groups"]) for each in networks) == 4
    assert {each["profile"] for each in networks} == {"lava"}
    assert "learning" not in str(networks)


def test_a_small_device_still_runs_as_many_cases():
    def small(request, reply):
        fits = sum(g["size"] for g in request.get("network", {}).get("groups", ())) <= 2
        return reply if fits else {"unsupported": "two neurons"}

    report = conform(altered(small), "risp", cases=20)
    assert (report.passed, report.cases) == (True, 20)
    assert report.unsupported > 21 + 20
    assert "see --disable and the --max-... options" in str(report)
    assert "--disable" not in str(conform(in_process(Risp()), "risp", cases=5, vectors=False))


@pytest.mark.parametrize("reply", [{"unsupported": "no"}, {"ok": True, "observed": {}}])
def test_a_device_that_supports_or_shows_nothing_does_not_pass(reply):
    report = conform(altered(lambda *_: reply), "risp", cases=3)
    assert (report.passed, report.cause) == (False, "the device supports none of 51 cases")
    report.save_junit("j.xml")
    assert len(ElementTree.parse("j.xml").findall("*/*/failure")) == 1


def test_a_device_that_takes_only_silent_networks_does_not_pass(tmp_path):
    emu.load(small_network()).save("network.json")
    (tmp_path / "case.json").write_text('{"ticks": 5}')
    (tmp_path / "spikes.csv").write_text("tick,group,index\n")
    report = conform(in_process(Risp()), "risp", cases=0, vectors=[tmp_path])
    assert report.cause == "no case that the device ran had a spike or any state to compare"


def test_only_observed_neurons_are_compared_and_saved(tmp_path):
    def first_only(request, reply):
        if request["op"] == "load":
            return reply | {"observed": {g["name"]: [0] for g in request["network"]["groups"]}}
        return {"spikes": [s for s in reply["spikes"] if s[1] == 0]} if "spikes" in reply else reply

    assert conform(altered(first_only), "risp", cases=20).passed
    wrong = altered(first_only, Risp("delay_one_late"))
    report = conform(wrong, "risp", output=tmp_path, shrink_seconds=600)
    assert report.case.neurons <= 3
    assert_matches_vector(tmp_path)


def test_wrong_state_fails_unless_only_spikes_are_asked_for(tmp_path):
    def one_high(request, reply):
        return reply | {"state": [[*row[:3], row[3] + 1] for row in reply.get("state", ())]}

    device = altered(one_high, Risp(can=["state"]))
    assert conform(device, "risp", cases=5, spikes_only=True).passed
    report = conform(device, "risp", output=tmp_path, shrink_seconds=600)
    assert (report.diff.first.variable, report.case.neurons, report.case.ticks) == (
        "potential",
        1,
        1,
    )
    assert csv_rows(tmp_path / "state.csv") == [(0, "n", "potential", 0, 0)]


def test_a_write_that_is_ignored_is_caught_and_saved(tmp_path):
    class Deaf(Risp):
        def answer(self, request):
            return {"ok": True} if request["op"] == "write" else super().answer(request)

    options = {"vectors": False, "cases": 60, "shrink_seconds": 600}
    device = in_process(Deaf(can=["state", "write"]))
    assert len(conform(device, "risp", output=tmp_path, **options).case.writes) == 1
    again = {"vectors": [tmp_path], "cases": 0}
    assert not conform(device, "risp", **again).passed
    assert conform(in_process(Risp(can=["state", "write"])), "risp", **again).passed


def test_a_crash_is_shrunk_and_is_a_failure(cli, tmp_path):
    source = EXAMPLE.read_text()
    line = "self.synapses[each"
    (tmp_path / "device.py").write_text(source.replace(line, f"[0, 1][weight < -2 and 9]; {line}"))
    device = command("-S", tmp_path / "device.py")
    status, out, err = cli("conform", "--chip", "risp", "--device", device, "--json", *SLOW)
    report = json.loads(out)
    assert (status, report["passed"], report["neurons"]) == (2, False, 1)
    assert err.endswith(
        "load: it exited with status 1 with no reply; "
        "it last said 'IndexError: list index out of range'\n"
    )


def test_state_that_outlives_a_load_is_named_as_the_cause():
    class Sticky(Risp):
        loads = 0

        def load(self, network):
            self.loads += 1
            self.fault = "other_comparison" if self.loads > 3 else None
            return super().load(network)

    report = conform(Client(lambda: Direct(Sticky().answer), "sticky"), "risp", shrink_seconds=0)
    assert report.cause.endswith("load keeps earlier state, or the device is erratic")


def test_a_counterexample_replaces_an_earlier_one_but_not_other_files(tmp_path):
    (tmp_path / "network.json").write_text("mine")
    for _ in range(2):
        report = conform(in_process(Risp("other_comparison")), "risp", output=tmp_path)
        assert report.counterexample == tmp_path / "counterexample"
    assert (tmp_path / "network.json").read_text() == "mine"


def test_a_vector_that_the_emulator_does_not_give_is_refused(tmp_path):
    for name in ("network.json", "case.json", "spikes.csv"):
        (tmp_path / name).write_bytes((VECTOR / name).read_bytes())
    with pytest.raises(emu.FileError, match="the emulator differs from this vector in tick"):
        conform(in_process(Risp()), "risp", vectors=[tmp_path])


def test_a_board_with_one_network_is_not_sent_others(cli):
    status, _, err = cli("conform", "--chip", "risp", "--device", "serial:none")
    assert (status, "holds one network" in err) == (2, True)


def test_the_manual_names_every_feature_that_is_off_by_default():
    page = (EXAMPLE.parents[1] / "docs" / "conformance.md").read_text()
    off = {name for each in FEATURES.values() for name, f in each.items() if not f.default}
    assert [name for name in off if f"`{name}`" not in page] == []


def test_spikes_outside_observed_are_warned_of_once():
    def first_neurons(request, reply):
        groups = request.get("network", {}).get("groups", [])
        return reply | {"observed": {group["name"]: [0] for group in groups}}

    with pytest.warns(emu.EmuWarning, match="outside its 'observed'") as warned:
        assert conform(altered(first_neurons), "risp", cases=0).passed
    assert len(warned) == 1
