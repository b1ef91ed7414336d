"""The tuned kernel's lanes are as narrow as can be, so each bound is tried on both of its sides."""

import pytest

import emu

# A cell of the ring holds twice the charge, so these are around half of each width, and all of it.
EDGES = sorted(
    {(1 << bits) + step for bits in (14, 15, 30, 31) for step in (-2, -1, 0, 1)} | {20_000}
)


def network(weight, threshold, chip="risp", **params):
    link = {"name": "c", "source": "in", "target": "a", "pre": [0], "post": [0], "weight": weight}
    return {
        "chip": chip,
        "params": params,
        "inputs": [{"name": "in", "size": 1}],
        "groups": [{"name": "a", "size": 1, "threshold": threshold}],
        "connections": [link],
    }


@pytest.mark.parametrize("charge", EDGES)
def test_a_large_charge_fires_however_it_comes(charge):
    assert emu.Emulator(network(charge, 1)).step({"in": [0]})["a"].tolist() == [0]
    assert emu.Emulator(network(1, 1)).step({"in": {0: charge}})["a"].tolist() == [0]
    written = emu.Emulator(network(1, 1))
    written.write("c", "weight", charge)
    assert written.step({"in": [0]})["a"].tolist() == [0]
    assert emu.Batch(network(charge, 1)).run(1, [[(0, "in", 0)]]).counts().tolist() == [[1]]


@pytest.mark.parametrize("charge", EDGES)
def test_a_large_negative_charge_does_not_fire(charge):
    chip = emu.Emulator(network(-charge, 1, min_potential=-3))
    assert chip.step({"in": [0]})["a"].tolist() == []
    assert chip.read("a", "potential", 0) == -3


@pytest.mark.parametrize("level", EDGES)
def test_a_potential_may_pass_a_large_threshold_or_floor(level):
    for weight in (3, level // 2):
        chip = emu.Emulator(network(weight, level, min_potential=-level))
        chip.write("a", "potential", level - 1)
        assert chip.step({"in": [0]})["a"].tolist() == [0]
        chip.write("a", "potential", -level)
        assert chip.step({"in": {0: -1}})["a"].tolist() == []
        assert chip.read("a", "potential", 0) == -level
