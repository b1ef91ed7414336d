"""Chip files and variants in lock-step, conformance, coverage and the strategies."""

import json
from itertools import islice

import pytest

import emu
from emu.cases.scope import Scope
from emu.cases.usage import features_of
from emu.core.registry import resolve
from emu.hil import Case, conform, lockstep, strategies
from emu.hil.conformance.plan import generated
from emu.hil.coverage.following import Follower, runs_of
from emu.hil.coverage.tally import Coverage
from emu.hil.protocol.server import Emulated
from emu.hil.rehearsal import Rehearsal
from tests.hil.devices import Risp, TrueNorth
from tests.hil.support import command, in_process, small_network
from tests.hil.test_strategies import drawn
from tests.support import ROOT, TRACES, assert_matches_vector

HEAD = {"format": "emu-chip", "version": 1, "name": "mine"}


def chip(tick, state=(-100, 100), **more):
    model = {"parameters": {"top": {"range": [1, 5000]}}, "state": {"v": {"range": list(state)}}}
    return HEAD | {"models": {"n": model | {"tick": tick}}} | more


def edited(name, old, new):
    text = json.dumps(resolve(name).content)
    assert old in text
    return resolve(json.loads(text.replace(old, new)))


@pytest.mark.parametrize("name", ["tinyodin", "xylo", "ucaspian"])
def test_cases_of_a_core_are_busy_and_use_its_features(name):
    scope = Scope(chip=name)
    cases = list(islice(generated(scope, 0), 40))
    assert sum(Rehearsal(case).fired.any() for case in cases) >= 36
    assert set(scope.features) - set().union(*map(features_of, cases)) <= {"recurrence"}
    ports = {each.port for case in cases for each in case.network.connections}
    assert ports == {port for m in scope.chip.file().models.values() for port in m.ports}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("tinyodin", "v >= threshold", "v > threshold"),
        ("tinyodin", "v = saturate(", "v = wrap("),
        ("xylo", "own = 31 - copied", "own = max(30 - copied, 0)"),
        ("ucaspian", "charge = 0", "charge -= threshold"),
    ],
)
def test_a_wrong_line_is_caught_by_spikes_and_shrunk(name, old, new, tmp_path):
    device = Emulated(chip=edited(name, old, new))
    options = {"vectors": False, "spikes_only": True, "shrink_seconds": 600}
    report = conform(device, name, output=tmp_path, **options)
    assert (report.passed, report.broke, report.case.neurons <= 2) == (False, False, True)
    assert_matches_vector(tmp_path)


def test_a_variants_device_gets_networks_of_the_base_within_the_variants_ranges(tmp_path):
    networks = []

    class Noting(TrueNorth):
        def load(self, network):
            networks.append(network)
            return super().load(network)

    report = conform(in_process(Noting()), "ranc", vectors=False, output=tmp_path)
    assert {each["chip"] for each in networks} == {"truenorth"}
    assert all(emu.load(each).on("ranc") for each in networks)
    # The device is a right TrueNorth, so it does not wrap at 9 bits.
    assert not report.passed
    assert json.loads((tmp_path / "network.json").read_text())["chip"] == "truenorth"
    assert not lockstep(tmp_path, in_process(TrueNorth()))
    assert lockstep(tmp_path, Emulated(chip=resolve("ranc")))


