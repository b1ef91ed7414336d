"""A ported network gives its source's spikes, or is refused by name."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu import port
from emu.core.stimulus import Write
from emu.host.vectors import read_vector
from tests.port.made import network, noise
from tests.support import TRACES, csv_rows, spike_rows

REAL_CHIPS = ("loihi", "truenorth", "danna2")
VECTORS = sorted(TRACES.glob("risp*/*/"))


def assert_ports(source, stimulus, chips=port.CHIPS, fitting=(), least=1):
    expected = emu.run(source, inputs=stimulus)
    assert expected.spike_count >= least
    for chip in chips:
        ported = port.to_chip(source, chip)
        trace = ported.run(inputs=stimulus)
        assert (ported.network.chip, trace.ticks) == (chip, expected.ticks)
        assert spike_rows(trace) == spike_rows(expected), chip
        assert trace.digest == expected.digest
        assert chip not in fitting or emu.check(ported.network).fits


@st.composite
def networks(draw, *, guaranteed):
    """Hypothesis picks the ranges, and NumPy fills them, so that most networks are busy."""
    rng = np.random.default_rng(draw(st.integers(0, 1 << 32)))
    chip, size = draw(st.sampled_from(["risp", "danna2"])), draw(st.integers(1, 12))
    params = {"threshold_inclusive": draw(st.booleans()), "min_potential": 0}
    lowest, heaviest, slowest = 1, 7, draw(st.sampled_from([1, 3, 15]))
    if not guaranteed:
        params["min_potential"] = draw(st.sampled_from([0, -1, -2, -5, -10, -127, -32768]))
        lowest, heaviest = draw(st.integers(-3, 1)), draw(st.sampled_from([2, 7, 300]))
        slowest = draw(st.sampled_from([1, 3, 70]))
    highest = draw(st.sampled_from([2, 12, 255]))
    neurons = {"threshold": rng.integers(lowest, highest + 1, size)}
    if chip == "risp":
        neurons["leak_all"] = rng.random(size) < draw(st.sampled_from([0, 0.4, 1]))
        params["fire_like_ravens"] = not guaranteed and draw(st.booleans())
    elif not guaranteed:
        neurons["leak"] = rng.integers(0, draw(st.sampled_from([1, 3])), size)
        neurons["refractory"] = rng.integers(0, draw(st.sampled_from([1, 4])), size)

    def rows(senders, each, least_delay):
        count = size * each
        weights = rng.integers(-heaviest, heaviest + 1, count)
        weights = np.where(rng.random(count) < 0.4, np.abs(weights), weights)
        delays = rng.integers(least_delay, slowest + 1, count)
        ends = rng.permutation(count) % senders, np.arange(count) % size
        return np.stack([*ends, weights, delays], axis=1)

    inner = rows(size, draw(st.sampled_from([0, 1, 4, 21])), int(chip == "risp"))
    return network(neurons, inner, rows(size, draw(st.integers(1, 3)), 0), chip, **params)


RESETS = st.lists(st.integers(0, 99), max_size=3)


@given(networks(guaranteed=True), RESETS)
def test_the_guaranteed_class_ports_to_all_chips_and_fits(source, resets):
    assert_ports(source, noise(source, 100, resets=resets), fitting=REAL_CHIPS, least=0)


@given(networks(guaranteed=False), RESETS)
def test_any_other_network_is_exact_or_refused_by_name(source, resets):
    refusals = {}
    for chip in port.CHIPS:
        try:
            assert_ports(source, noise(source, 150, resets=resets), [chip], ["truenorth"], least=0)
        except port.PortError as error:
            refusals[chip] = str(error)
    assert "danna2" not in refusals
    for chip, message in refusals.items():
        assert message.startswith(f"it cannot be exact on {chip}: group 'n', neuron ")


def test_the_largest_guaranteed_network():
    rng, size = np.random.default_rng(1), 1000
    pre = np.concatenate([rng.permutation(size) for _ in range(23)])
    post = np.arange(pre.size) % size
    synapses = np.stack(
        [pre, post, rng.integers(-7, 8, pre.size), rng.integers(1, 16, pre.size)], 1
    )
    neurons = {"threshold": np.arange(size) % 255 + 1, "leak_all": rng.random(size) < 0.2}
    source = network(neurons, synapses, [(n, n, 7, 0) for n in range(size)])
    assert_ports(source, noise(source, 150, rate=0.8), fitting=REAL_CHIPS, least=5000)


@pytest.mark.parametrize("floor", [*range(-20, 0), -100, -127, -128, -1000, -32768])
def test_every_floor_is_met_exactly(floor):
    """Line 0 pushes the neurons to the floor; then line 1 lifts each by about as much."""
    step = -(floor // 100)
    lifts = -(floor // step)
    thresholds = [max(floor + lifts * step + more, 1) for more in (step, step + 1, 2 * step)]
    fed = [(line, n, weight, 0) for n in range(3) for line, weight in ((0, -step), (1, step))]
    source = network({"threshold": thresholds}, fed=fed, min_potential=floor)
    raster = np.repeat(np.eye(2, dtype=np.bool_), lifts + 4, axis=0)
    stimulus = emu.Stimulus.from_raster(source, np.tile(raster, (2, 1))).window(0, 2 * len(raster))
    assert_ports(source, stimulus, least=3)


@pytest.mark.parametrize("delay", [15, 16, 17, 30, 31, 62, 63, 64, 126, 127, 400])
def test_delays_longer_than_the_chips_go_through_relays(delay):
    source = network({"threshold": [1, 1]}, [(0, 1, 1, delay)], [(0, 0, 1, delay)])
    stimulus = emu.Stimulus.from_events(source, [0, 1, 5], [0, 0, 0])
    expected = sorted((t + (n + 1) * delay, "n", n) for t in (0, 1, 5) for n in (0, 1))
    for chip in port.CHIPS:
        ported = port.to_chip(source, chip)
        assert spike_rows(ported.run(2 * delay + 6, stimulus)) == expected
        assert emu.check(ported.network).fits


@pytest.mark.parametrize(("latency", "stretch"), [(1, 2), (2, 1)])
def test_a_fan_out_beyond_a_core_takes_splitters(latency, stretch):
    size = 700
    synapses = [(0, n, n % 5 + 1, latency - 1 + n % 3) for n in range(size)]
    neurons = {"threshold": [3] + [6] * (size - 1), "leak": np.arange(size) % 2}
    source = network(neurons, synapses, [(0, 0, 2, 0)], "danna2")
    assert_ports(source, noise(source, 100), ["truenorth"], ["truenorth"], least=1000)
    assert port.to_chip(source, "truenorth").network.origin["port"]["stretch"] == stretch


@pytest.mark.parametrize("folder", VECTORS, ids=lambda folder: folder.name)
def test_vectors_give_their_oracles_spikes_wherever_they_port(folder):
    vector, ran = read_vector(folder), []
    for chip in port.CHIPS:
        try:
            trace = port.to_chip(vector.network, chip).run(inputs=vector.stimulus)
        except (port.PortError, emu.StimulusError):
            continue
        assert spike_rows(trace) == sorted(csv_rows(folder / "spikes.csv"))
        ran.append(chip)
    assert {"danna2", "risp"} <= set(ran)


INHIBITED = [(0, 1, -1, 1)]
WIDE = [(0, 1, 200, delay) for delay in range(1, 301)]


@pytest.mark.parametrize(
    ("source", "chip", "reason"),
    [
        (
            network({"threshold": [1, 0]}, check="every_tick"),
            "loihi",
            "under check 'every_tick' it fires at rest, with no arrival",
        ),
        (
            network({"threshold": [1, 9], "leak": 2}, INHIBITED, chip="danna2"),
            "truenorth",
            "its leak of 2 also acts below 0, down to the floor of -32,768",
        ),
        (
            network({"threshold": [1, 9], "leak": 2}, chip="danna2"),
            "risp",
            "RISP leaks all or nothing, and its leak of 2 does neither",
        ),
        (
            network({"threshold": [1, 1], "refractory": [0, 2]}, INHIBITED, chip="danna2"),
            "truenorth",
            "the chip has no refractory time",
        ),
        (
            network({"threshold": [1, 1], "refractory": [63, 64]}, chip="danna2"),
            "loihi",
            "it must be deaf for 64 of the chip's ticks, and the most is 63",
        ),
        (
            network({"threshold": [1, 1]}, WIDE),
            "loihi",
            "its excitatory weights add up to 60,000, and one tick's input wraps above 32,767",
        ),
        (network({"threshold": [1, 1]}, WIDE), "truenorth", "its 300 synapses need 300 axons"),
        (network({"threshold": [131_072, 131_073]}), "loihi", "it fires at 131,073"),
        (network({"threshold": [262_143, 262_144]}), "truenorth", "it fires at 262,144"),
        (
            network({"threshold": [256, 257], "leak_all": True}),
            "truenorth",
            "it must lose up to 256 in a tick",
        ),
        (
            network({"threshold": [1, 1]}, INHIBITED, min_potential=-300_000),
            "loihi",
            "its floor of -300,000 is none of the chip's",
        ),
        (
            network({"threshold": [1, 1]}, INHIBITED, min_potential=-300_000),
            "truenorth",
            "its floor is -300,000",
        ),
    ],
)
def test_a_refusal_names_the_neuron_and_the_reason(source, chip, reason):
    with pytest.raises(port.PortError) as error:
        port.to_chip(source, chip)
    assert str(error.value).startswith(
        f"it cannot be exact on {chip}: group 'n', neuron 1: {reason}"
    )


def test_too_many_relays_are_refused_by_their_synapse():
    source = network({"threshold": [1] * 20}, [(n, 0, 1, (1 << 20) - 99 * n) for n in range(20)])
    with pytest.raises(port.PortError, match="synapse from group 'n', neuron 0 to group 'n', neu"):
        port.to_chip(source, "truenorth")


@pytest.mark.parametrize(
    ("rows", "rule"),
    [
        ([(3, "in", 0), (3, "in", 0)], "the row is repeated"),
        ([(3, "in", 0, 0)], "the value must be 1, not 0"),
        ([(1, "in", 0), (3, "in", 0, -1)], "the value must be 1, not -1"),
        ([(3, "in", 0, 7)], "the value must be 1, not 7, .*--input-value 7"),
    ],
)
def test_only_the_integer_engine_carries_values_and_repeats(rows, rule):
    source = network({"threshold": [2]})
    for chip in ("loihi", "truenorth"):
        with pytest.raises(emu.StimulusError, match=f"{chip}: tick 3, input 'in', index 0: {rule}"):
            port.to_chip(source, chip).stimulus(rows)
    assert port.to_chip(source, "danna2").run(5, rows).digest == emu.run(source, 5, rows).digest


def test_a_leak_that_stands_for_leak_all_bounds_the_values():
    neurons, fed = {"threshold": [2, 2], "leak_all": [True, False]}, [(0, 0, 2, 0)]
    ported = port.to_chip(network(neurons, fed=fed, min_potential=-5), "danna2")
    assert spike_rows(ported.run(2, [(0, "in", 0, -511), (1, "in", 0)])) == [(1, "n", 0)]
    with pytest.raises(emu.StimulusError, match=r"must be in -511\.\.\d+, not -512"):
        ported.stimulus([(0, "in", 0, -511), (0, "in", 0, -1)])


def test_one_input_value_goes_into_the_weights():
    source, rows = network({"threshold": [8]}), [(tick, "in", 0, 7) for tick in range(4)]
    for chip in port.CHIPS:
        ported = port.to_chip(source, chip, input_value=7)
        assert spike_rows(ported.run(4, rows)) == [(1, "n", 0), (3, "n", 0)]
        with pytest.raises(emu.StimulusError, match="must be 7, not 1"):
            ported.stimulus([(0, "in", 0)])


def test_a_write_is_not_carried():
    source = network({"threshold": [8]})
    write = Write(2, "n", "potential", np.array([0]), np.array([3]))
    stimulus = emu.Stimulus(
        layout=source.input_layout, tick=[], address=[], value=[], actions=(write,)
    )
    with pytest.raises(emu.StimulusError, match=r"tick 2: a write to 'n\.potential'"):
        port.to_chip(source, "loihi").stimulus(stimulus)


def test_added_groups_keep_clear_of_the_sources_names():
    source = emu.load(
        {
            "chip": "risp",
            "inputs": [{"name": "core0", "size": 1}],
            "groups": [{"name": "relays", "size": 1, "threshold": 1}],
            "connections": [
                {"source": "core0", "target": "relays", "pre": [0], "post": [0], "delay": 70}
            ],
        }
    )
    assert_ports(source, noise(source, 80))


def test_a_network_with_no_inputs_or_synapses_ports():
    source = emu.load({"chip": "danna2", "groups": [{"name": "a", "size": 2, "threshold": 1}]})
    for ticks in (0, 3):
        assert_ports(source, emu.Stimulus.empty(source).window(0, ticks), least=0)


@pytest.mark.parametrize("chip", port.CHIPS)
def test_a_trace_of_many_blocks_maps_back_as_one_does(chip):
    source = network({"threshold": [0, 2]}, [(0, 1, 1, 1), (1, 0, -1, 2)], fire_like_ravens=True)
    stimulus, ported = noise(source, 30, rate=0.8, resets=[7, 8, 20]), port.to_chip(source, chip)
    whole = emu.run(ported.network, inputs=ported.stimulus(stimulus))
    blocks = [b.between(t, t + 1) for b in whole._blocks() for t in range(b.start, b.stop)]
    back = port.trace_back(emu.Trace._of(whole._header, blocks), ported.network)
    assert emu.diff(emu.run(source, inputs=stimulus), back).equal
    for block in back._blocks():
        assert len(block.spikes.between(block.start, block.stop)) == len(block.spikes)
