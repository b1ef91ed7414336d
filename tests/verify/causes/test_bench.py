"""The plain replay and its compiled rules, against the oracles and the interpreter."""

import random

import pytest

import emu
from emu.core import registry
from emu.host.vectors import find_vectors, read_vector
from emu.rules.interpreter import run_rule
from emu.rules.model import EVENT_NAMES
from emu.rules.parser import parse
from emu.trace.diff.frame import Frame, Scope
from emu.trace.diff.side import Side
from emu.verify.causes import Evidence
from emu.verify.causes.bench import Bench
from emu.verify.causes.functions import compiled, slots
from emu.verify.causes.hypothesis import Hypothesis
from emu.verify.causes.rows import Row, rows_of, text_of
from emu.verify.playback import given_script
from tests.support import TRACES
from tests.verify.made import PAIR_INPUT, pair_network

MODELS = [
    model
    for chip in map(registry.find, registry.names())
    if chip.file
    for model in chip.file().models.values()
]


@pytest.mark.parametrize("folder", find_vectors(TRACES), ids=lambda f: f"{f.parent.name}/{f.name}")
def test_a_free_run_gives_what_the_oracle_gave(folder):
    vector = read_vector(folder)
    script = given_script(vector.network, vector.stimulus, vector.expected.ticks)
    frame = Frame(Side(script.trace, "script"), Side(vector.expected, "oracle"), Scope())
    evidence = Evidence(script, frame, 0, 1)
    if not evidence.is_plain:
        assert "learning" in folder.name or "stochastic" in folder.name
        return
    if vector.network.interface.count_synapses() < 20_000:
        neurons, stop = range(len(evidence.observed)), min(evidence.stop, 40)
        functions = Hypothesis(vector.network.design).functions
        for is_free, lists in ((True, True), (True, False), (False, False)):
            bench = Bench(evidence, neurons, (), stop, str, is_free=is_free, lists_arrivals=lists)
            assert list(bench.misses(functions)) == []


def test_a_wrong_record_is_missed_where_it_is_wrong():
    network = pair_network()
    trace = emu.run(network, 30, PAIR_INPUT)
    *rest, (tick, group, index) = trace.spikes().tolist()
    evidence = Evidence.of(trace, emu.Trace.from_spikes(network, rest, 30))
    bench = Bench(evidence, range(len(evidence.observed)), (), 30, lambda: None)
    miss = tick, network.group_layout.start(group) + index
    assert next(bench.misses(Hypothesis(network.design).functions)) == miss
    assert evidence.engine_miss(network.design) == miss


def check_against_the_interpreter(model):
    dice = random.Random(1)
    for kind, rule in model.rules.items():
        function = compiled(model, kind, rows_of(parse(text_of(rows_of(rule)))))(None)
        arriving = {"event": EVENT_NAMES, "tick": (*model.ports, "arrivals")}.get(kind, ())
        for _ in range(200):
            names = {
                name: min(max(dice.randint(-9, 9) << dice.choice([0, 0, 4, 18]), low), high)
                for name, (low, high) in model.ranges(kind).items()
            }
            names |= {name: dice.randint(-300, 300) for name in arriving if name != "port"}
            values = [names.get(name, 77) for name in slots(model)]
            spike = function(values, names["time"], [names[name] for name in arriving], 3)
            after = run_rule(model, kind, names, 77, 3).names
            assert (spike, *values[: len(model.state)]) == tuple(
                after[name] for name in ("spike", *model.state)
            )


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_a_printed_and_compiled_rule_does_what_the_interpreter_does(model):
    check_against_the_interpreter(model)


def test_so_does_a_rule_with_draws_and_odd_layout():
    tick = """
        a = random(5); b = ~random(7) if v > 0 else pick(a % 2, random(3),
            not v)  # A comment.
        if 0 < a < 4 and (b or v): v = b
        elif a: pass
        else:
            v = spike = (a == 0) + random(2) - 1
    """
    model = {"state": {"v": {"range": [-99, 99]}}, "tick": tick, "event": "v = random(9)"}
    content = {"format": "emu-chip", "version": 1, "name": "odd", "models": {"m": model}}
    check_against_the_interpreter(registry.resolve(content).file().models["m"])


@pytest.mark.parametrize(
    ("code", "old", "new", "result"),
    [
        ("v -= a * b", "a * b", "a + b", "v -= a + b"),
        ("v -= a + b", "v", "wrap(v, 8)", "v = wrap(v, 8) - (a + b)"),
        ("v = a - b", "b", "b + 1", "v = a - (b + 1)"),
        ("v = a - b", "a", "a + 1", "v = a + 1 - b"),
        ("v = (a + b) >> 2", "a + b", "a", "v = (a) >> 2"),
        ("v = max(a, b) * 2", "b", "a if c else b", "v = max(a, a if c else b) * 2"),
        ("v = -a", "a", "a - 1", "v = -(a - 1)"),
    ],
)
def test_an_edit_gets_the_brackets_that_it_needs(code, old, new, result):
    row = Row(0, "", code)
    node = next(each for each in row.nodes if row.source(each) == old)
    assert row.replaced({node: new}).code == result
