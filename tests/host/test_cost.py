"""Counts against plain loops over the spikes, and estimates against sums worked by hand."""

import json

import numpy as np
import pytest
from attrs import evolve

import emu
from emu import danna2, loihi, truenorth
from emu.host import metering
from emu.host.vectors import read_vector
from tests.support import TRACES

RESETS = (7, 8, 31)
TICKS = 60


@pytest.fixture(autouse=True)
def _short_stretches(monkeypatch, request):
    if "full" not in request.node.name:
        monkeypatch.setattr(metering, "_LONGEST_STRETCH_TICKS", 11)
        monkeypatch.setattr(metering, "_STRETCH_LOAD", 50)


def recorded(network, inputs, off=()):
    chip = emu.Emulator(network, record=True, threads=1)
    for tick in range(TICKS):
        if tick in RESETS:
            chip.reset()
        if off and tick in (off.start, off.stop):
            chip.set_learning(tick == off.stop)
        chip.run(1, inputs.window(tick, tick + 1))
    trace = chip.trace()
    return trace, {row[:3] for row in trace.spikes().tolist() + trace.inputs().tolist()}


def arrives(sent, due):
    return due < TICKS and not any(sent < reset <= due for reset in RESETS)


def vector(name):
    case = read_vector(TRACES / name)
    return case.network, case.stimulus


@pytest.mark.parametrize("name", ["axon_collisions", "delays_1_to_15", "mesh_routing"])
def test_truenorth_counts(name):
    network, inputs = vector(f"truenorth/{name}")
    trace, spikes = recorded(network, inputs)
    report, packets, hops = emu.check(network, trace), [], 0
    names = [core.name for core in network.groups]
    for tick, group, index in spikes:
        if group in names and (core := network.part(group)).target_core[index] >= 0:
            target = core.target_core[index]
            packets.append((tick, core.target_delay[index], names[target], core.target_axon[index]))
            hops += np.abs(report.positions[target] - report.positions[names.index(group)]).sum()
        for each in (each for each in network.connections if each.source == group):
            wires = np.flatnonzero(each.pre == index)
            packets += [(tick, each.delay[n], each.target, each.post[n]) for n in wires]
    due = [(t + int(d), core, axon) for t, d, core, axon in packets if arrives(t, t + int(d))]
    events = sum(network.part(core).synapses[axon].sum() for _, core, axon in set(due))
    assert events > 0
    assert report.exact
    assert report.counts["synaptic_events"] == events
    assert report.counts["axon_collisions"] == len(due) - len(set(due))
    assert report.counts["mesh_hops"] == hops
    assert report.counts["spikes"] == trace.spike_count


@pytest.mark.parametrize(
    "name", ["loihi/synaptic_delays", "loihi/lava_delays", "risp/long_delays", "risp/leak_all"]
)
def test_synaptic_events_are_those_that_arrive(name):
    network, inputs = vector(name)
    trace, spikes = recorded(network, inputs)
    expected = sum(
        arrives(tick, tick + int(delay) + (network.chip == "loihi"))
        for tick, group, index in spikes
        for each in network.connections
        if each.source == group
        for delay in each.delay[each.pre == index]
    )
    assert emu.check(network, trace).counts["synaptic_events"] == expected > 0


@pytest.mark.parametrize(
    ("chip", "params", "delay", "ticks"),
    [("danna2", {}, 2, 4), ("risp", {}, 3, 4), ("risp", {"fire_like_ravens": True}, 3, 4)],
)
def test_the_last_tick_that_still_delivers(chip, params, delay, ticks):
    network = danna2.Network(
        chip=chip,
        params=params,
        inputs=[emu.Input(name="in", size=1)],
        groups=[danna2.Group(name="a", size=1, threshold=1)],
        connections=[danna2.dense("in", "a", [[5]]), danna2.dense("a", "a", [[0]], delay=delay)],
    )
    reports = [
        emu.check(network, emu.run(network, n, [(0, "in", 0)] * 2)) for n in (ticks - 1, ticks)
    ]
    assert [report.counts["synaptic_events"] for report in reports] == [1, 2]
    assert reports[0].estimates == {}