def test_serve_runs_a_variant_and_refuses_what_it_cannot_hold(cli, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    device = "--device", command("-m", "emu", "serve", "--chip", "ranc"), "--timeout", 600
    assert cli("lockstep", TRACES / "cores/ranc/wrap_up", *device).status == 0
    with pytest.raises(emu.hil.UnsupportedError, match="ranc is a variant of truenorth"):
        lockstep(small_network(), Emulated(chip=resolve("ranc")), 1)


def test_the_pytest_fixture_runs_a_variant_as_itself(emu_device):
    assert lockstep(TRACES / "cores/ranc/wrap_up", emu_device)


def test_a_variant_is_not_ported_as_its_base():
    variant = HEAD | {"base": "risp", "synapses": {"weight": [-8, 7]}}
    network = emu.load(small_network()).on(variant)
    assert emu.crosscheck(network, 5, [(0, "in", 0, 2)]).equal
    with pytest.raises(emu.port.PortError, match="can be ported, not a mine one"):
        emu.crosscheck(network, 5, on="risp")


def test_a_rule_that_can_leave_its_range_is_never_blamed_on_the_device():
    runaway = chip("v += input\nif v >= top:\n    spike = 1\n    v = 0")
    for case in drawn(strategies.cases(runaway), 15):
        emu.run(case.network, inputs=case.stimulus)
    wrong = Emulated(chip=resolve(json.loads(json.dumps(runaway).replace(">=", ">"))))
    report = conform(wrong, runaway, spikes_only=True, shrink_seconds=600, ranges={"top": (1, 9)})
    assert (report.passed, report.case.neurons) == (False, 1)


def test_steering_reaches_a_branch_that_chance_does_not():
    rule = "v = clamp(v + input, -100, 100)\nif top == 3 * 1234 + v:\n    v = 1\nspike = v > 0"
    scope = Scope(chip=chip(rule))
    coverage = Coverage(scope)
    for case in islice(generated(scope, 0), 40):
        coverage.add(case)
    assert coverage.to_dict()["branches"]["missing"] == [
        "n.tick, line 2: `top == 3 * 1234 + v` is true"
    ]
    report = conform(Emulated(), chip(rule), cases=40)
    assert (report.passed, report.to_dict()["coverage"]["branches"]["missing"]) == (True, [])
    assert "coverage     3 of 3 lines, 2 of 2 branches" in str(report)


def test_coverage_counts_what_a_case_does_and_no_more():
    content = {
        "chip": chip("v = saturate(v + input, 4)\nif v > top:\n    spike = 1\n    v = 0"),
        "inputs": [{"name": "in", "size": 1}],
        "groups": [{"name": "a", "size": 1, "top": 7}],
        "connections": [{"source": "in", "target": "a", "pre": [0], "post": [0], "weight": 4}],
    }
    coverage = Coverage(Scope(chip=content["chip"]))
    coverage.add(Case(content=content, ticks=2, inputs=((0, "in", 0, 1), (1, "in", 0, 1))))
    found = {kind: each["missing"] for kind, each in coverage.to_dict().items()}
    assert found["lines"] == ["n.tick, line 3: `spike = 1`", "n.tick, line 4: `v = 0`"]
    assert found["branches"] == ["n.tick, line 2: `v > top` is true"]
    assert found["edges"] == [
        "n.tick, line 1: `saturate(v + input, 4)` beyond its bottom",
        "n.tick, line 2: `v > top` with the left side 1 above the right",
    ]


def test_a_branch_that_the_limits_rule_out_is_no_goal_and_a_refused_one_is_missing():
    def missing(device, **options):
        report = conform(in_process(device), "risp", cases=30, **options)
        return report.to_dict()["coverage"]["lines"]["missing"]

    class NoLeak(Risp):
        def load(self, network):
            return "no" if "leak_all" in str(network) else super().load(network)

    assert missing(NoLeak()) == ["neuron.tick, line 15: `potential = 0`"]
    assert missing(NoLeak(), disable="leak_all") == []


@pytest.mark.parametrize("name", ["risp", "danna2", "truenorth", "tinyodin", "xylo"])
def test_the_interpreter_gives_the_emulators_spikes_and_stops_where_it_does_not(name):
    scope = Scope(chip=name, max_neurons=3, max_ticks=12)
    for case in islice(generated(scope, 0), 20):
        rehearsal, follower = Rehearsal(case), Follower(case, scope.suite)
        assert [follower.tick(tick) for tick in range(case.ticks)] == rehearsal.values.tolist()
        rehearsal.values[0, 0] += 1
        assert runs_of(rehearsal, scope.suite) == []
