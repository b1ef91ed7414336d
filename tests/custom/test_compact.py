"""Convolutions and matrices that stay compact: against NumPy's sums, and against their lists."""

import itertools

import numpy as np
import pytest

import emu
from emu import loihi
from emu.core.compact import Convolution
from emu.custom.wholes import Wholes


def chip(largest, tick="spike = input"):
    ends = [-largest, largest]
    return {
        "format": "emu-chip",
        "version": 1,
        "name": "adder",
        "synapses": {"weight": [-1 << 20, 1 << 20], "delay": [0, 3], "input_delay": [0, 3]}
        | {"input_value": [-1 << 16, 1 << 16]},
        "models": {
            "sum": {"spike": ends, "tick": f"{tick}\nspike = clamp(spike, {-largest}, {largest})"}
        },
    }


def random_form(rng, input_shape=None):
    while True:
        channels, *plane = input_shape or (
            int(rng.choice([1, 2, 3, 6, 20])),
            *rng.integers(1, 10, 2),
        )
        groups = int(rng.choice([each for each in (1, 1, 2, 3) if channels % each == 0]))
        try:
            return Convolution(
                input_shape=(channels, *plane),
                kernel_shape=(
                    groups * rng.choice([1, 3, 16, 19]),
                    channels // groups,
                    *rng.integers(1, 5, 2),
                ),
                stride=rng.integers(1, 4, 2),
                padding=rng.integers(0, 3, 2),
                dilation=rng.choice([1, 1, 2], 2),
                groups=groups,
            )
        except emu.NetworkError:
            continue


def convolved(form, kernel, frames):
    """The definition, a tap at a time."""
    (filters, depth, *window), (_, rows, columns) = form.kernel_shape, form.output_shape
    pads = [(0, 0), (0, 0), *((each, each) for each in form.padding)]
    image = np.pad(frames.reshape(-1, *form.input_shape), pads)
    sums = np.zeros((len(frames), *form.output_shape), np.int64)
    for o, j, k in itertools.product(range(filters), *map(range, window)):
        first = o // (filters // form.groups) * depth
        seen = image[:, first : first + depth, j * form.dilation[0] :, k * form.dilation[1] :]
        seen = seen[..., :: form.stride[0], :: form.stride[1]][..., :rows, :columns]
        sums[:, o] += np.einsum("c,tcyx->tyx", kernel.reshape(form.kernel_shape)[o, :, j, k], seen)
    return sums.reshape(len(frames), -1)


def frames_of(rng, size, largest):
    """From nearly silent to full, so that the sparse and the dense path both run."""
    density = np.array([0.02, 1, 0.3, 1, 0, 0.9, 0, 0, 0, 0])[:, None]
    values = rng.integers(-60, 60, (len(density), size))
    values[3] = rng.integers(-largest, largest, size)
    return values * (rng.random(values.shape) < density)


def outputs(trace, group, size):
    found = np.zeros((trace.ticks, size), np.int64)
    for tick, name, index, *value in trace.spikes().tolist():
        if name == group:
            found[tick, index] = value[0] if value else 1
    return found


def later(frames, ticks):
    return np.r_[np.zeros_like(frames[:ticks]), frames[: len(frames) - ticks]]


def layered(seed, largest, tick="spike = input"):
    """Two convolutions and a matrix, with the input and what each group should send."""
    rng = np.random.default_rng(seed)
    first = random_form(rng)
    forms = [first, random_form(rng, first.output_shape)]
    forms.append(Convolution.of_matrix(int(rng.choice([1, 17, 64, 90])), forms[1].targets))
    frames = frames_of(rng, first.sources, 1 << 16 if largest > 1 << 31 else 100)
    connections, expected, sent = [], {}, frames
    for source, target, form in zip(("in", "a", "b"), "abc", forms, strict=True):
        weight = rng.integers(-9, 10, np.prod(form.kernel_shape)) << rng.choice([0, 3])
        delay = int(rng.integers(0, 2))
        shape = (
            {"matrix": form.kernel_shape[:2]} if target == "c" else {"convolution": form.to_dict()}
        )
        connections.append(
            {"source": source, "target": target, "weight": weight, "delay": delay} | shape
        )
        sent = expected[target] = np.clip(
            later(convolved(form, weight, sent), delay), -largest, largest
        )
    network = {
        "chip": chip(largest, tick),
        "inputs": [{"name": "in", "size": first.sources}],
        "groups": [{"name": n, "size": f.targets} for n, f in zip("abc", forms, strict=True)],
        "connections": connections,
    }
    return emu.load(network), frames, expected


