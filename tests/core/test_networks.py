"""No invalid network gets past loading, and the message has the place, the value and the rule."""

import copy
import json

import numpy as np
import pytest

import emu
from emu.host.vectors import find_vectors
from tests.support import TRACES

WIRE = {"name": "c", "source": "in", "target": "a", "pre": [0, 1], "post": [1, 0]}
BASES = {
    "truenorth": ({"crossbar": ["8"]}, {}),
    "loihi": ({"threshold_mantissa": 5}, {"weight": 2}),
    "risp": ({"threshold": 1}, {}),
    "danna2": ({"threshold": 1}, {}),
}
NAN = float("nan")


def network(chip, place=None, /, **changes):
    group, connection = BASES[chip]
    content = {"chip": chip, "inputs": [{"name": "in", "size": 2}]}
    content |= {"groups": [{"name": "a", "size": 2, **group}], "connections": [WIRE | connection]}
    content = copy.deepcopy(content)
    (content[place][0] if place else content).update(changes)
    return content


G, C = "groups", "connections"
# fmt: off
INVALID = [
    ("risp", None, {"chip": "risq"}, "chip cannot be 'risq'; did you mean 'risp'?"),
    ("risp", None, {"version": 2}, "version 2 is newer than this neuroemu, which reads version 1"),
    ("risp", None, {"sead": 1}, "unknown field 'sead'; did you mean 'seed'?"),
    ("risp", None, {"seed": -1}, "seed must be in 0..18446744073709551615, not -1"),
    ("risp", None, {"groups": []}, "groups must hold at least one group, not none"),
    ("risp", None, {"groups": [3]}, "group must be an object, not 3"),
    ("risp", None, {"groups": [{"name": "a", "size": 1}]}, "group 'a': the field 'threshold' is required"),
    ("risp", None, {"params": {"min_potential": 1}}, "params: min_potential must be in -1099511627776..0, not 1"),
    ("risp", None, {"params": {"array": "grid"}}, "params: array is not allowed on the chip risp"),
    ("risp", G, {"size": 10**9}, "group 'a': size must be in 1..67108864, not 1000000000"),
    ("risp", G, {"name": "in"}, "group 'in': names must be unique, and an earlier input has this one"),
    ("risp", G, {"treshold": 1}, "group 'a': unknown field 'treshold'; did you mean 'threshold'?"),
    ("risp", G, {"threshold": [1, 2.5]}, "group 'a': threshold[1] must be a whole number, not 2.5"),
    ("risp", G, {"threshold": [1, NAN]}, "group 'a': threshold[1] must be a whole number, not nan"),
    ("risp", G, {"threshold": [1, True]}, "group 'a': threshold[1] must be a whole number, not True"),
    ("risp", G, {"threshold": [1, "2"]}, "group 'a': threshold[1] must be a whole number, not '2'"),
    ("risp", G, {"threshold": [1, [2]]}, "group 'a': threshold[1] must be a whole number, not [2]"),
    ("risp", G, {"threshold": None}, "group 'a': threshold must be a whole number, not null"),
    ("risp", G, {"threshold": [1]}, "group 'a': threshold must be one value or a list of 2, not a list of 1"),
    ("risp", G, {"leak": 1}, "group 'a': leak is not allowed on the chip risp"),
    ("risp", G, {"leak_all": 2}, "group 'a': leak_all must be true or false, not 2"),
    ("risp", C, {"pre": [0, 2]}, "connection 'c': pre[1] must be in 0..1, not 2"),
    ("risp", C, {"pre": [0, 2**70]}, f"connection 'c': pre[1] must be in 0..67108863, not {2**70}"),
    ("risp", C, {"post": [0]}, "connection 'c': pre and post must have the same length, not 2 and 1"),
    ("risp", C, {"source": "im"}, "connection 'c': source 'im' is no input or group; the choices are 'in', 'a'"),
    ("risp", C, {"target": "in"}, "connection 'c': target 'in' is no group; the choices are 'a'"),
    ("risp", C, {"source": "a", "delay": [1, 0]}, "connection 'c': delay[1] must be in 1..1048576, not 0"),
    ("danna2", G, {"leak_all": True}, "group 'a': leak_all is not allowed on the chip danna2"),
    ("danna2", None, {"params": {"array": "grid"}}, "on a grid array, group 'a': neurons with no position must be 0, not 2; this limit is assumed, not published"),
    ("truenorth", G, {"size": 257}, "group 'a': size must be in 1..256, not 257"),
    ("truenorth", G, {"crossbar": ["8", "g"]}, "group 'a': crossbar[1] must be up to 64 hex digits, not 'g'"),
    ("truenorth", G, {"crossbar": ["2"]}, "group 'a': crossbar[0] has a synapse onto neuron 2, but the neurons are 0..1"),
    ("truenorth", G, {"axon_type": [0, 4]}, "group 'a': axon_type[1] must be in 0..3, not 4"),
    ("truenorth", G, {"target_core": [0, 1]}, "group 'a': target_core[1] must be in -1..0, not 1"),
    ("truenorth", G, {"target_delay": 0}, "group 'a': target_delay must be in 1..15, not 0"),
    ("truenorth", G, {"reset_mode": ["none", "liner"]}, "group 'a': reset_mode[1] cannot be 'liner'; did you mean 'linear'?"),
    ("truenorth", G, {"target_core": 0, "output_pin": 3}, "group 'a': output_pin[0] must be -1 on a neuron with a target, not 3"),
    ("truenorth", C, {"post": [0, 256]}, "connection 'c': post[1] must be in 0..255, not 256"),
    ("truenorth", C, {"delay": 16}, "connection 'c': delay must be in 0..15, not 16"),
    ("loihi", G, {"refractory": 65}, "group 'a': refractory must be in 1..64, not 65"),
    ("loihi", G, {"parent": [-1, 0]}, "group 'a': parent[1] must be -1 or greater than 1, not 0"),
    ("loihi", C, {"weight": 255}, "connection 'c': weight[0] must be in -256..254 for mixed weights in the loihi1 profile, not 255"),
    ("loihi", C, {"delay": [0, 63]}, "connection 'c': delay[1] must be in 0..62, not 63"),
    ("loihi", C, {"graded": True}, "connection 'c': graded is allowed only in the lava profile"),
    ("loihi", C, {"learning": {}}, "connection 'c': learning: at least one of dw, dd and dt is required"),
    ("loihi", C, {"learning": {"dw": "x0 * z1"}}, "connection 'c': learning: dw: column 6 of 'x0 * z1': expected a number, a dependency or a variable, not 'z1'"),
    ("loihi", C, {"learning": {"dw": "u1", "dt": "u2"}}, "connection 'c': learning: the rules may use only one u, not u1 and u2"),
]
# fmt: on


