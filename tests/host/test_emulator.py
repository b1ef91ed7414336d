"""The interface, on networks small enough to work out by hand."""

import copy
import pickle
import signal

import numpy as np
import pytest

import emu
from emu import danna2, loihi, truenorth
from emu.host.recorder import Memory
from tests.support import TRACES, csv_rows, spike_rows


def pair(**params):
    """DANNA2's worked example: A has threshold 10, leak 2, refractory 2; B threshold 5, leak 1."""
    return danna2.Network(
        params=params,
        inputs=[emu.Input(name="in", size=4)],
        groups=[
            danna2.Group(name="A", size=1, threshold=10, leak=2, refractory=2),
            danna2.Group(name="B", size=1, threshold=5, leak=1),
        ],
        connections=[
            danna2.Connection(source="in", target="A", pre=[0], post=[0]),
            danna2.Connection(source="A", target="B", pre=[0], post=[0], weight=4),
        ],
    )


EXAMPLE = [(tick, "in", 0, v) for tick, v in {0: 10, 1: 3, 2: 20, 3: 20, 4: 11, 7: -5}.items()]


def test_danna2_worked_example():
    trace = emu.run(pair(), 9, EXAMPLE, probes="potential")
    assert spike_rows(trace) == [(1, "A", 0), (4, "A", 0)]
    assert trace.state("A", "potential").ravel().tolist() == [8, 0, 0, 0, 0, 0, 0, -3, -1]
    assert trace.state("B", "potential").ravel().tolist() == [0, 0, 3, 2, 1, 4, 3, 2, 1]
    assert trace.counts().tolist() == [2, 0]
    assert np.flatnonzero(trace.raster("A")).tolist() == [1, 4]
    assert trace.inputs().tolist() == EXAMPLE


@pytest.mark.parametrize("name", ["recurrent_fanout_24", "threshold_exclusive", "wide_sums"])
def test_risp_vectors_hold_as_danna2(name):
    folder = TRACES / "risp" / name
    network = emu.load(folder / "network.json")
    content = network.to_dict()
    content["connections"] = [
        each.to_dict() | {"delay": each.delay - (each.source in network.group_layout)}
        for each in network.connections
    ]
    ticks = 200 if name == "recurrent_fanout_24" else 80
    trace = emu.run(content | {"chip": "danna2"}, ticks, folder / "input.csv")
    assert spike_rows(trace) == sorted(csv_rows(folder / "spikes.csv"))


def test_steps_give_the_spikes_of_a_run():
    chip, values = emu.Emulator(pair(), record=True), {row[0]: row[3] for row in EXAMPLE}
    fired = [chip.step({"in": {0: values[t]}} if t in values else None) for t in range(9)]
    assert [tick for tick, spikes in enumerate(fired) if spikes] == [1, 4]
    assert (fired[1]["A"].tolist(), fired[1]["B"].tolist()) == ([0], [])
    assert chip.trace().inputs().tolist() == EXAMPLE


@pytest.mark.parametrize(
    "given",
    [[0, 0], (0, 0), np.array([0, 0]), [0.0, 0], {0: 2}, {np.int8(0): 2.0}],
    ids=repr,
)
def test_repeated_inputs_of_a_step_add(given):
    chip = emu.Emulator(pair())
    chip.write("A", "potential", 5)
    chip.step({"in": given})
    assert chip.read("A", "potential", 0) == 5 + 2 - 2


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"in": [4]}, "input 'in': index[0] must be in 0..3, not 4"),
        ({"in": [-1]}, "input 'in': index[0] must be in 0..3, not -1"),
        ({"in": [0.5]}, "input 'in': index[0] must be a whole number, not 0.5"),
        ({"in": [True]}, "input 'in': index[0] must be a whole number, not True"),
        ({"in": {0: float("nan")}}, "input 'in': value[0] must be a whole number, not nan"),
        ({"in": 3}, "input 'in': index must be a list of whole numbers, not 3"),
        ({"inn": [0]}, "there is no input 'inn'; did you mean 'in'?"),
        ([0], "a step's inputs must be like {'in': [3, 7]}, not [0]"),
    ],
)
def test_a_bad_step_runs_no_tick(inputs, message):
    chip = emu.Emulator(pair())
    with pytest.raises(emu.StimulusError) as error:
        chip.step(inputs)
    assert (str(error.value), chip.tick) == (message, 0)


def test_every_form_of_input_gives_the_same_run():
    events = np.array([(tick, index, value) for tick, _, index, value in EXAMPLE])
    raster = np.zeros((9, 4))
    raster[events[:, 0], 0] = events[:, 2]
    recorded = emu.run(pair(), 9, EXAMPLE)
    for form in (
        events,
        events[::-1],
        raster,
        {"in": events},
        {"in": raster},
        recorded.inputs(),
        recorded,
    ):
        assert emu.run(pair(), 9, form).inputs().tolist() == EXAMPLE


