"""Loihi's time and energy: sums by hand, SANA-FE's predictions, the mapping and the placer."""

import csv
import json

import numpy as np
import pytest

import emu
from emu import loihi
from emu.core.stimulus import Reset, Write
from tests.support import TRACES, csv_rows, shared

GESTURE_FORMATS = ["convolution", "l5=dense"]
# (channels, side) of each convolutional layer, all with kernels of 3 x 3.
GESTURE_LAYERS = [(1, 32), (16, 15), (32, 13), (64, 11), (11, 9)]


def nanoseconds(report, column="seconds"):
    return pytest.approx((report.by_tick[column] * 1e9).tolist(), abs=0.001)


def firing(name, size):
    return loihi.Group(name=name, size=size, threshold_mantissa=1, bias_mantissa=2, bias_exponent=6)


def quiet(name, size):
    return loihi.Group(name=name, size=size, threshold_mantissa=1000, voltage_decay=4096)


def placed(folder, **cores):
    rows = [f"{name},{n},{n},{c}\n" for name, each in cores.items() for n, c in enumerate(each)]
    (folder / "placement.csv").write_text("group,first,last,core\n" + "".join(rows))
    return folder / "placement.csv"


def pair(**fields):
    connection = loihi.dense("a", "b", [[2], [0]], **fields)
    return loihi.Network(groups=[firing("a", 1), quiet("b", 2)], connections=[connection])


def test_one_message_by_hand(tmp_path):
    report = emu.time(pair(), 1, placement=placed(tmp_path, a=[0], b=[127, 127]))
    sender, way, receiver = 6 + 3.7 + 30 + 5.1, 2.1 + 7 * 4.1 + 3 * 6.5, 16 + 2 * 3.8
    assert nanoseconds(report) == [sender + way + receiver + 1000]
    assert nanoseconds(report, "bound_seconds") == [sender + 1000]
    picojoules = 3 * 51.2 + 21.6 + 69.3 + 111 + 7 * 3.0 + 3 * 4.2 + 2 * 35.5
    assert report.figures["energy_joules"] * 1e12 == pytest.approx(picojoules)
    # East along the bottom row, then north.
    route = [[x, 0, 0] for x in range(7)] + [[7, y, 2] for y in range(3)]
    assert np.argwhere(report.load.links).tolist() == route
    assert np.argwhere(report.load.received).tolist() == [[7, 3]]


@pytest.mark.parametrize(
    ("stated", "given", "price"),
    [
        (None, None, 3.8),
        (None, "sparse", 4.7),
        (None, ["sparse", "b=convolution"], 3.1),
        (None, {"a_b": "sparse", "b": "dense"}, 4.7),
        ("convolution", "sparse", 3.1),
    ],
)
def test_a_connection_s_own_format_comes_first(tmp_path, stated, given, price):
    placement = placed(tmp_path, a=[0], b=[1, 1])
    report = emu.time(pair(synapse_format=stated), 1, placement=placement, synapse_format=given)
    assert nanoseconds(report) == [44.8 + 2.1 + 16 + 2 * price + 600]


def test_what_makes_a_compartment_active():
    connection = loihi.sparse("in", "b", [[2], [0], [0]], delay=2)
    zero = loihi.Connection(source="in", target="b", pre=[0], post=[1], weight=0)
    inputs = [emu.Input(name="in", size=1)]
    network = loihi.Network(inputs=inputs, groups=[quiet("b", 3)], connections=[connection, zero])
    stimulus = emu.Stimulus.from_events(network, [0], [0])
    report = emu.time(network, 6, stimulus)
    # The weight 0 arrives in tick 1. The other does in tick 3, and leaves a voltage for tick 4.
    assert report.by_tick["active_updates"].tolist() == [0, 1, 0, 1, 1, 0]
    # The input is one message, at its receiver from time 0 of the tick in which it is sent.
    assert nanoseconds(report) == [600 + n for n in (16 + 2 * 4.7, 21.7, 18, 21.7, 21.7, 18)]
    write = Write(4, "b", "bias_mantissa", np.array([2]), np.array([1]))
    nothing = emu.Stimulus.empty(network)
    acts = emu.Stimulus(
        layout=nothing.layout, tick=[], address=[], value=[], actions=(Reset(2), write)
    )
    active = emu.time(network, 6, stimulus | acts).by_tick["active_updates"]
    assert active.tolist() == [0, 1, 0, 0, 1, 1]


def test_learning_adds_to_an_epoch_s_last_tick():
    plain, plastic = (emu.time(n, 4) for n in (pair(), pair(learning={"dw": "u0*x1", "epoch": 2})))
    added = (plastic.by_tick["seconds"] - plain.by_tick["seconds"]) * 1e9
    assert added.tolist() == pytest.approx([0, 2 * 6.1, 0, 2 * 6.1], abs=0.001)
    assert plastic.counts["learning_updates"] == 4