def assert_sends(network, frames, expected, **options):
    trace = emu.run(network, len(frames), emu.Stimulus.from_raster(network, frames), **options)
    for name, sent in expected.items():
        np.testing.assert_array_equal(outputs(trace, name, sent.shape[1]), sent)


@pytest.mark.parametrize("largest", [1000, 1 << 32], ids=["32-bit sums", "64-bit sums"])
def test_sums_are_those_of_the_definition(largest):
    for seed in range(40):
        assert_sends(*layered(seed, largest))


def test_the_dense_path_alone_gives_those_sums(monkeypatch):
    load_pairs, used = Wholes._load_pairs, []

    def always(self, record, taps, most_spikes):
        used.append(most_spikes)
        load_pairs(self, record, taps, 0)

    monkeypatch.setattr(Wholes, "_load_pairs", always)
    for seed in range(20):
        assert_sends(*layered(seed, 1000))
    assert len(used) > 20


def test_the_reference_simulator_gives_those_sums():
    for seed in range(20):
        assert_sends(*layered(seed, 1000), backend="reference")


def test_expanding_changes_no_spike():
    for seed in range(10):
        network, frames, expected = layered(seed, 1000)
        listed = network.expanded()
        assert_sends(listed, frames, expected)
        assert listed.interface.count_synapses() == network.interface.count_synapses()
        np.testing.assert_array_equal(listed.interface.fans(), network.interface.fans())
        for compact, each in zip(network.connections, listed.connections, strict=True):
            target = compact.form.targets // 2
            (pre, places), (listed_pre, synapses) = compact.onto(target), each.onto(target)
            found = sorted(zip(pre, compact.weight[places], strict=True))
            assert found == sorted(zip(listed_pre, each.weight[synapses], strict=True))


def test_a_rule_that_counts_arrivals_gets_each_synapse():
    network, frames, _ = layered(3, 1000, "spike = arrivals")
    form = network.connections[0].form
    counts = convolved(form, np.ones(form.kernel_shape, int), frames != 0)
    assert_sends(network, frames, {"a": later(counts, int(network.connections[0].delay[0]))})


@pytest.mark.parametrize("by", ["target", "source", "synapse"])
@pytest.mark.parametrize("backend", ["fast", "reference"])
def test_a_matrix_may_have_delays(by, backend):
    rng = np.random.default_rng(0)
    weight, frames = rng.integers(-9, 9, (20, 7)), frames_of(rng, 7, 9)
    shape = {"target": (20, 1), "source": (1, 7), "synapse": (20, 7)}[by]
    delay = np.broadcast_to(rng.integers(0, 4, shape), weight.shape)
    ends = {"source": "in", "target": "a", "matrix": [20, 7]}
    network = emu.load(
        {
            "chip": chip(1000),
            "inputs": [{"name": "in", "size": 7}],
            "groups": [{"name": "a", "size": 20}],
            "connections": [ends | {"weight": weight.ravel(), "delay": delay.ravel()}],
        }
    )
    sums = sum(later(frames @ (weight * (delay == d)).T, d) for d in range(4))
    assert_sends(network, frames, {"a": np.clip(sums, -1000, 1000)}, backend=backend)


