"""Both compilers against the interpreter on generated rules, and the interpreter by hand."""

import os
import sys

import pytest

from emu.rules import chipfile
from emu.rules.interpreter import run_tick
from tests.custom.plain import assert_matches_interpreter
from tests.gpu.support import under_simulator
from tests.rules.made import arithmetic_model, content, group_at_edges

RULES = int(os.environ.get("EMU_EXAMPLES", "60")) // 3


def network(seeds, size):
    models = {f"m{seed}": arithmetic_model(seed) for seed in seeds}
    groups = [group_at_edges(seed, f"m{seed}", models[f"m{seed}"], size) for seed in seeds]
    return {"chip": content(models), "seed": (1 << 64) - 1 - seeds[0], "groups": groups}


# From 256 neurons on, the code is made for the network's own ranges and constants.
@pytest.mark.parametrize("size", [37, 259])
def test_vector_code(size):
    for seed in range(RULES):
        assert_matches_interpreter(network([seed + size * 10**6], size), 2, "fast")


def test_native_code_for_one_neuron(monkeypatch):
    monkeypatch.setattr("emu.custom.engine.have_room", lambda circuit: False)
    for seed in range(RULES):
        assert_matches_interpreter(network([seed], 20), 2, "fast")


def test_scalar_bodies_compiled():
    assert_matches_interpreter(network(range(2), 100), 3, "reference")


def test_scalar_bodies_as_the_cuda_simulator_runs_them():
    under_simulator("-m", "tests.rules.test_compilers", RULES)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("-7 // 2", -4), ("-7 % 3", 2), ("-7 >> 1", -4), ("shift_toward_zero(-7, 1)", -3)],
        *[("wrap(128, 8)", -128), ("wrap(-129, 8)", 127), ("wrap_unsigned(-1, 8)", 255)],
        *[("saturate(128, 8)", 127), ("saturate(-129, 8)", -128), ("clamp(5, 9, 7)", 7)],
        *[("3 and 4", 1), ("0 or 4", 1), ("not 4", 0), ("1 < 2 < 2", 0), ("1 < 2 <= 2", 1)],
        *[("pick(2, 10, 20, 30)", 30), ("sign(-9)", -1), ("~5", -6), ("0x1F", 31)],
        *[("min(4, 2, 3)", 2), ("1 if 0 else 2", 2), ("2 + 3 * 4 << 1", 28)],
    ],
)
def test_the_meaning_of_an_expression(text, value):
    file = chipfile.from_content(content({"m": {"tick": f"spike = {text}"}}))
    assert run_tick(file.models["m"], {"time": 0}).spike == value


if __name__ == "__main__":
    for number in range(int(sys.argv[1])):
        assert_matches_interpreter(network([number], 10), 2, "reference")
