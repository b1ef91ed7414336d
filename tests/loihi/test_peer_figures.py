"""What other simulators gave that is no run of spikes: parsed rules, and statistics."""

import json

import attrs
import numpy as np
import pytest

import emu
from emu.loihi.learning.rules import parse_rule
from tests.support import TRACES

RULES = json.loads((TRACES / "loihi/learning_rules.json").read_text())["rules"]
STATISTICS = json.loads((TRACES / "loihi/statistics.json").read_text())


@pytest.mark.parametrize("case", [c for c in RULES if "terms" in c], ids=lambda case: case["rule"])
def test_a_rule_parses_as_in_lava(case):
    terms = [attrs.asdict(term) for term in parse_rule(case["rule"])]
    assert json.loads(json.dumps(terms)) == case["terms"]


@pytest.mark.parametrize("rule", [case["rule"] for case in RULES if "error" in case])
def test_a_bad_rule_is_refused_with_its_column(rule):
    with pytest.raises(emu.NetworkError, match=r"^column \d+ of "):
        parse_rule(rule)


@pytest.mark.parametrize("backend", ["fast", "reference"])
@pytest.mark.parametrize("case", STATISTICS["cases"], ids=lambda case: case["name"])
def test_random_behaviour_has_the_peers_mean_and_spread(case, backend):
    assert STATISTICS["tolerance"] == (
        "|mean - expected| <= 0.13 * sd + 0.3, and |sd - expected| <= 0.1 * sd + 0.2"
    )
    copies, unit = np.arange(STATISTICS["samples"]), case["network"]
    network = unit | {
        "inputs": [each | {"size": len(copies)} for each in unit["inputs"]],
        "groups": [each | {"size": len(copies)} for each in unit["groups"]],
        "connections": [each | {"pre": copies, "post": copies} for each in unit["connections"]],
    }
    inputs = {
        name: [(tick, copy) for tick in ticks for copy in copies]
        for name, ticks in case["input_ticks"].items()
    }
    trace = emu.run(network, case["ticks"], inputs, probes=case["variable"], backend=backend)
    values = trace.state(case["group"], case["variable"])
    for expected in case["expected"]:
        sample, sd = values[expected["tick"]], expected["sd"]
        assert abs(sample.mean() - expected["mean"]) <= 0.13 * sd + 0.3
        assert abs(sample.std() - sd) <= 0.1 * sd + 0.2