@pytest.mark.parametrize(
    ("profile", "rule", "epoch"),
    [
        ("loihi1", "x0 + y0", 1),
        ("loihi1", "x0", 4),
        ("loihi1", "y0 + r0", 3),
        ("loihi1", "x0 + u2", 2),
        ("lava", "x0 + y0 + u1", 4),
    ],
)
def test_learning_updates(profile, rule, epoch):
    random, lava, off = np.random.default_rng(0), profile == "lava", range(20, 29)
    learning = {"dt": rule, "epoch": epoch} | ({"reward": "prize"} if "r0" in rule else {})
    plastic = loihi.sparse("in", "a", random.integers(0, 2, (5, 6)) * 8, learning=learning)
    network = loihi.Network(
        profile=profile,
        inputs=[emu.Input(name="in", size=6), emu.Input(name="prize", size=1)],
        groups=[loihi.Group(name="a", size=5, threshold_mantissa=12)],
        connections=[plastic],
    )
    inputs = emu.Stimulus.from_raster(network, random.random((TICKS, 7)) < 0.15)
    trace, spikes = recorded(network, inputs, off)
    expected = 0
    for end in (end for end in range(epoch - 1, TICKS, epoch) if end not in off):
        ticks = [t for t in range(end - epoch + lava, end + lava) if arrives(t, end)]
        fired = {(group, index) for tick, group, index in spikes if tick in ticks}
        for pre, post in zip(plastic.pre, plastic.post, strict=True):
            is_set = {"x0": ("in", pre) in fired, "y0": ("a", post) in fired}
            is_set |= {"r0": ("prize", 0) in fired, "u2": end // epoch % 4 == 0}
            is_set["u1"] = (end + 1) // epoch % 2 == 0
            expected += any(is_set[name] for name in rule.split(" + "))
    report = emu.check(network, trace, neurons_per_core=2)
    assert report.counts["learning_updates"] == expected > 0


def test_loihi_energy_and_time_by_hand():
    # Compartment 0 fires in each of 10 ticks, onto two of the 37th core: one tile east, one south.
    bias = [100] + [0] * 73
    network = loihi.Network(
        groups=[loihi.Group(name="a", size=74, threshold_mantissa=1, bias_mantissa=bias)],
        connections=[loihi.Connection(source="a", target="a", pre=[0, 0], post=[72, 73], weight=0)],
    )
    report = emu.check(network, emu.run(network, 10), neurons_per_core=2)
    assert dict(report.counts) == {
        "ticks": 10,
        "spikes": 10,
        "input_spikes": 0,
        "neuron_updates": 740,
        "synaptic_events": 18,
        "learning_updates": 0,
        "messages": 10,
        "mesh_hops": 20,
    }
    picojoules = 18 * 23.6 + 10 * 81 + 730 * 52 + 10 * (1.7 + 3 + 4)
    assert report.estimates["energy_joules"] * 1e12 == pytest.approx(picojoules)
    assert report.estimates["seconds_per_tick"] * 1e9 == pytest.approx(2 * 5.3 + 2 * 3.5 + 113)


def test_a_full_truenorth_at_20_hz_takes_about_72_milliwatts():
    # Each neuron has 128 synapses on its own axon, and fires once in 50 ticks.
    core = truenorth.Core(
        name="c",
        size=256,
        crossbar=np.tile([1, 0], (256, 128)),
        leak=1,
        threshold=50,
        initial_potential=np.arange(256) % 50,
        target_axon=np.arange(256),
    )
    groups = [evolve(core, name=f"c{n}", target_core=n) for n in range(4096)]
    network = truenorth.Network(groups=groups)
    report = emu.check(network, emu.run(network, 50, threads=1))
    assert report.fits
    assert report.counts["spikes"] == 1 << 20
    assert report.estimates["power_watts"] == pytest.approx(0.072, rel=0.1)


def test_traces_that_cannot_be_priced(cli, tmp_path):
    folder, path = TRACES / "loihi/bias", tmp_path / "run.trace"
    network = emu.load(folder / "network.json")
    trace = emu.run(network, 20, seed=5)
    trace.save(path)
    status, out, _ = cli("check", folder / "network.json", "--trace", path, "--json")
    assert (status, json.loads(out)["counts"]["spikes"]) == (0, trace.spike_count)
    assert "estimates, not measurements" in cli("check", path, "--trace", path).out
    name = network.groups[0].name
    network.replace(name, threshold_mantissa=3).save(tmp_path / "other.json")
    assert cli("check", tmp_path / "other.json", "--trace", path) == (
        2,
        "",
        f"emu: error: {path}: it is a trace of another network\n",
    )
    narrow = emu.Trace._of(evolve(trace._header, observed={name: [0]}), list(trace._blocks()))
    with pytest.raises(emu.TraceError, match="it observed 1 of"):
        emu.check(network, narrow)


def test_a_late_start_is_said():
    chip = emu.Emulator(TRACES / "loihi/bias/network.json")
    chip.run(5)
    report = emu.check(chip.network, chip.run(7))
    assert (report.exact, report.counts["ticks"]) == (False, 7)
    assert report.notes[0].startswith("the trace starts at tick 5")
    chip.reset()
    assert emu.check(chip.network, chip.run(7)).exact
