"""A log of a changed chip is traced back to a change that does the same."""

import json
import random

import pytest
from attrs import evolve

import emu
from emu.core import registry
from emu.verify.causes import Evidence, find_causes
from emu.verify.causes.edits import Edit
from emu.verify.causes.hypothesis import Hypothesis
from tests.support import shared
from tests.verify.made import PAIR_INPUT, pair_network, write_csv

RULE = """v = saturate(v - (v >> leak_shift) + input, 9)
if rest > 0:
    rest -= 1
elif v >= threshold:
    spike = 1
    v = 0
    rest = 2
"""
TICKS = 150


def chip(rule=RULE, **more):
    model = {
        "parameters": {"threshold": {"range": [1, 255]}, "leak_shift": {"range": [0, 7]}},
        "state": {"v": {"range": [-256, 255]}, "rest": {"range": [0, 3]}},
        "tick": rule,
    }
    head = {"format": "emu-chip", "version": 1, "name": "own", "synapses": {"delay": [1, 9]}}
    return head | {"models": {"lif": model | more}}


def network(design, seed=0, late=0):
    dice = random.Random(seed)

    def synapses(source, senders):
        pre, post = zip(*((s, t) for s in range(senders) for t in range(8)), strict=True)
        weight = [dice.randint(-90, 110) for _ in pre]
        return {"source": source, "target": "n", "pre": pre, "post": post, "weight": weight}

    fields = {"threshold": range(40, 200), "leak_shift": range(1, 5)}
    group = {name: dice.choices(values, k=8) for name, values in fields.items()}
    delays = [dice.randint(1, 8) + late for _ in range(24)]
    return {
        "chip": design,
        "inputs": [{"name": "in", "size": 4}],
        "groups": [{"name": "n", "size": 8} | group],
        "connections": [synapses("in", 4), synapses("n", 3) | {"delay": delays}],
    }


def run(design, seed=0, *, probes=(), **changes):
    dice = random.Random(seed)
    inputs = [(t, "in", n) for t in range(TICKS) for n in range(4) if dice.random() < 0.4]
    return emu.run(network(design, seed, **changes), TICKS, inputs, probes=probes)


def log(folder, trace, keep=lambda row: True):
    return write_csv(folder / "board.csv", filter(keep, trace.spikes().tolist()))


def edited(*pairs):
    rule = RULE
    for old, new in pairs:
        assert old in rule
        rule = rule.replace(old, new)
    return chip(rule)


EDITS = {
    "another comparison": [(">= threshold", "> threshold")],
    "a wrap in place of saturation": [("saturate", "wrap")],
    "a width of 8 bits": [(", 9)", ", 8)")],
    "rounding toward zero": [("(v >> leak_shift)", "shift_toward_zero(v, leak_shift)")],
    "another reset": [("v = 0", "v -= threshold")],
    "a constant is one off": [("rest = 2", "rest = 3")],
    "two steps in the other order": [("(v >> leak_shift)", "((v + input) >> leak_shift)")],
    "an old value is used": [("v = sat", "old = v\nv = sat"), ("elif v", "elif old")],
    "a step is missing": [("    v = 0\n", "")],
}


@pytest.mark.parametrize("label", EDITS)
def test_the_file_that_is_found_predicts_another_network(label, tmp_path):
    wrong = edited(*EDITS[label])
    found = emu.diagnose(run(chip()), log(tmp_path, run(wrong)))
    assert str(found.causes[0]).startswith(label)
    found.save(tmp_path / "found.toml")
    assert emu.diff(run(chip(), 5), run(wrong, 5), chip=tmp_path / "found.toml").equal


def test_two_faults_are_found_together(tmp_path):
    wrong = edited(*EDITS["another reset"], *EDITS["a wrap in place of saturation"])
    found = emu.diagnose(run(chip()), log(tmp_path, run(wrong)))
    labels = {each.split(":")[0] for each in found.causes[0].changes}
    assert labels == {"another reset", "a wrap in place of saturation"}


def test_a_change_that_later_ones_make_needless_can_be_dropped():
    root = Hypothesis(registry.resolve(chip()))

    def with_row(parent, place, code):
        rows = list(parent.rules["lif"]["tick"])
        rows[place] = evolve(rows[place], code=code)
        made = {"tick": tuple(rows)}, code
        return parent.with_change(Edit(root.models["lif"], "edit", 1, lambda: made))

    first = with_row(root, 5, "v = 1")
    (simpler,) = with_row(first, 3, "0").simpler()
    assert [each.words for each in simpler.changes] == ["edit: 0"]
    assert simpler.texts["lif"]["tick"][1] == RULE.replace("v >= threshold", "0")
    assert list(with_row(first, 5, "v = 2").simpler()) == []


def test_neurons_that_the_log_lacks_are_replayed_too(tmp_path):
    board = log(tmp_path, run(edited(*EDITS["another reset"])), lambda row: row[2] >= 5)
    found = emu.diagnose(board, run(chip()), neurons=slice(5, 8))
    assert str(found.causes[0]).startswith("another reset")
    assert "all of A" in str(found)


def test_state_shows_a_fault_that_no_spike_does():
    quiet = [("v >= threshold", "v >= 999")]
    sides = (edited(*quiet), edited(*quiet, *EDITS["rounding toward zero"]))
    found = emu.diagnose(*(run(each, probes="v") for each in sides))
    assert str(found.causes[0]).startswith("rounding toward zero")


