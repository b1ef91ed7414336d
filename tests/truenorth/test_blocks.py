import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import emu
from emu import codes
from emu.truenorth import Block, MatrixVector, Splitter


def respond(block, ticks, inputs, output):
    circuit = block.build()
    assert emu.check(circuit.network).violations == ()
    return circuit.raster(emu.run(circuit.network, ticks, inputs, threads=1), output)


def product(block, x, ticks, output="y"):
    raster = codes.encode_burst(codes.two_channels(x), max(np.abs(x).max(), 1))
    positive, negative = codes.decode_counts(respond(block, ticks, {"x": raster}, output))
    return (positive - negative).tolist()


def relays(block, count):
    axons, neurons = block.crossbar([[1]], copies=count, weight_0=1)
    return axons[:, 0], neurons[:, 0]


SIZES = st.one_of(st.integers(1, 8), st.sampled_from([32, 33, 64, 65, 128, 129, 257, 300]))


@settings(max_examples=25)
@given(SIZES, SIZES, st.sampled_from([0, 1, 3, 15, 16, 255]), st.integers(1, 3), st.integers(0, 99))
@example(300, 270, 20, 2, 0)
@example(1, 8300, 15, 1, 0)  # More partial sums than an adder has axons.
def test_matrix_vector_equals_numpy(outputs, inputs, most, largest, seed):
    random = np.random.default_rng(seed)
    weights = random.integers(-most, most + 1, (outputs, inputs))
    # Sums come out in unary, so large ones would only take long.
    weights *= random.random(weights.shape) * inputs * most < 1000
    x = random.integers(-largest, largest + 1, inputs)
    block = MatrixVector(weights)
    assert product(block, x, block.ticks(largest)) == (weights @ x).tolist()


def test_the_worst_sum_is_out_within_the_stated_ticks():
    block = MatrixVector(np.full((1, 200), -3))
    assert product(block, np.full(200, 2), block.ticks(2)) == [-1200]
    with pytest.raises(emu.NetworkError, match="may reach 600,000, but a potential holds"):
        block.ticks(1000)


def test_a_divisor_keeps_whole_quotients():
    assert product(MatrixVector([[7, 2], [-7, 0]], divisor=4), np.array([3, 1]), 20) == [5, -5]


def test_blocks_compose_and_their_latencies_add():
    first, second = np.array([[1, -2], [3, 5], [0, 7]]), np.array([[2, -3, 1]] * 130)
    both = Block("both")
    one, two = both.add(MatrixVector(first)), both.add(MatrixVector(second))
    both.connect(both.input("x", 2, 2), one["x"])
    both.connect(one["y"], two["x"])
    both.output("y", two["y"])
    x = np.array([2, -1])
    assert product(both, x, 200) == (second @ first @ x).tolist()
    latency = MatrixVector(first).latency() + 1 + MatrixVector(second).latency()
    raster = respond(both, 9, [(0, "x", 0)], "y")
    assert both.latency("x", "y") == latency == np.argwhere(raster)[0, 0]


@pytest.mark.parametrize(("copies", "latency"), [(1, 0), (256, 0), (600, 1)])
def test_a_splitter_copies_each_line(copies, latency):
    block = Splitter(3, copies)
    raster = respond(block, 5, [(1, "in", 2)], "out")
    assert block.latency() == latency
    assert np.argwhere(raster).tolist() == [[1 + latency, copy, 2] for copy in range(copies)]


@given(st.sampled_from([1, 2, 257]), st.integers(0, 40), st.integers(0, 9))
@settings(max_examples=12)
def test_every_wire_takes_exactly_its_delay(fan_out, first_delay, seed):
    delays = np.random.default_rng(seed).integers(3, 50, fan_out)
    block = Block()
    (axon, neuron), (axons, neurons) = relays(block, 1), relays(block, fan_out)
    block.connect(block.input("in", 1), axon, delay=first_delay)
    block.connect(neuron, axons, delay=delays)
    block.output("out", neurons)
    ticks, pins = np.nonzero(respond(block, 95, [(0, "in", 0)], "out"))
    assert ticks[np.argsort(pins)].tolist() == (first_delay + delays).tolist()
    assert block.latency() == first_delay + delays.min()


def test_a_core_is_added_only_when_none_has_room():
    block = Block()
    for shape in ((200, 10), (100, 10), (56, 246), (3, 2)):
        block.crossbar(np.ones(shape))
    block.crossbar(np.ones((1, 100)), copies=5)
    assert [core.size for core in block.build().network.groups] == [256, 212, 200, 100]


def test_mistakes_are_named():
    def message(call, *arguments, **options):
        with pytest.raises(emu.NetworkError) as error:
            call(*arguments, **options)
        return str(error.value)

    block = Block("mine")
    axons, neurons = relays(block, 3)
    assert "must start at a neuron" in message(block.connect, axons, axons)
    assert "must end at an axon" in message(block.connect, neurons, neurons)
    assert "must broadcast" in message(block.connect, neurons[:2], axons)
    assert "at least 1 from a neuron" in message(block.connect, neurons, axons, delay=0)
    assert "not this block's" in message(block.connect, relays(Block(), 3)[1], axons)
    assert "did you mean 'leak'" in message(block.crossbar, [[1]], leek=1)
    assert "at most 256 x 256" in message(block.crossbar, np.ones((257, 1)))
    assert "did you mean 'out'" in message(block.add(Splitter(1, 2)).__getitem__, "outs")
    assert message(MatrixVector, [[1, -256]]) == "weights[0, 1] must be in -255..255, not -256"
    block.connect(neurons[0], axons[0])
    block.output("out", neurons)
    assert "pin 0 of the output 'out' also feeds an axon" in message(block.build)
    block.connect(neurons[0], axons[1])
    assert message(block.build) == (
        "block 'mine': neuron 0 of a crossbar of 'mine' feeds 2 axons, "
        "so its wires need a delay of at least 2 for splitters, not 1"
    )
