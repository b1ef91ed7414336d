"""RANC's clocked design: its RTL's runs, a plain model of its rules, and the laws that it keeps."""

import json

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import emu
from emu import truenorth
from emu.host.vectors import find_vectors, read_vector
from tests.support import TRACES, spike_rows
from tests.truenorth import plain_ranc

CYCLES = TRACES / "cycles"
FOLDERS = sorted(path.parent for path in CYCLES.glob("*/case.json"))
pytestmark = pytest.mark.filterwarnings("ignore:.*have different spikes")


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr("emu.truenorth.timing.period._USUAL_BUDGET", 0)


def test_all_vectors_are_found():
    assert len(FOLDERS) == 12


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_the_rtl_s_run_is_reproduced(cli, tmp_path, folder, no_search):
    files = "--events", tmp_path / "events.csv", "--potentials", tmp_path / "potentials.csv"
    status, out, err = cli("time", folder, *files, "--json")
    assert (status, err) == (0, "")
    for name in ("events.csv", "potentials.csv"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()
    case, found = json.loads((folder / "case.json").read_text()), json.loads(out)
    for key in ("ticks", "first_overrun_cycle", "agrees_with_tick_model"):
        assert found[key] == case[key]
    assert found["seconds"] == pytest.approx(case["ticks"] * case["timing"]["period"] * 1e-8)


@st.composite
def designs(draw, *, roomy=False):
    """A small mesh with heavy traffic: the network, its ticks, its input, and the options."""
    rng = np.random.default_rng(draw(st.integers(0, 1 << 30)))
    grid = draw(st.sampled_from([(1, 2), (2, 1), (4, 1), (2, 2), (3, 2), (3, 3)]))
    axons, neurons, depth = (int(rng.choice(each)) for each in ([1, 2, 4], [1, 4, 8], [1, 1, 2, 4]))
    output, *places = map(tuple, rng.permutation(np.argwhere(np.ones(grid))).tolist())
    places, groups, wires = places[: max(len(places) - rng.integers(2), 1)], [], []
    for number, place in enumerate(places):
        size = int(rng.choice([neurons, rng.integers(neurons) + 1]))
        target = rng.integers(-1, len(places), size) * (rng.random(size) < 0.6)
        groups.append(
            truenorth.Core(
                name=f"c{number}",
                size=size,
                position=place,
                crossbar=rng.random((axons, size)) < 0.7,
                weight_0=rng.integers(-1, 4, size),
                leak=rng.integers(0, 4, size),
                threshold=rng.integers(1, 5, size),
                negative_saturate=True,
                target_core=target,
                target_axon=rng.integers(0, axons, size),
                target_delay=rng.choice([1, 1, 2, 15], size),
                output_pin=np.where(target < 0, rng.integers(-1, axons, size), -1),
            )
        )
        delay = rng.choice([0, 1, 14] if roomy else [0, 1, 15], 2)
        post = rng.integers(0, axons, 2)
        wires.append(
            truenorth.Connection(
                source="in", target=f"c{number}", pre=[0, 1], post=post, delay=delay
            )
        )
    inputs = [emu.Input(name="in", size=2)]
    network = truenorth.Network(inputs=inputs, groups=groups, connections=wires)
    ticks, least = int(rng.choice([3, 5, 19])), neurons * (axons + 2) + 3
    period = int(least + rng.integers(0, 200) if roomy else rng.integers(1, least + 20))
    sizes = {"grid": grid, "axons": axons, "neurons": neurons, "fifo_depth": depth}
    options = sizes | {"output_position": output, "period": period}
    return network, ticks, emu.Stimulus.from_raster(network, rng.random((ticks, 2)) < 0.5), options


@given(design=designs(), is_cut=st.booleans(), seed=st.integers(0, 9))
def test_skipping_idle_cycles_changes_nothing(design, is_cut, seed, tmp_path_factory, no_search):
    network, ticks, stimulus, options = design
    rng, period = np.random.default_rng(seed), options["period"]
    joins = np.sort(stimulus.tick * period + rng.integers(0, period, stimulus.tick.size))
    host = list(zip(joins.tolist(), stimulus.address.tolist(), strict=True))
    path = tmp_path_factory.getbasetemp() / "host.csv"
    path.write_text("cycle,group,index\n" + "".join(f"{cycle},in,{line}\n" for cycle, line in host))
    cycles = int(rng.integers(period, (ticks + 2) * period)) if is_cut else None
    report = emu.time(
        network, ticks, stimulus, events=True, host_queue=path, cycles=cycles, **options
    )
    cycles = cycles or int(report.events["cycle"].max()) + 30
    events, potentials = plain_ranc.simulate(network, ticks, host, cycles=cycles, **options)
    assert report.events.tolist() == events
    assert report.own_run.potentials.tolist() == potentials


@given(design=designs())
def test_packets_are_conserved(design, no_search):
    network, ticks, stimulus, options = design
    report = emu.time(network, ticks, stimulus, events=True, **options)
    kinds = report.events["event"].tolist()
    has_packet = (network.column("target_core") >= 0) | (network.column("output_pin") >= 0)
    assert kinds.count("emit") == report.trace().counts()[has_packet].sum()
    sent = kinds.count("emit") + stimulus.tick.size * len(network.groups)
    assert sent == sum(map(kinds.count, ("arrive", "drop", "output"))) == report.counts["packets"]
    assert sent == report.load.received.sum() == report.counts["delivered"] + kinds.count("drop")


@given(design=designs(roomy=True))
def test_with_no_mishap_the_spikes_are_the_tick_model_s(design, no_search):
    network, ticks, stimulus, options = design
    report = emu.time(network, ticks, stimulus, **options)
    assume(not any(report.counts[name] for name in ("late", "dropped", "overruns")))
    assert spike_rows(report.trace()) == spike_rows(emu.run(network, ticks, stimulus))
    assert report.figures["agrees_with_tick_model"]


@pytest.mark.parametrize("folder", find_vectors(TRACES / "truenorth"), ids=lambda path: path.name)
def test_the_neurons_are_the_chip_s(folder, no_search):
    """The host's packets come before the pulse, where even offset 15 is safe."""
    vector = read_vector(folder)
    network = vector.network
    wires = [
        each.to_dict(arrays=True) | {"delay": np.minimum(each.delay, 14)}
        for each in network.connections
    ]
    network, stimulus = network.replace(connections=wires), vector.stimulus
    report = emu.time(network, inputs=stimulus, clocked=True)
    assert report.trace().digest == emu.run(network, inputs=stimulus).digest
    assert report.figures["agrees_with_tick_model"]


def test_a_variant_s_rule_runs_on_the_mesh(cli, tmp_path):
    (tmp_path / "chip.toml").write_text(
        'format = "emu-chip"\nversion = 1\nname = "counting"\nbase = "truenorth"\n'
        "[models.neuron]\nstate.potential = { range = [0, 7] }\n"
        'event = "potential = wrap_unsigned(potential * 3 + weight + 1, 3)"\n'
        'tick = """\npotential = wrap_unsigned(potential + leak, 3)\n'
        'spike = potential >= threshold\n"""\n'
    )
    fields = {"weight_0": 1, "weight_1": 4, "leak": 1, "threshold": 5, "target_core": 0}
    core = truenorth.Core(
        name="a",
        size=3,
        crossbar=["e", "6", "a"],
        axon_type=[0, 1],
        target_axon=[2, 1, 0],
        **fields,
    )
    truenorth.Network(groups=[core]).save(network := tmp_path / "n.json")
    run = network, "--ticks", 40, "--chip", tmp_path / "chip.toml"
    assert cli("time", *run, "--clocked", "-o", tmp_path / "clocked.trace").status == 0
    cli("run", *run, "-o", tmp_path / "ticks.trace")
    clocked = emu.read_trace(tmp_path / "clocked.trace")
    assert clocked.digest == emu.read_trace(tmp_path / "ticks.trace").digest
    assert clocked.digest != emu.run(network, 40).digest


def far_pair(distance=4):
    """The last neuron of `a` fires in every second tick, and `b` repeats it."""
    a = truenorth.Core(
        name="a",
        size=8,
        position=(0, 0),
        leak=[0] * 7 + [1],
        threshold=2,
        target_core=[-1] * 7 + [1],
    )
    b = truenorth.Core(name="b", size=1, position=(distance, 0), crossbar=["8"], weight_0=1)
    return truenorth.Network(groups=[a, b])


def test_the_shortest_period_is_found(monkeypatch):
    # The packet is emitted 8 x 6 + 1 cycles after the pulse, and takes 6 + 2 x 4 more. It must
    # come before the pointer advances, 2 cycles after the next pulse.
    options = {"axons": 4, "neurons": 8, "period": 51}
    assert emu.time(far_pair(), 6, **options).figures["shortest_period"] == 49 + 14 - 1
    monkeypatch.setattr("emu.truenorth.timing.period._USUAL_BUDGET", 0)
    monkeypatch.setattr("emu.truenorth.timing.period._ASKED_BUDGET", 0)
    assert emu.time(far_pair(), 6, **options).figures["shortest_period"] is None
    halved = emu.time(far_pair(), 6, shortest_period=True, **options)
    assert (halved.figures["shortest_period"], "by halving" in str(halved)) == (62, True)
    assert (
        emu.time(CYCLES / "lost_at_clear", shortest_period=True).figures["shortest_period"] is None
    )


def noticed(report, network, ticks, inputs=None):
    return emu.diff(report.trace(), emu.run(network, ticks, inputs)).to_dict()["noticed"][0]


def test_a_diff_names_the_late_packet(cli, tmp_path):
    report = emu.time(far_pair(), 6, axons=4, neurons=8, period=60)
    assert report.causes[report.cause[1]].where.startswith("the route from core 'a' at (0, 0) to")
    report.trace().save(tmp_path / "clocked.trace")
    cause = (
        "A is a clocked run, and a replay of it shows the cause. The packet of a[7] from tick 1 "
        "reaches axon 0 of core 'b' at (4, 0) in cycle 183. It is late: due in tick 2, it is in "
        "time only for tick 3. With that one packet on time, b[0] fires in tick 2."
    )
    assert noticed(report, far_pair(), 6) == cause
    assert cause in json.loads(cli("replay", tmp_path / "clocked.trace", "--json").out)["noticed"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("lost_at_clear", "in cycle 251. It is dropped"),
        ("tick_too_soon", "is still busy, and ignores the pulse of tick 1"),
    ],
)
def test_a_diff_names_the_drop_or_the_overrun(cli, tmp_path, name, words):
    cli("time", CYCLES / name, "-o", tmp_path / "clocked.trace")
    cli("run", CYCLES / name, "-o", tmp_path / "ticks.trace")
    status, out, _ = cli("diff", tmp_path / "ticks.trace", tmp_path / "clocked.trace", "--json")
    finding = json.loads(out)["noticed"][0]
    assert (status, finding.startswith("B is a clocked run, and a replay")) == (1, True)
    assert words in finding