@pytest.mark.parametrize("tick", ["spike = input", "spike = input + 0 * arrivals"])
def test_writes_and_snapshots_agree_on_both_back_ends(tick):
    network, frames, _ = layered(5, 1000, tick)
    backends = ["fast", "reference" if tick == "spike = input" else "fast"]
    stimulus = emu.Stimulus.from_raster(network, frames)
    first, second = (emu.Emulator(network, backend=each) for each in backends)
    for connection in network.connections:
        first.write(connection.name, "weight", 70000, connection.size // 2)
    written = first.to_network()
    assert written.connections[0].weight[network.connections[0].size // 2] == 70000
    head = first.run(2, stimulus.window(0, 2))
    second.restore(first.snapshot())
    tails = [each.run(8, stimulus.window(2, 10)).spikes().tolist() for each in (first, second)]
    assert tails[0] == tails[1]
    assert first.snapshot() == second.snapshot()
    assert head.spikes().tolist() + tails[0] == emu.run(written, 10, stimulus).spikes().tolist()


@pytest.mark.parametrize("name", ["network.json", "network.npz"])
def test_files_hold_only_the_kernel(tmp_path, name):
    network = layered(1, 1000)[0]
    network.save(tmp_path / name)
    assert emu.load(tmp_path / name) == network
    assert not any("pre" in each for each in network.to_dict()["connections"])


@pytest.mark.parametrize("profile", ["loihi1", "lava"])
def test_loihi_runs_the_compact_form_as_its_own_kernel_runs_the_lists(profile):
    rng = np.random.default_rng(2)
    kernel, matrix = 2 * rng.integers(-20, 30, (5, 2, 3, 3)), 2 * rng.integers(-20, 25, (6, 5 * 16))
    frames = rng.random((30, 2 * 8 * 8)) < 0.3

    def run(compact):
        groups = [
            loihi.Group(
                name=name,
                size=size,
                threshold_mantissa=rng.integers(99, 100, size) + np.arange(size),
            )
            for name, size in (("a", 5 * 16), ("b", 6))
        ]
        connections = [
            loihi.convolution("in", "a", kernel, (2, 8, 8), stride=2, padding=1, compact=compact),
            loihi.dense("a", "b", matrix, weight_exponent=-2, delay=3, compact=compact),
        ]
        inputs = [emu.Input(name="in", size=2 * 8 * 8)]
        network = loihi.Network(
            profile=profile, inputs=inputs, groups=groups, connections=connections
        )
        trace = emu.run(network, len(frames), frames, probes=["v"])
        return trace.spikes().tolist(), trace.state("a", "v").tolist()

    assert run(compact=True) == run(compact=False)
    assert {row[1] for row in run(compact=True)[0]} == {"a", "b"}


SHAPES = {"input_shape": [2, 4, 4], "kernel_shape": [3, 2, 2, 2]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "the field 'pre' is required"),
        ({"convolution": SHAPES, "pre": [0]}, "convolution replaces pre"),
        ({"convolution": SHAPES, "weight": [1, 2]}, "weight must be one value or a list of 24"),
        (
            {"convolution": SHAPES | {"stride": 2}},
            "is for a target of size 12, but 'a' has size 27",
        ),
        ({"convolution": SHAPES | {"stride": 0}}, "stride must be in 1.."),
        ({"convolution": SHAPES | {"groups": 2}}, "needs 4 input channels"),
        ({"convolution": SHAPES | {"dilation": 4}}, r"kernel at dilation \[4, 4\] is larger than"),
        ({"convolution": SHAPES | {"padding": 1 << 20}}, "an image may have at most"),
        ({"convolution": SHAPES | {"strides": 1}}, "did you mean 'stride'"),
        ({"convolution": SHAPES | {"input_shape": 32}}, "input_shape must be a list of 3 sizes"),
        ({"matrix": [27, 31]}, "the matrix is for a source of size 31, but 'in' has size 32"),
        ({"matrix": True}, r"matrix must be \[targets, sources\]"),
    ],
)
def test_a_wrong_form_is_refused(fields, message):
    content = {
        "chip": chip(1000),
        "inputs": [{"name": "in", "size": 32}],
        "groups": [{"name": "a", "size": 27}],
        "connections": [{"source": "in", "target": "a"} | fields],
    }
    with pytest.raises(emu.NetworkError, match=message):
        emu.load(content)