@pytest.mark.parametrize(
    ("chip", "place", "changes", "message"), INVALID, ids=[row[3] for row in INVALID]
)
def test_invalid_network_exits_2_with_one_line(chip, place, changes, message, cli, tmp_path):
    content = network(chip, place, **changes)
    with pytest.raises(emu.NetworkError) as error:
        emu.load(content)
    assert str(error.value) == message
    (tmp_path / "n.json").write_text(json.dumps(content))
    status, out, err = cli("run", tmp_path / "n.json", "--ticks", 1)
    assert (status, out, err) == (2, "", f"emu: error: {tmp_path / 'n.json'}: {message}\n")


def test_an_unknown_keyword_suggests_the_nearest_field():
    with pytest.raises(
        emu.NetworkError, match=r"group 'a': unknown field 'leek'; did you mean 'leak'"
    ):
        emu.danna2.Group(name="a", size=1, threshold=1, leek=1)
    with pytest.raises(emu.NetworkError, match=r"unknown field 'sed'; did you mean 'seed'"):
        emu.load(network("risp")).replace(sed=3)


def test_lava_refuses_what_only_loihi1_has():
    with pytest.raises(emu.NetworkError, match="group 'a': refractory is not allowed in the lava"):
        emu.load(network("loihi", G, refractory=2) | {"profile": "lava"})


@pytest.mark.parametrize(
    ("positions", "post", "message"),
    [
        (
            [[0, 0], [0, 0]],
            [1, 0],
            r"grid array, group 'a': neurons at position\[0\] must be at most 1, not 2",
        ),
        ([[0, 0], [3, 0]], [1, 0], "the span of synapse 0 must be in 1..2, not 3"),
        ([[0, 0], [2, 2]], [0, 0], "the span of synapse 0 must be in 1..2, not 0"),
    ],
)
def test_grid(positions, post, message):
    content = network("danna2", C, source="a", post=post) | {"params": {"array": "grid"}}
    content["groups"][0]["position"] = positions
    with pytest.raises(emu.NetworkError, match=message):
        emu.load(content)


def test_sparse_array_takes_24_synapses_and_not_25():
    def sparse(count):
        return network("danna2", C, pre=[0] * count, post=[1] * count) | {
            "params": {"array": "sparse"}
        }

    assert emu.load(sparse(24)).connections[0].size == 24
    with pytest.raises(
        emu.NetworkError, match=r"synapses onto neuron 1 must be at most 24, not 25"
    ):
        emu.load(sparse(25))


@pytest.mark.parametrize("suffix", [".json", ".json.gz", ".npz"])
def test_every_vector_survives_saving(suffix, tmp_path):
    for folder in find_vectors(TRACES):
        original = emu.load(folder / "network.json")
        original.save(tmp_path / f"n{suffix}")
        assert emu.load(tmp_path / f"n{suffix}").to_dict() == original.to_dict()


def test_the_digest_is_of_the_content_and_not_its_spelling():
    digests = [
        emu.load(network("risp", G, threshold=t)).digest
        for t in (3, 3.0, [3, 3], np.int8([3, 3]), [3, 4])
    ]
    assert len(set(digests[:4])) == 1
    assert digests[4] != digests[0]


def test_a_network_does_not_change_with_the_arrays_that_made_it():
    thresholds = np.array([3, 4])
    loaded = emu.load(network("risp", G, threshold=thresholds))
    thresholds[0] = 9
    assert loaded.groups[0].threshold.tolist() == [3, 4]
    assert not loaded.groups[0].threshold.flags.writeable


def test_crossbar_bit_order():
    core = emu.truenorth.Core(name="c", size=8, crossbar=["8", "01", "Aa"])
    expected = [[1, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0, 0, 1], [1, 0, 1, 0, 1, 0, 1, 0]]
    assert core.synapses[:3].tolist() == expected
    assert emu.truenorth.Core(name="c", size=8, crossbar=expected).to_dict() == core.to_dict()
