import json

import numpy as np
import pytest
from attrs import evolve

import emu
from emu import danna2, loihi, truenorth
from tests.support import TRACES


def found(network, **options):
    return [(v.what, v.used, v.limit) for v in emu.check(network, **options).violations]


def cores(*fields):
    groups = [truenorth.Core(name=f"c{n}", size=2, **each) for n, each in enumerate(fields)]
    return truenorth.Network(groups=groups)


@pytest.mark.parametrize(
    ("field", "good", "bad", "limit"),
    [
        ("weight_0", 255, 256, 255),
        ("weight_3", -255, -256, -255),
        ("leak", -255, 300, 255),
        ("threshold", 262_143, 262_144, 262_143),
        ("threshold", 0, -1, 0),
        ("negative_threshold", 262_143, -5, 0),
        ("reset_potential", -7, -8, -7),
        ("reset_potential", 32_767, 65_535, 32_767),
    ],
)
def test_truenorth_ranges(field, good, bad, limit):
    assert found(cores({field: good})) == []
    assert found(cores({}, {field: [good, bad]})) == [(f"{field}[1]", bad, limit)]


def test_truenorth_lacks_rancs_switch():
    assert found(cores({"negative_threshold_inclusive": True})) == [
        ("negative_threshold_inclusive", 1, 0)
    ]


def test_truenorth_reach_and_chips():
    def apart(x, y):
        return cores({"position": (0, 0), "target_core": [-1, 1]}, {"position": (x, y)})

    assert found(apart(255, -255)) == []
    assert [each[1:] for each in found(apart(3, -256))] == [(256, 255)]
    assert found(apart(63, 63), chips=1) == []
    assert [each[1:] for each in found(apart(64, 0), chips=1)] == [(2, 1)]


def test_truenorth_cores_are_placed_around_the_given_ones():
    report = emu.check(cores({}, {"position": (5, 5)}, {}, {"position": (6, 5)}))
    assert report.positions.tolist() == [[5, 6], [5, 5], [6, 6], [6, 5]]
    large = cores(*[{}] * 4097)
    assert [each[1:] for each in found(large)] == [(2, 1)]
    report = emu.check(large, chips=2)
    assert report.fits
    assert len(np.unique(report.positions, axis=0)) == 4097


def layer(size, *connections, lines=1, profile="loihi1", **fields):
    group = loihi.Group(name="a", size=size, **{"threshold_mantissa": 1} | fields)
    inputs = [emu.Input(name="in", size=lines)]
    return loihi.Network(profile=profile, inputs=inputs, groups=[group], connections=connections)


def sizes(network, **options):
    report = emu.check(network, **options)
    assert report.violations == ()
    return np.bincount(np.concatenate(list(report.cores.values()))).tolist()


def test_loihi_cores_fill_in_turn():
    assert sizes(layer(2049)) == [1024, 1024, 1]
    assert sizes(layer(25), neurons_per_core=10) == [10, 10, 5]
    assert sizes(layer(40, threshold_mantissa=np.arange(40) % 20)) == [32, 8]
    assert sizes(layer(40, voltage_decay=np.arange(40))) == [32, 8]
    assert sizes(layer(4, v_min_exponent=[1, 2, 1, 2])) == [2, 2]
    assert sizes(layer(3, noise=["off", "current", "voltage"])) == [2, 1]
    assert [each[1:] for each in found(layer(129), neurons_per_core=1)] == [(2, 1)]
    report = emu.check(layer(129), neurons_per_core=1, chips=2)
    assert report.positions[[3, 4, 32, 127, 128]].tolist() == [
        [0, 0],
        [1, 0],
        [0, 1],
        [7, 3],
        [8, 0],
    ]


def test_loihi_groups_share_cores_unless_capped():
    groups = [loihi.Group(name=name, size=5, threshold_mantissa=1) for name in "abcd"]
    assert sizes(loihi.Network(groups=groups)) == [20]
    assert sizes(loihi.Network(groups=groups), neurons_per_core={"c": 3}) == [10, 3, 2, 5]