def test_a_late_packet_is_not_blamed_for_another_difference():
    report = emu.time(far_pair(), 6, axons=4, neurons=8, period=60)
    eager = far_pair().replace("b", leak=1)
    assert "No replay traced the first difference" in noticed(report, eager, 6)


def test_the_stored_sample_of_a_clocked_trace_still_replays():
    found = emu.replay(TRACES / "formats" / "clocked-1.trace").to_dict()["noticed"][0]
    assert "With that one packet on time, b[0] fires in tick 2." in found


def test_the_placer_shortens_the_routes(cli, tmp_path):
    far_pair(6).save(network := tmp_path / "n.json")
    run = "time", network, "--ticks", 6, "--axons", 4, "--neurons", 8, "--period", 57, "--json"
    found = json.loads(cli(*run, "--place", "--save-placement", tmp_path / "p.csv").out)
    assert (found["before"]["mesh_hops"], found["before"]["late"]) == (18, 3)
    assert (found["counts"]["mesh_hops"], found["agrees_with_tick_model"]) == (3, True)
    assert json.loads(cli(*run, "--placement", tmp_path / "p.csv").out)["counts"] == found["counts"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"neurons": 4}, "group 'a' has 8 neurons, and the design's cores 4"),
        ({"fifo_depth": 3}, "fifo-depth must be a power of two, not 3"),
        ({"grid": "4x2"}, "group 'b', at [4, 0], is outside the 4 x 2 grid"),
        ({"grid": 5}, "grid must be two numbers, such as 4,3, not 5"),
        ({"output_position": (4, 0)}, "group 'b' is at the output position, [4, 0]"),
        ({"period": "soon"}, "period must be"),
        ({"period": 9, "tick_time": "1ms"}, "give no tick-time"),
        ({"periods": 9}, "periods is no option on truenorth; did you mean 'period'?"),
    ],
)
def test_a_design_that_cannot_be_is_refused(options, message):
    with pytest.raises(emu.NetworkError) as error:
        emu.time(far_pair(), 1, **options)
    assert message in str(error.value)
