"""What a chip file may not say, and how that is told."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emu import NetworkError
from emu.core import registry
from emu.rules import chipfile, parser, scalar
from tests.rules.made import content

FIELDS = {
    "parameters": {"n": {"range": [0, 7]}, "m": {"range": [0, 62]}},
    "state": {"v": {"range": [-128, 127]}, "big": {"range": [-(1 << 63), (1 << 63) - 1]}},
}


def refusal(model=None, **more):
    with pytest.raises(NetworkError) as error:
        chipfile.from_content(content({"lif": FIELDS | (model or {})}) | more)
    return str(error.value)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("v = v / 2", 5, "a rule has only integers; write // to divide and round down"),
        ("v = 2 ** n", 5, "a rule has no **; write 1 << n for a power of two"),
        ("v = v * 0.9", 9, "a rule has only integers, not 0.9; write a fraction as a product"),
        ("v = True", 5, "a rule has only integers, not True; write 1 or 0"),
        ("v = 'a'", 5, "a rule has only integers, not 'a'"),
        ("v = v.real", 5, "a rule has no attributes"),
        ("v = v[0]", 5, "a rule has no subscripts; write pick("),
        ("while v: v -= 1", 1, "a rule has no loops"),
        ("import os", 1, "a rule has only assignments"),
        ("v = __import__('os')", 5, "there is no function '__import__'"),
        ("v = (lambda: 1)()", 5, "a rule has only assignments"),
        ("v = satuate(v, 8)", 5, "there is no function 'satuate'; did you mean 'saturate'?"),
        ("v = wrap(v)", 5, "wrap takes 2 arguments, not 1"),
        ("v = min(v)", 5, "min takes 2 or more arguments, not 1"),
        ("v = wrap(v, bits=8)", 5, "wrap takes its arguments in order, without names"),
        ("v == 0", 1, "this value goes nowhere"),
        ("v, spike = 0, 1", 1, "only a name can be assigned, one at a time"),
        ("if v = 0: pass", 4, "invalid syntax"),
        ("v = v \u2212 1", 7, "a rule is plain ASCII, so it cannot hold '\\u2212'"),
        ("v = inptu", 5, "there is no name 'inptu'; did you mean 'input'?"),
        ("v = weight", 5, "only the rule event can read weight"),
        ("n = 1", 1, "the parameter 'n' cannot be set"),
        ("time = 1", 1, "'time' cannot be set"),
        ("x += 1", 1, "'x' is read before it is set on every path"),
        ("v = v // n", 10, "a divisor must be positive, but 'n' may be 0..7; narrow its range, or"),
        ("v = v % 0", 9, "a divisor must be positive, not 0"),
        ("v = v >> m + 1", 10, "a shift must be in 0..62, but 'm + 1' may be 1..63"),
        ("v = v << n - 1", 10, "a shift must be in 0..62, but 'n - 1' may be -1..6"),
        ("v = wrap(v, 64)", 13, "a number of bits must be in 1..63, not 64"),
        ("v = saturate(v, n)", 17, "a number of bits must be in 1..63, but 'n' may be 0..7"),
        ("v = pick(n, 1, 2)", 10, "a place in this table must be in 0..1, but 'n' may be 0..7"),
        ("v = random(n)", 12, "the bound of random must be positive"),
        ("big = big + 1", 7, "'big + 1' may reach 9223372036854775808, which does not fit 64"),
        ("big -= 1", 1, "'big -= 1' may reach -9223372036854775809"),
        ("big = abs(big)", 7, "'abs(big)' may reach 9223372036854775808"),
        ("big = -big", 7, "'-big' may reach 9223372036854775808"),
        ("big = 2 << m", 7, "'2 << m' may reach 9223372036854775808"),
        ("big = time << 15", 7, "'time << 15' may reach 9223372036854775808"),
        ("big = 9223372036854775808", 7, "a number must fit 64 signed bits"),
    ],
)
def test_a_faulty_line_is_named_with_its_column(text, column, message):
    found = refusal({"tick": f"# First.\n{text}\n"})
    assert found.startswith(f"models.lif.tick, line 2, column {column}: {message}")


@pytest.mark.parametrize(
    "text",
    [
        *("big = 1 << m", "big = -2 << m", "big = ~big", "big = time << 14", "v = big >> m"),
        *("v = v // max(n, 1)", "v = v >> (big & 62)", "v = pick(big & 1, 1, 2)"),
        *("big = wrap(big, 63) * 2", "big = saturate(big, 32) * clamp(big, -9, 9)"),
        *("big = -9223372036854775808", "v = v >> min(abs(v), 9)", "v = v >> wrap_unsigned(v, 5)"),
        *("if v:\n    x = 1\nelse:\n    x = 2\nv = x", "    v = 1\n    spike = v", "", "pass"),
        *("v = spike = 0  # caf\u00e9", "v = 1\r\nv = 2", "v = (1 +\n  2)"),
    ],
)
def test_what_the_ranges_just_prove_is_taken(text):
    assert chipfile.from_content(content({"lif": FIELDS | {"tick": text}})).models["lif"]


def test_a_local_must_be_set_on_every_path():
    assert "line 5, column 5: 'x' is read before" in refusal(
        {"tick": "if v:\n    x = 1\nelif n:\n    x = 2\nv = x"}
    )
    assert "'x' is read" in refusal({"before": "x = 1", "tick": "x = x"})
    assert "only the rule tick can read input" in refusal({"event": "v = input"})


def test_the_line_of_the_file_is_named_too():
    text = registry.find("ucaspian").file().text.replace("spike = 1", "spike = 1 / 2")
    line = text.splitlines().index("    spike = 1 / 2") + 1
    with pytest.raises(NetworkError, match=rf"line 3, column 13 \(line {line} of the file\)"):
        chipfile.from_text(text)


@pytest.mark.parametrize(
    ("make", "limit", "message"),
    [
        (lambda n: "#" * n, parser.MAX_CHARACTERS, "may have 20,000 characters"),
        (lambda n: "v = " + "~" * n + "v", parser.MAX_EXPRESSION_DEPTH, "may be 100 deep"),
        (lambda n: "v = 1\n" * n, parser.MAX_NODES // 3, "may have 2,000 statements"),
        (
            lambda n: "".join(" " * depth + "if v:\n" for depth in range(n)) + " " * n + "v = 1",
            parser.MAX_BLOCK_DEPTH,
            "may be nested 20 deep",
        ),
    ],
)
def test_the_limits_of_a_rule(make, limit, message):
    assert chipfile.from_content(content({"lif": FIELDS | {"tick": make(limit)}}))
    assert message in refusal({"tick": make(limit + 1)})


@pytest.mark.parametrize(
    "text", ["v = " + "(" * 9000, "v = " + "-" * 9000 + "1", "v=1" + "+1" * 9000]
)
def test_what_python_s_own_parser_cannot_take(text):
    assert refusal({"tick": text}).startswith("models.lif.tick, line 1")


@pytest.mark.parametrize(
    ("model", "more", "message"),
    [
        ({}, {"version": 2}, "version 2 is newer than this neuroemu"),
        ({}, {"format": "x"}, "format must be 'emu-chip', not 'x'"),
        ({}, {"synapse": {}}, "unknown key 'synapse'; did you mean 'synapses'?"),
        ({}, {"synapses": {"delay": [-1, 3]}}, "synapses.delay must lie within [0, 1048576]"),
        ({}, {"limits": {"cores": 1}}, "limits: unknown key 'cores'"),
        ({}, {"models": {}}, "a chip file needs 1..64 tables"),
        ({}, {"base": "xylo"}, "base cannot be 'xylo'"),
        ({}, {"base": "risp"}, "models: unknown key 'lif'; the choices are 'neuron'"),
        ({"tik": ""}, {}, "models.lif: unknown key 'tik'; did you mean 'tick'?"),
        ({"given": {}}, {}, "models.lif: unknown key 'given'"),
        ({"ports": ["v"]}, {}, "'v' is used twice"),
        ({"ports": ["size"]}, {}, "the name 'size' is built in"),
        ({"ports": ["a b"]}, {}, "'a b' cannot be a name"),
        (
            {"state": {"v": {"range": [3, 1]}}},
            {},
            "range must be [low, high], with the lower first",
        ),
        ({"state": {"v": {}}}, {}, "models.lif.state.v: it needs one range"),
        ({"state": {"v": {"range": [0, 1], "initial": "k"}}}, {}, "initial 'k' is no parameter"),
        ({"parameters": {"n": {"range": [0, 1], "default": 2}}}, {}, "default must be in 0..1"),
        ({"parameters": {"n": {"choices": ["a", "a"]}}}, {}, "a list of different names"),
    ],
)
def test_a_faulty_file(model, more, message):
    assert message in refusal(model, **more)


def test_no_name_of_a_file_reaches_generated_source(monkeypatch):
    model = {"ports": ["cells"], "state": {"int64": {"range": [0, 9]}, "marker": {"range": [0, 9]}}}
    rule = "exec = cells  # print(marker)\nmarker = int64 = exec & 7"
    monkeypatch.setattr(scalar, "_compiled", str)
    source = scalar.step(
        (chipfile.from_content(content({"m": model | {"tick": rule}})).models["m"],)
    )
    assert "x0" in source
    assert not any(word in source for word in ("marker", "exec", "print"))


WORDS = (
    "v n big input spike x if elif else and not wrap pick random min 0 1 63 0x7f 1e3 , : ( ) = += "
)
WORDS += "+ - * // % << >> < == ~ . [ ] ' \\ # ; lambda"
PIECES = st.sampled_from([*WORDS.split(), "\n", "\n    ", "\t", "\0", "\f", "\nv = "])
PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(WORDS.split()),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["range", "default", "choices", "initial", "v"]), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=5 * settings().max_examples)
@given(st.lists(PIECES, max_size=12).map(" ".join) | st.text(max_size=20))
def test_any_text_is_a_rule_or_is_refused(text):
    with contextlib.suppress(NetworkError):
        assert chipfile.from_content(content({"lif": FIELDS | {"tick": f"v = {text}"}})).models


@settings(max_examples=5 * settings().max_examples)
@given(data=st.data(), name=st.sampled_from(["xylo", "ranc", "truenorth"]))
def test_any_value_anywhere_in_a_file_is_taken_or_refused(data, name):
    def changed(table):
        key = data.draw(st.sampled_from(sorted(table)))
        goes_on = isinstance(table[key], dict) and data.draw(st.integers(0, 5))
        return table | {key: changed(table[key]) if goes_on else data.draw(PLAIN)}

    whole = registry.find(name).file().content
    part = data.draw(st.sampled_from([{"models": whole["models"]}, whole]))
    with contextlib.suppress(NetworkError):
        assert chipfile.from_content(whole | changed(part)).models
