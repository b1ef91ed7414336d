"""Each rewrite at its boundary: a grid of neurons has every value on both sides of it."""

from itertools import product

import numpy as np
import pytest

import emu
from emu import port
from emu.netlist import rewrites
from tests.port.made import network, noise
from tests.port.test_porting import assert_ports


def grid(chip, weights, floor=0, **fields):
    """A neuron for each combination. Line n gives it the n-th of its weights."""
    *columns, given = zip(*product(*fields.values(), weights), strict=True)
    fed = [(line, n, w, 0) for n, own in enumerate(given) for line, w in enumerate(own)]
    neurons = dict(zip(fields, map(list, columns), strict=True))
    return network(neurons, fed=fed, chip=chip, min_potential=floor, threshold_inclusive=True)


EXCITED = [(1,), (2,), (3,), (1, 1), (1, 3), (2, 4)]
INHIBITED = [(1, -1), (2, -1), (1, -2), (3, 1, -2), (0, -1)]


def test_a_leak_empties_a_neuron_from_one_below_its_threshold():
    source = grid("danna2", EXCITED, threshold=range(1, 7), leak=range(7))
    assert_ports(source, noise(source, 200, rate=0.6), ["loihi", "truenorth"])
    neurons = rewrites.simplified(source.design.netlist(source, 1)).neurons
    leak, most_kept = source.column("leak"), source.column("threshold") - 1
    assert neurons["leak_all"].tolist() == ((leak > 0) & (leak >= most_kept)).tolist()


@pytest.mark.parametrize(("leak", "ports"), [(2, False), (3, True)])
def test_risp_takes_only_a_leak_that_leaves_nothing(leak, ports):
    source = grid("danna2", EXCITED, threshold=[4], leak=[leak])
    if ports:
        assert_ports(source, noise(source, 100), ["risp"])
    else:
        with pytest.raises(port.PortError, match="its leak of 2 does neither"):
            port.to_chip(source, "risp")


@pytest.mark.parametrize("weights", [EXCITED, INHIBITED])
def test_self_inhibition_just_outweighs_all_that_can_arrive(weights):
    source = grid("danna2", weights, threshold=range(-2, 4), refractory=range(3))
    assert_ports(source, noise(source, 200, rate=0.6))


@pytest.mark.parametrize("floor", [0, -1, -3])
def test_thresholds_on_both_sides_of_one(floor):
    weights = EXCITED + INHIBITED
    source = grid("risp", weights, floor, threshold=range(-3, 3), leak_all=[False, True])
    assert_ports(source, noise(source, 200))


def test_stretched_time_keeps_a_leak_and_a_refractory_time():
    fields = {"threshold": range(6), "leak": range(3), "refractory": range(3)}
    source = grid("danna2", [(3, -1), (2, 1, -1)], **fields)
    assert port.to_chip(source, "loihi").network.origin["port"]["stretch"] == 2
    assert_ports(source, noise(source, 300, rate=0.5), ["loihi", "truenorth"])


def test_a_leak_ports_at_a_floor_of_zero_and_not_one_below():
    source = grid("danna2", INHIBITED, -1, threshold=[3], leak=[1])
    with pytest.raises(port.PortError, match="also acts below 0, down to the floor of -1;"):
        port.to_chip(source, "loihi")


def test_self_inhibition_has_a_longest_time_and_needs_a_floor_of_zero():
    source = grid("danna2", [(1,)], threshold=[1], refractory=[64])
    steady = emu.Stimulus.from_raster(source, np.ones((140, 1), bool)).window(0, 140)
    assert_ports(source, steady, ["truenorth"], least=3)
    with pytest.raises(port.PortError, match="at most 64 ticks, not 65"):
        port.to_chip(source.replace("n", refractory=65), "truenorth")
    with pytest.raises(port.PortError, match="only above a floor of 0, not -1"):
        port.to_chip(grid("danna2", [(1, -1)], -1, threshold=[1], refractory=[1]), "truenorth")
