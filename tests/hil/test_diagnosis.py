"""A live device is asked until a change to the chip predicts it."""

import pytest

from emu.hil import conform, diagnose
from tests.hil.devices import DEVICES, further
from tests.hil.support import in_process


def asked(chip, fault, **options):
    device = in_process(DEVICES[chip](fault))
    return diagnose(device, chip, cases=30, vectors=False, max_ticks=40, **options)


def test_the_device_passes_conformance_with_the_file_that_is_found(tmp_path):
    found = asked("danna2", "reset_by_subtraction")
    assert "becomes `potential = potential - threshold`" in str(found.causes[0])
    assert found.fresh_cases >= 30
    found.save(path := tmp_path / "found.toml")
    device = in_process(DEVICES["danna2"]("reset_by_subtraction"))
    assert conform(device, path, cases=20, seed=9, vectors=False).passed


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("potential_survives_reset", "a reset is incomplete: potential survives it"),
        ("delay_one_late", "a delay is one off: each spike from a neuron arrives a tick late"),
    ],
)
def test_a_fault_in_the_wiring_is_named(fault, words):
    found = asked("risp", fault)
    assert found.causes[0].wiring == found.causes[0].changes == [words]
    assert found.chip_file is None


def test_a_right_device_needs_no_change():
    found = asked("risp", None)
    assert (found.agrees, found.causes, found.fresh_cases) == (True, [], 30)


def test_the_further_core_is_right_without_its_faults():
    assert conform(in_process(further.Adaptive(can=["state"])), further.CHIP, cases=20).passed


def test_an_erratic_device_gets_no_cause():
    class Erratic(DEVICES["risp"]):
        steps = 0

        def step(self, inputs):
            self.steps += 1
            return super().step(inputs)[self.steps % 7 == 0 :]

    found = diagnose(in_process(Erratic()), "risp", cases=30, vectors=False, seconds=2)
    assert (found.causes, found.agrees, found.fresh_cases) == ([], False, 0)
