"""A rule of a user's own: its arithmetic, its mistakes, and its files where it is unknown."""

import json
import math
from unittest import mock

import numba
import numpy as np
import pytest
from attrs import frozen

import emu
from emu.floats import (
    Connection,
    Group,
    Network,
    TimingRule,
    WindowSTDP,
    exp,
    log,
    mul,
    rules,
    uniform,
)
from tests.floats.own_rule import Pairs
from tests.gpu.support import compile_stages


@pytest.fixture(autouse=True)
def _kinds_are_restored():
    with mock.patch.dict(rules._KINDS):
        yield


def network_with(rule, weight=0.6):
    return Network(
        groups=[Group(name="in", size=2, model="regular", rate=500), Group(name="a", size=1)],
        connections=[Connection(source="in", target="a", weight=[[weight]] * 2, rule=rule)],
    )


@numba.njit
def exp_and_log(x):
    return exp(x), log(x)


def test_exp_and_log_are_those_of_the_library():
    for x in np.linspace(-100, 100, 401):
        assert exp_and_log(x)[0] == pytest.approx(math.exp(x), rel=1e-12, abs=0)
    for x in (*np.logspace(-320, 308, 500), *np.linspace(0.5, 3, 51), 1 + 1e-12, 2.0**60):
        assert exp_and_log(x)[1] == pytest.approx(math.log(x), rel=1e-14, abs=0)
    ends = [exp_and_log(x)[1] for x in (0.0, math.inf, -1.0, math.nan)]
    np.testing.assert_array_equal(ends, [-math.inf, math.inf, math.nan, math.nan])


def test_all_the_arithmetic_compiles_for_cuda():
    @frozen(kw_only=True)
    class Everything(TimingRule):
        kind = "everything"

        @staticmethod
        def change(rule, weight, at_post, since_pre, since_post, key):
            return mul(exp(weight), log(since_pre)) + uniform(key, 0)

    assert "mul.rn.f64" in compile_stages(network_with(Everything()), "after_post")["after_post_0"]


def test_a_subclass_of_a_rule_needs_a_kind_of_its_own():
    @frozen(kw_only=True)
    class Changed(WindowSTDP):
        change = staticmethod(Pairs.change)

    with pytest.raises(emu.NetworkError, match="rule: the class Changed needs a kind of its own"):
        Changed()


def test_a_built_in_kind_cannot_be_taken():
    with pytest.raises(emu.NetworkError, match="Mine cannot take the built-in kind 'window'"):
        type("Mine", (TimingRule,), {"kind": "window"})


def test_a_rule_needs_a_change():
    with pytest.raises(emu.NetworkError, match="rule: the class Idle needs a function change"):
        type("Idle", (TimingRule,), {"kind": "idle"})()


def test_two_fields_cannot_arrive_under_one_name():
    @frozen(kw_only=True)
    class Twice(Pairs):
        kind = "twice"
        tau: float = 1.0

    with pytest.raises(emu.NetworkError, match=r"tau and tau_ms would both be rule\.tau"):
        Twice()


@pytest.mark.parametrize(
    "change",
    [
        lambda rule, weight: weight,
        lambda rule, weight, at_post, since_pre, since_post, key: rule.missing,
        lambda rule, weight, at_post, since_pre, since_post, key: None,
        3,
    ],
)
def test_a_change_that_cannot_be_compiled_is_named(change):
    rule = type("Faulty", (TimingRule,), {"kind": "faulty", "change": staticmethod(change)})()
    with pytest.raises(emu.NetworkError, match=r"'in_a': numba cannot compile Faulty\.change;"):
        emu.Emulator(network_with(rule))


@pytest.fixture
def _files_of_an_unknown_rule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network_with(Pairs()).save("network.json")
    for name, weight in (("a", 0.6), ("b", 0.3)):
        chip = emu.Emulator(network_with(Pairs(), weight))
        chip.run(6, probes=["v"], output=f"{name}.trace")
    del rules._KINDS["pairs"]


@pytest.mark.usefixtures("_files_of_an_unknown_rule")
@pytest.mark.parametrize("command", ["run network.json --ticks 1", "replay a.trace"])
def test_an_unknown_rule_cannot_run(cli, command):
    done = cli(*command.split())
    assert done.status == 2
    assert "the rule's kind cannot be 'pairs'; " in done.err
    assert "known only in a Python process that has defined its class" in done.err


@pytest.mark.usefixtures("_files_of_an_unknown_rule")
def test_traces_of_an_unknown_rule_can_be_compared_and_exported(cli, tmp_path):
    assert cli("diff", "a.trace", "a.trace").status == 0
    different = cli("diff", "a.trace", "b.trace", "--json")
    assert different.status == 1
    assert json.loads(different.out)["first"] == {"tick": 0, "group": "a", "index": 0}
    assert cli("export", "a.trace", "-o", "a.csv").status == 0
    assert {"0,in,0", "0,in,1", "0,a,0"} < set((tmp_path / "a.csv").read_text().split())
    assert cli("export", "a.trace", "-o", "v.csv", "--what", "state").status == 0