@pytest.mark.parametrize(("delay", "most"), [(6, 1024), (7, 512), (30, 256), (62, 128)])
def test_long_delays_cost_compartments(delay, most):
    network = layer(1024, loihi.dense("in", "a", np.ones((1024, 1)), delay=delay))
    assert sizes(network) == [most] * (1024 // most)


def test_loihi_synapse_memory():
    def words(connection):
        usage = emu.check(layer(200, connection)).usage
        return usage["most synapse words in a core"].used

    # 64 + 36 synapses of 8 bits: ceil(522 / 64) + ceil(298 / 64).
    assert words(loihi.dense("in", "a", np.ones((100, 1)))) == 9 + 5
    # With 8 index bits: ceil(1034 / 64) + ceil(586 / 64).
    assert words(loihi.sparse("in", "a", np.arange(200)[:, None] % 2)) == 17 + 10
    # 2,048 rows may have 8 words each, which hold 62 synapses.
    assert sizes(layer(100, loihi.dense("in", "a", np.ones((100, 2048))), lines=2048)) == [62, 38]


def test_loihi_axons():
    def fan_in(lines):
        return layer(2, loihi.dense("in", "a", np.ones((2, lines))), lines=lines)

    assert found(fan_in(4096)) == []
    assert found(fan_in(4097)) == [("input axons on the core of compartment 0", 4097, 4096)]
    apart = loihi.Connection(
        source="in", target="a", pre=range(6000), post=np.arange(6000) // 100, weight=2
    )
    assert sizes(layer(60, apart, lines=6000)) == [40, 20]
    # Static connections share a source's axon, and a plastic one has its own.
    assert sizes(layer(60, apart, apart, lines=6000)) == [40, 20]
    plastic = evolve(apart, learning={"dw": "x0"})
    assert sizes(layer(60, apart, plastic, lines=6000)) == [20, 20, 20]
    # Each of 1,000 neurons reaches 8 cores, so 512 of them use up a core's output axons.
    groups = [loihi.Group(name=n, size=s, threshold_mantissa=1) for n, s in (("a", 1000), ("b", 8))]
    network = loihi.Network(groups=groups, connections=[loihi.dense("a", "b", np.ones((8, 1000)))])
    assert sizes(network, neurons_per_core={"b": 1}) == [512, 488] + [1] * 8


def test_a_tree_stays_on_one_core():
    parents = np.concatenate([np.arange(800) // 2 + 800, np.full(400, -1)])
    report = emu.check(layer(1200, parent=parents))
    assert np.bincount(report.cores["a"]).tolist() == [1023, 177]
    assert (report.cores["a"][:800] == report.cores["a"][parents[:800]]).all()
    tall = found(layer(1025, parent=[*range(1, 1025), -1]))
    assert tall[0] == ("compartments on the core of compartment 1024", 1025, 1024)


def test_loihi_formats_and_traces():
    def one(**fields):
        return loihi.dense("in", "a", [[0]], **fields)

    assert found(layer(1, one(weight_bits=7))) == [("weight_bits", 7, 8)]
    lava = layer(1, one(delay=63, graded=True), profile="lava")
    assert found(lava) == [("delay[0]", 63, 62), ("graded", 1, 0)]
    formats = [one(weight_exponent=e) for e in range(-8, 8)]
    assert found(layer(1, *formats)) == []
    assert [each[1:] for each in found(layer(1, *formats, one(weight_bits=1)))] == [(17, 16)]
    plastic = [one(learning={"dw": "x1*y0", "x1_impulse": n}) for n in range(4)]
    assert found(layer(1, *plastic)) == [("pre trace settings on the core of compartment 0", 4, 3)]


def array(weights, chip="danna2", params=None, delay=None, **fields):
    group = danna2.Group(name="a", size=len(weights), **{"threshold": 1} | fields)
    connection = danna2.sparse("a", "a", weights, delay=delay)
    return danna2.Network(chip=chip, params=params or {}, groups=[group], connections=[connection])


def test_danna2_arrays():
    pair = [[0, 0], [1023, 0]]
    assert found(array(pair, position=[[0, 0], [2, -2]])) == []
    assert found(array(pair, position=[[0, 0], [3, 0]])) == [("the span of synapse 0", 3, 2)]
    assert found(array(pair, position=[[0, 0], [3, 0]]), preset="sparse") == []
    assert found(array(pair, position=[[1, 1], [1, 1]]))[0] == ("neurons at position[0]", 2, 1)
    assert found(array(pair), preset="grid") == [("neurons with no position", 2, 0)]
    assert found(array([[1024]], delay=16, leak=1024)) == [
        ("leak[0]", 1024, 1023),
        ("weight[0]", 1024, 1023),
        ("delay[0]", 16, 15),
    ]
    assert found(array(np.ones((24, 24)))) == []
    assert found(array(np.ones((25, 25)))) == [("synapses onto neuron 0", 25, 24)]
    once = array(pair, position=[[0, 0], [1, 0]])
    twice = once.replace(connections=[danna2.sparse("a", "a", pair)] * 2)
    assert found(twice) == [("synapses with the ends of synapse 0", 2, 1)] * 2


def test_risp_presets():
    assert emu.check(array([[1]], "risp")).target == "RISP-1+"
    assert emu.check(array([[200]], "risp", delay=255)).target == "RISP-255+"
    seven = array([[-7]], "risp", {"min_potential": -7})
    assert (emu.check(seven).target, found(seven)) == ("RISP-7", [])
    assert found(seven, preset="RISP-127") == [("min_potential", -7, -127)]
    leaky = array([[1]], "risp", leak_all=True)
    assert found(leaky, preset="RISP-1") == [("leak_all[0]", 1, 0)]
    assert emu.check(leaky).notes[0].startswith("no preset fits")
    assert found(array([[1]], "risp", threshold=-1)) == [("threshold[0]", -1, 0)]


def test_what_ran_on_risps_fpga_fits():
    networks = list(TRACES.glob("risp_fpga/*/network.json"))
    assert [emu.check(path).fits for path in networks] == [True] * 4


def test_the_command(cli, tmp_path):
    cores({"leak": [300, -400]}).save(tmp_path / "wide.json")
    status, out, _ = cli("check", tmp_path / "wide.json")
    assert (status, out.splitlines()[1]) == (
        1,
        "  group 'c0': leak[1] must be in -255..255, not -400 (the worst of 2)",
    )
    status, out, _ = cli("check", TRACES / "loihi/bias/network.json", "--json")
    assert (status, json.loads(out)["fits"]) == (0, True)
    assert cli("check", tmp_path / "wide.json", "--neurons-per-core", 3) == (
        2,
        "",
        "emu: error: neurons-per-core is no option on the chip truenorth\n",
    )