@pytest.mark.parametrize(
    ("tiles", "barrier"), [(1, 600), (3, 1000), (4, 1400), (28, 1400), (29, 1800)]
)
def test_the_barrier_grows_with_the_tiles_in_use(tmp_path, tiles, barrier):
    network = loihi.Network(groups=[quiet("a", tiles)])
    report = emu.time(network, 1, placement=placed(tmp_path, a=range(0, 4 * tiles, 4)))
    assert nanoseconds(report) == [6 + barrier]
    assert report.causes[0].where == "the barrier"


def test_the_busy_core_is_named(tmp_path):
    connection = loihi.dense("a", "b", np.zeros((200, 8)))
    network = loihi.Network(groups=[firing("a", 8), quiet("b", 200)], connections=[connection])
    report = emu.time(network, 1, placement=placed(tmp_path, a=[0] * 8, b=[9] * 200))
    assert report.causes[0].where == "core 9"
    assert "its receiver" in report.causes[0].why
    alone = emu.time(loihi.Network(groups=[firing("a", 100)]), 1)
    assert alone.causes[0] == (
        "core 0",
        "its sender visits the compartments and sends their spikes",
    )


def test_two_layers_are_as_predicted(tmp_path):
    with open(shared("public", "timing", "two_layers.csv"), newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 21
    for row in rows:
        n = int(row["n"])
        i = np.arange(n)
        a, b = {
            "one_core": (0 * i, 0 * i),
            "two_cores": (0 * i, 0 * i + 1),
            "split_target": (0 * i, 1 + 2 * i // n),
            "split_both": (2 * i // n, 2 + 2 * i // n),
            "corner_to_corner": (0 * i, 0 * i + 127),
            "fan_in": (16 * i // n, 0 * i + 16),
            "all_to_all": (16 * i // n, 16 + 16 * i // n),
        }[row["placement"]]
        connection = loihi.dense("a", "b", np.full((n, n), 2))
        network = loihi.Network(groups=[firing("a", n), firing("b", n)], connections=[connection])
        report = emu.time(network, 1, placement=placed(tmp_path, a=a, b=b))
        assert nanoseconds(report, "bound_seconds") == [float(row["simple_ns"])], row
        assert report.seconds * 1e9 == pytest.approx(float(row["detailed_ns"]), rel=0.08), row
        energy = report.figures["energy_joules"] * 1e9
        assert energy == pytest.approx(float(row["energy_nj"]), abs=0.001), row


@pytest.fixture(scope="module")
def gesture():
    folder = shared("public", "timing", "dvs_gesture")
    network = emu.load(folder / "network.npz")
    with pytest.warns(emu.EmuWarning) as warned:
        given = emu.time(
            network, 128, placement=folder / "placement.csv", synapse_format=GESTURE_FORMATS
        )
    assert "it is timed although it does not fit Loihi" in str(warned[0].message)
    return network, given, np.genfromtxt(folder / "predicted.csv", delimiter=",", names=True)


def test_the_gesture_network_is_as_predicted(gesture):
    _, report, predicted = gesture
    for ours, theirs in (("active_updates", "active"), *(2 * [n] for n in ("spikes", "messages"))):
        assert (report.by_tick[ours] == predicted[theirs]).all()
    assert (report.by_tick["synaptic_events"] == predicted["synaptic_events"]).all()
    assert nanoseconds(report, "bound_seconds") == predicted["simple_ns"].tolist()
    assert report.by_tick["energy_joules"] * 1e9 == pytest.approx(predicted["energy_nj"], abs=0.001)
    assert report.seconds * 1e9 == pytest.approx(predicted["cycle_ns"].sum(), rel=0.02)
    assert np.abs(report.by_tick["seconds"] * 1e9 / predicted["cycle_ns"] - 1).mean() < 0.05
    # Another program with the same rules, whose ties may go the other way.
    assert np.median(np.abs(report.by_tick["seconds"] * 1e9 - predicted["spec_ns"])) < 0.001


def test_the_placer_beats_the_given_placement_of_the_gesture_network(gesture):
    """It is built anew with `loihi.convolution`, from the weights of each filter's first pixel."""
    network, given, _ = gesture
    connections = [each for each in network.connections if each.target == "l5"]
    for number, (filters, side) in enumerate(GESTURE_LAYERS[1:]):
        channels, source_side = GESTURE_LAYERS[number]
        for each in (c for c in network.connections if c.source == f"l{number}"):
            first = each.post % side**2 == 0
            kernel = np.zeros((filters, channels, source_side, source_side), int)
            kernel.reshape(filters, -1)[each.post[first] // side**2, each.pre[first]] = each.weight[
                first
            ]
            shape, stride = (channels, source_side, source_side), 1 + (number == 0)
            connections.append(
                loihi.convolution(
                    each.source,
                    each.target,
                    kernel[..., :3, :3],
                    shape,
                    stride=stride,
                    keep_zeros=False,
                )
            )
    built = network.replace(connections=connections)
    report = emu.time(built, 128, place=True, synapse_format=GESTURE_FORMATS)
    assert report.counts["spikes"] == given.counts["spikes"]
    assert report.before["cores"] <= 64
    assert report.seconds < given.seconds < report.before["seconds"]
    assert report.by_tick["seconds"].max() < given.by_tick["seconds"].max()
    assert emu.check(built, placement=report.placement).fits


def test_equal_rows_of_a_convolution_are_stored_once():
    def words(connection):
        inputs, groups = [emu.Input(name="in", size=100)], [quiet("a", 98)]
        network = loihi.Network(inputs=inputs, groups=groups, connections=[connection])
        return emu.check(network).usage["most synapse words in a core"].used

    shared_weights = loihi.convolution("in", "a", [[[[1, 2, 3]]]], (1, 1, 100))
    # The rows are [1], [2, 1], 96 times [3, 2, 1], [3, 2] and [3], of one word each.
    assert words(shared_weights) == 5
    fields = shared_weights.to_dict(arrays=True)
    unlike = fields | {"weight": np.random.default_rng(0).integers(1, 200, shared_weights.size)}
    assert words(unlike) == 100
    assert words(fields | {"learning": {"dw": "x0"}}) == 100


def test_a_compact_convolution_is_mapped_and_timed_as_its_list():
    kernel = 2 * np.random.default_rng(1).integers(-9, 20, (6, 2, 3, 3))
    reports = []
    for compact in (False, True):
        wires = loihi.convolution("a", "b", kernel, (2, 16, 16), padding=1, compact=compact)
        groups = [firing("a", 512), loihi.Group(name="b", size=6 * 256, threshold_mantissa=90)]
        network = loihi.Network(groups=groups, connections=[wires])
        timed = emu.time(network, 4, synapse_format=None if compact else "convolution")
        reports.append((timed.to_dict(), emu.check(network, emu.run(network, 4)).to_dict()))
    assert reports[0] == reports[1]
    # Unshared, 25,392 synapses of 8 bits would take more than a thousand words on each core.
    assert reports[0][1]["usage"]["most synapse words in a core"]["used"] < 1000


@pytest.mark.filterwarnings("ignore:it is timed although", "ignore:it breaks")
@pytest.mark.parametrize("name", ["netx_sdnn_1", "netx_resonator_1", "convolution_1", "product_1"])
def test_loihi_2_s_models_are_timed_at_the_first_chip_s_prices(name):
    folder = TRACES / "loihi2" / name
    report, trace = emu.time(folder), emu.run(folder)
    assert report.counts["spikes"] == trace.spike_count >= len(csv_rows(folder / "spikes.csv")) > 0
    assert "these prices are Loihi 1's" in report.notes[0]
    checked = emu.check(folder, trace)
    assert report.counts["messages"] == checked.counts["messages"]
    assert name == "convolution_1" or "must be 0 on the first Loihi" in str(checked)


def test_the_placer_keeps_trees_whole_and_shows_before_and_after(cli, tmp_path):
    parents = np.concatenate([np.arange(400) // 2 + 400, np.full(200, -1)])
    trees = loihi.Group(name="a", size=600, threshold_mantissa=1, bias_mantissa=99, parent=parents)
    loihi.Network(groups=[trees]).save(network := tmp_path / "n.json")
    arguments = "time", network, "--ticks", 3, "--json"
    found = json.loads(cli(*arguments, "--place", "--save-placement", tmp_path / "p.csv").out)
    assert found["seconds"] < found["before"]["seconds"] / 3
    assert found["before"]["seconds"] == json.loads(cli(*arguments).out)["seconds"]
    again = cli(*arguments, "--placement", tmp_path / "p.csv")
    assert (json.loads(again.out)["seconds"], again.err) == (found["seconds"], "")
    assert cli("check", network, "--placement", tmp_path / "p.csv").status == 0


def test_a_placement_that_breaks_a_limit_is_timed_with_a_warning(cli, tmp_path):
    loihi.Network(groups=[quiet("a", 1030)]).save(network := tmp_path / "n.json")
    rows = ["a,0,1025,7,2,1", *(f"a,{n},{n},{n},2,1" for n in range(1026, 1030))]
    (path := tmp_path / "p.csv").write_text(
        "group,first,last,core,tile_x,tile_y\n" + "\n".join(rows)
    )
    status, out, err = cli("time", network, "--ticks", 1, "--placement", path, "--json")
    assert (status, json.loads(out)["seconds"]) == (0, pytest.approx((1026 * 6 + 600) * 1e-9))
    checked = cli("check", network, "--placement", path)
    assert checked.status == 1
    for text in (err, checked.out):
        assert "compartments on the core of compartment 1025 must be at most 1,024" in text
        assert "the cores on the tile at [2, 1] must be at most 4, not 5" in text