def test_an_array_that_could_be_events_or_a_raster_is_refused():
    network = pair().replace("in", size=2)
    with pytest.raises(emu.StimulusError, match="could be events or a raster of 2 lines"):
        emu.run(network, 9, np.array([[0, 1], [1, 0]]))


def test_late_input_gets_a_warning():
    with pytest.warns(
        emu.EmuWarning, match="last tick, 3, is not used: 2 of the spikes, the latest in tick 7"
    ):
        emu.run(pair(), 4, EXAMPLE)


def test_truenorth_spikes_carry_no_value():
    with pytest.raises(emu.StimulusError) as error:
        emu.run(TRACES / "truenorth/axon_collisions/network.json", 5, [(2, "in", 3, 7)])
    assert (
        str(error.value) == "tick 2, input 'in', index 3: the value must be 1 on truenorth, not 7"
    )


def test_reset_drops_state_and_spikes_in_flight_but_not_weights_or_time():
    chip = emu.Emulator(pair())
    chip.write("A_B", "weight", 3)
    chip.step({"in": {0: 11}})
    chip.reset()
    chip.step({"in": {0: 11}})
    assert (chip.tick, chip.read("B", "potential", 0)) == (2, 0)
    chip.step()
    assert chip.read("B", "potential", 0) == 3 - 1


def test_a_spike_in_flight_keeps_its_weight():
    chip = emu.Emulator(pair())
    chip.step({"in": {0: 11}})
    chip.write("A_B", "weight", 100)
    assert not chip.step()
    assert chip.read("B", "potential", 0) == 4 - 1


@pytest.mark.parametrize("size", [30_000, 2**31, 2**40])
def test_narrow_lanes_widen_before_they_would_wrap(size):
    chip = emu.Emulator(pair())
    chip.write("A", "threshold", 2**40)
    chip.write("in_A", "weight", size)
    chip.step({"in": [0]})
    assert chip.read("A", "potential", 0) == size - 2


def test_a_product_of_a_written_weight_and_a_value_never_wraps():
    chip = emu.Emulator(pair())
    chip.write("in_A", "weight", 2**40)
    with pytest.raises(emu.StimulusError, match=r"value\[0\] must be in -1048576..1048576, not"):
        chip.step({"in": {0: 2**30}})
    with pytest.raises(emu.StimulusError, match=r"the value must be in -1048576..1048576, not"):
        chip.run(1, [(0, "in", 0, 2**30)])
    other = emu.Emulator(pair())
    other.restore(chip.snapshot())
    with pytest.raises(emu.StimulusError, match=r"must be in -1048576..1048576"):
        other.step({"in": {0: 2**30}})


def test_a_resting_core_wakes_on_a_write():
    chip = emu.Emulator(truenorth.Network(groups=[truenorth.Core(name="c", size=3, threshold=5)]))
    chip.run(5)
    chip.write("c", "leak", 3, index=2)
    assert spike_rows(chip.run(4)) == [(6, "c", 2), (8, "c", 2)]


def test_a_written_weight_is_cut_as_at_load_and_says_so():
    chip = emu.Emulator(
        loihi.Network(
            groups=[loihi.Group(name="a", size=1, threshold_mantissa=1)],
            connections=[loihi.Connection(source="a", target="a", pre=[0], post=[0], weight=4)],
        )
    )
    with pytest.warns(emu.EmuWarning, match="multiples of 2, so -7 is stored as -6"):
        chip.write("a_a", "w", -7)
    assert chip.to_network().connections[0].weight.tolist() == [-6]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ("C", "potential", 0),
            "there is no group or connection 'C'; the choices are 'A', 'B', 'in', 'in_A', 'A_B'",
        ),
        (("A", "potental", 0), "group 'A' has no variable 'potental'; did you mean 'potential'?"),
        (("A", "potential", 0.5), "'A.potential' must be a whole number, not 0.5"),
        (
            ("A", "potential", [1, 2]),
            "'A.potential' must be one value or a list of 1, not a list of 2",
        ),
        (("A", "potential", 1, 1), "the index of 'A.potential' must be in 0..0, not 1"),
    ],
)
def test_bad_writes(arguments, message):
    with pytest.raises(emu.StimulusError) as error:
        emu.Emulator(pair()).write(*arguments)
    assert str(error.value) == message


def test_probes_narrow():
    folder = TRACES / "loihi/three_peers_agree"
    network = emu.load(folder / "network.json")
    name = network.groups[0].name
    whole = emu.run(network, 120, folder / "input.csv", probes="v").state(name, "v")
    part = emu.run(network, 120, folder / "input.csv", probes=[f"{name}.v[0:2,5]", "v[1]"])
    assert np.array_equal(part.state(name, "v"), whole[:, [0, 1, 5]])


