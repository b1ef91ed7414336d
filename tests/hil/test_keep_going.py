"""`--keep-going` and `--waive`."""

import json
import tomllib
from pathlib import Path

import pytest

from emu.core.registry import resolve
from emu.hil import conform
from emu.hil.protocol.server import Emulated
from tests.hil.devices import Risp
from tests.hil.support import in_process
from tests.support import assert_matches_vector

STRICT = "potential >= threshold if", "potential > threshold if"
NO_FLOOR = "max(potential, min_potential)", "potential"
OPTIONS = {"cases": 25, "vectors": False, "shrink_seconds": 600, "max_neurons": 3}


def device(*edits):
    text = resolve("risp").file().text
    for old, new in edits:
        assert text.count(old) == 1
        text = text.replace(old, new)
    wrong = Emulated(chip=resolve(tomllib.loads(text)))
    del wrong.limits
    return wrong


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("found")
    return conform(device(STRICT, NO_FLOOR), "risp", keep_going=True, output=folder, **OPTIONS)


def name_of(report, words):
    groups = report.to_dict()["causes"]
    (name,) = {n for each in groups for n, text in each["candidates"].items() if words in text}
    return name


def test_two_faults_give_two_groups_with_a_counterexample_each(both):
    groups = json.loads(json.dumps(both.to_dict()))["causes"]
    assert (both.passed, both.cases, len(groups)) == (False, 27, 2)
    assert sum(each["cases"] for each in groups) == both._count("failed") > 10
    for each in groups:
        assert_matches_vector(Path(each["counterexample"]))
    assert name_of(both, "becomes `potential > threshold`") in str(both)


def test_a_waiver_covers_its_cause_and_no_other(both):
    strict = name_of(both, "becomes `potential > threshold`")
    report = conform(device(STRICT), "risp", waive=[strict, "other-0000"], **OPTIONS)
    assert report.passed
    assert f"cases: {strict}: " in str(report)
    assert "waived       no case: other-0000 was not found" in str(report)
    assert str(report).endswith("more waived")
    assert not conform(device(STRICT, NO_FLOOR), "risp", waive=strict, **OPTIONS).passed


def test_crashes_are_grouped_with_no_claim_of_a_cause():
    class Fragile(Risp):
        def answer(self, request):
            return {"error": "no reset"} if request["op"] == "reset" else super().answer(request)

    report = conform(in_process(Fragile()), "risp", keep_going=True, **OPTIONS | {"cases": 12})
    assert (report.broke, report.cases, len(report.to_dict()["causes"])) == (True, 12, 1)
    assert "no cause was found; all " in str(report)