def test_a_fault_in_the_wiring_is_told_in_words_and_gets_no_file(tmp_path, cli):
    run(chip()).save(tmp_path / "run.trace")
    board, output = log(tmp_path, run(chip(), late=1)), tmp_path / "found.toml"
    status, out, _ = cli("diagnose", tmp_path / "run.trace", board, "-o", output)
    assert "- a delay is one off: each spike from a neuron arrives a tick late\n" in out
    assert out.endswith("a chip file holds rules, and this fault is in the wiring.\n")
    assert (status, output.exists()) == (0, False)


def test_a_cause_that_holds_only_for_a_time_says_up_to_which_tick(tmp_path):
    wrong = run(edited(*EDITS["another reset"]))
    last = wrong.spikes().tolist()[-1]
    found = emu.diagnose(run(chip()), log(tmp_path, wrong, lambda row: row != last), seconds=3)
    assert found.causes == []
    assert (found.partial[0].until, str(found.partial[0].cause)[:13]) == (last[0], "another reset")
    assert f"only before tick {last[0]}, so it is at most a part" in str(found)


def test_jitter_is_blamed_on_nothing(tmp_path):
    folder = shared() / "cases" / "logs" / "jitter_blames_threshold"
    found = emu.diff(emu.run(folder / "net.json", 300, folder / "in.csv"), folder / "board.csv")
    diagnosis = found.to_dict()["diagnosis"]
    assert diagnosis["causes"] == diagnosis["partial"] == []
    assert "in all) reproduces all of B" in str(found)


def test_a_small_log_lists_all_that_fits_and_proves_none(tmp_path):
    trace = emu.run(pair_network(), 5, PAIR_INPUT[:2])
    found = emu.diagnose(trace, write_csv(tmp_path / "none.csv", []))
    assert "`potential > threshold`" in str(found.causes[0])
    assert "spikes are lost: no input arrives" in map(str, found.causes)
    assert "does not prove it" in str(found)
    assert len({each.name for each in found.causes}) == len(found.causes)


def test_a_search_that_runs_out_of_time_says_so():
    evidence = Evidence.of(run(chip()), run(edited(*EDITS["another reset"])))
    found = find_causes([evidence], seconds=1e-9)
    assert (found.causes, found.is_cut_short) == ([], True)
    assert "The search was cut short" in str(found)


def test_a_diff_leaves_the_search_out_where_the_input_differs():
    sides = (emu.run(pair_network(), 25, rows) for rows in (PAIR_INPUT, PAIR_INPUT[1:]))
    assert emu.diff(*sides).to_dict()["diagnosis"] is None


def test_a_variant_that_ignores_a_parameter_still_loads_it(tmp_path):
    link = {"source": "in", "target": "a", "pre": [0], "post": [0]}
    content = {"chip": "risp", "params": {"min_potential": -3}, "connections": [link]}
    content |= {"inputs": [{"name": "in", "size": 1}], "groups": [{"name": "a", "size": 1}]}
    content["groups"][0]["threshold"] = 4
    rows = [(0, -50), *((tick, 9) for tick in range(1, 7)), (7, -1000), (8, 1003), (9, 1)]
    trace = emu.run(content, 10, [(tick, "in", 0, value) for tick, value in rows])
    board = write_csv(tmp_path / "board.csv", [(6, "a", 0), (9, "a", 0)])
    found = emu.diagnose(trace, board)
    found.save(tmp_path / "found.toml")
    assert "min_potential" in str(found.causes[0])
    assert emu.diff(trace, board, chip=tmp_path / "found.toml").equal


def test_a_network_that_learns_gets_edits_of_its_rule(tmp_path):
    link = {"source": "in", "target": "n", "pre": [0], "post": [0], "weight": 4}
    content = {"chip": "loihi", "inputs": [{"name": "in", "size": 1}]}
    content |= {"connections": [link | {"learning": {"dw": "2*y0"}}]}
    content |= {"groups": [{"name": "n", "size": 1, "threshold_mantissa": 12}]}
    text = registry.find("loihi").file().text.replace("v > 64", "v >= 64")
    (tmp_path / "wrong.toml").write_text(text.replace('name = "loihi"', 'name = "wrong"'))
    inputs = [(tick, "in", 0) for tick in range(0, 40, 2)]
    wrong = emu.run(emu.load(content).on(tmp_path / "wrong.toml"), 40, inputs)
    found = emu.diagnose(emu.run(content, 40, inputs), log(tmp_path, wrong), seconds=20)
    assert "`v >= 64 * threshold_mantissa`" in str(found.causes[0])
    assert "Faults in the wiring were not tried on this run." in str(found)


def test_the_command_refuses_what_it_would_not_use(tmp_path, cli):
    emu.run(pair_network(), 25, PAIR_INPUT).save(trace := tmp_path / "run.trace")
    assert "give either a trace and a log" in cli("diagnose", trace).err
    assert "--cases has no use" in cli("diagnose", trace, trace, "--cases", 5).err
    assert "--shift has no use" in cli("diagnose", "--chip=risp", "--device=cmd:x", "--shift=1").err
    assert "must not be the input" in cli("diagnose", trace, trace, "-o", trace).err
    status, out, _ = cli("diagnose", trace, trace, "--json")
    assert (status, json.loads(out)["agrees"]) == (0, True)