@pytest.mark.parametrize(
    "probe", ["v", "A.potential[1]", "A.potential[0:2]", "A.potential[x]", "", "C.potential"]
)
def test_bad_probes(probe):
    with pytest.raises(emu.StimulusError, match=r"^probe '.*': "):
        emu.Emulator(pair(), probes=[probe])


def test_snapshot_files(tmp_path):
    chip = emu.Emulator(pair())
    chip.step({"in": {0: 11}})
    chip.snapshot().save(tmp_path / "saved")
    other = emu.Emulator(pair())
    other.restore(tmp_path / "saved")
    other.step()
    assert (other.tick, other.read("B", "potential", 0)) == (2, 3)
    with pytest.raises(emu.StimulusError, match="the snapshot is of another network"):
        emu.Emulator(pair(check="every_tick")).restore(tmp_path / "saved")


def test_a_snapshot_is_checked_before_a_kernel_sees_it():
    chip = emu.Emulator(pair())
    chip.step({"in": {0: 11}})
    saved = chip.snapshot()
    saved.in_flight.address[0] = 2
    with pytest.raises(emu.StimulusError, match=r"address in flight\[0\] must be in 0..1, not 2"):
        chip.restore(saved)


def test_a_charge_that_loihi_cannot_hold_is_not_rounded():
    folder = TRACES / "loihi/three_peers_agree"
    chip = emu.Emulator(folder / "network.json")
    chip.step({chip.network.inputs[0].name: range(chip.network.inputs[0].size)})
    saved = chip.snapshot()
    saved.in_flight.charge[0] += 1
    with pytest.raises(emu.StimulusError, match="a charge in flight must be a multiple of 64"):
        chip.restore(saved)


def test_a_recording_to_a_file_is_complete_once_closed(tmp_path):
    with emu.Emulator(pair(), record=tmp_path / "loop.trace") as chip:
        chip.step({"in": {0: 11}})
        chip.reset()
        chip.run(3, [(1, "in", 0, 12)])
        with pytest.raises(emu.IncompleteTraceError):
            emu.read_trace(tmp_path / "loop.trace")
    assert spike_rows(chip.trace()) == [(0, "A", 0), (2, "A", 0)]


def test_ctrl_c_stops_between_ticks(request):
    # A test runner in the background inherits SIGINT as ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    chip = emu.Emulator(pair(), probes="potential", record=True)
    with pytest.raises(KeyboardInterrupt):
        chip._stream(
            Memory,
            100,
            None,
            progress=lambda done: done == 7 and signal.raise_signal(signal.SIGINT),
        )
    assert (chip.tick, chip.trace().state("A", "potential").shape) == (7, (7, 1))


def test_networks_and_traces_go_to_other_processes():
    trace = emu.run(pair(), 9, EXAMPLE)
    for network in (pickle.loads(pickle.dumps(pair())), copy.deepcopy(pair())):
        assert network == pair()
        assert not network.connections[0].pre.flags.writeable
    assert pickle.loads(pickle.dumps(trace)).digest == trace.digest


@pytest.mark.parametrize(
    ("index", "rule"),
    [
        (slice(0, 4), "it must stay within 0:1, not reach 4"),
        (slice(-2, None), "it must stay within 0:1, not reach -2"),
        (slice(0, 1, 0), "step must not be 0"),
        (slice(0.5, 1), "start must be a whole number, not 0.5"),
    ],
)
def test_a_bad_range_names_its_rule(index, rule):
    chip = emu.Emulator(pair())
    assert chip.read("A", "threshold", slice(-1, 1.0)).tolist() == [10]
    with pytest.raises(emu.StimulusError, match=f"^a range of 'A.threshold': {rule}$"):
        chip.read("A", "threshold", index)


def test_none_means_no_probes_and_no_recording():
    chip = emu.Emulator(pair(), probes=None, record=None)
    assert spike_rows(chip.run(9, EXAMPLE)) == [(1, "A", 0), (4, "A", 0)]
    with pytest.raises(emu.TraceError, match="nothing is recorded"):
        chip.trace()
    with pytest.raises(emu.StimulusError, match="needs a snapshot or its path, not null"):
        chip.restore(None)


def test_a_missing_probe_suggests_one_that_the_trace_has():
    trace = emu.run(pair(), 2, probes="B.potential")
    with pytest.raises(emu.TraceError, match=r"of 'A.potential'; did you mean 'B.potential'\?"):
        trace.state("A", "potential")


def test_a_reset_just_after_the_last_tick_gets_a_warning():
    source = emu.Emulator(pair(), record=True)
    source.run(3)
    source.reset()
    source.run(3)
    with pytest.warns(emu.EmuWarning, match="resets after the run's last tick are not done: 1 of"):
        emu.Emulator(pair()).run(3, source.trace())
