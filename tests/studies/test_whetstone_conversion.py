"""Converted networks on the emulator, against loops that share no code with them."""

import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu.studies import whetstone
from emu.studies.whetstone import Classifier, Convolution, Dense, Pooling, RealNetwork
from emu.studies.whetstone.classifier import decode
from tests.support import TRACES

FORMS = [{"version": 1}, {"version": 2}, {"version": 2, "pipelined": True}]


def plain(layer, values):
    """One layer on one image, as its definition reads."""
    if isinstance(layer, Dense):
        return layer.weights @ values.reshape(-1) + layer.bias >= 0.5
    channels, height, width = values.shape
    if isinstance(layer, Pooling):
        side = layer.side
        result = np.zeros((channels, height // side, width // side), bool)
        for c, y, x in np.ndindex(result.shape):
            result[c, y, x] = values[c, y * side : (y + 1) * side, x * side : (x + 1) * side].any()
        return result
    filters, _, rows, columns = layer.weights.shape
    sums = np.zeros((filters, height, width))
    for y, x, r, c in product(range(height), range(width), range(rows), range(columns)):
        v, u = y + r - rows // 2, x + c - columns // 2
        if 0 <= v < height and 0 <= u < width:
            sums[:, y, x] += layer.weights[:, :, r, c] @ values[:, v, u]
    return sums + layer.bias[:, None, None] >= 0.5


def plain_activity(classifier, image):
    values = [np.moveaxis(image, -1, 0)]
    for layer in classifier.layers:
        values.append(plain(layer, values[-1]))
    return values[1:]


def identity(channels):
    """A first layer that hands binary images on as they are."""
    return Convolution(np.eye(channels)[:, :, None, None], np.full(channels, -0.5))


def classifier_of(layers, shape):
    outputs = shape
    for layer in layers:
        outputs = layer._output_shape(outputs)
    return Classifier(layers, np.ones((1, np.prod(outputs))), shape)


@st.composite
def cases(draw, unit=1):
    """Weights and thresholds in multiples of `unit`; a blank image, a full one, and others."""
    random = np.random.default_rng(draw(st.integers(0, 1 << 30)))
    shape = now = tuple(draw(st.integers(1, most)) for most in (3, 7, 7))
    kinds = draw(st.lists(st.sampled_from("ccp"), min_size=1, max_size=4))
    first = draw(st.sampled_from("ic"))
    layers = []
    for kind in [first, *kinds, *"d" * draw(st.integers(0, 2))]:
        units = draw(st.integers(1, 3))
        bias = 0.5 - unit * random.integers(-3, 5, units)
        if kind == "i":
            layers.append(identity(now[0]))
        elif kind == "p":
            layers.append(Pooling(min(draw(st.integers(2, 3)), *now[1:])))
        elif kind == "c":
            sides = [draw(st.sampled_from([3, 1, 5, 7])) for _ in "yx"]
            layers.append(Convolution(unit * random.integers(-4, 5, (units, now[0], *sides)), bias))
        else:
            layers.append(Dense(unit * random.integers(-4, 5, (units, np.prod(now))), bias))
        now = layers[-1]._output_shape(now)
    density = np.array([0.5, 0, 1, 0.2])[:, None, None, None]
    return classifier_of(layers, shape), random.random((4, *shape[1:], shape[0])) < density


@given(cases(), st.sampled_from(["danna2", "risp"]))
def test_every_layer_of_both_versions_equals_direct_evaluation(case, chip):
    classifier, images = case
    expected = [plain_activity(classifier, image) for image in images]
    for form in FORMS:
        built = whetstone.convert(classifier, chip=chip, **form)
        trace = emu.run(built.network, inputs=built.supply.stimulus(built.network, images))
        for number, layer in enumerate(zip(*expected, strict=True)):
            counts = trace.raster(f"layer{number}").reshape(4, built.supply.ticks, -1).sum(axis=1)
            assert counts.tolist() == np.reshape(layer, (4, -1)).astype(int).tolist()
        assert np.array_equal(built.supply.outputs(trace), counts)


@given(cases(unit=1 / 8))
def test_the_real_architecture_matches_spike_for_spike(case):
    classifier, images = case
    expected = zip(*(plain_activity(classifier, image) for image in images), strict=True)
    layers = RealNetwork(classifier).activity(images), classifier.activity(images)
    for wanted, spiking, direct in zip(expected, *layers, strict=True):
        assert np.array_equal(spiking, wanted)
        assert np.array_equal(direct, wanted)


def worked_example():
    kernel = [[[[1, 0, 2], [-1, 4, 0], [3, 2, 4]]]]
    image = np.array([[[1, 1, 0, 1], [0, 1, 0, 0], [1, 0, 1, 1], [0, 0, 1, 0]]], bool)
    return classifier_of([identity(1), Convolution(kernel, [0.5 - 6])], (1, 4, 4)), image


def test_version_2_keeps_the_ticks_of_the_thesis_and_ends_at_rest():
    classifier, image = worked_example()
    built = whetstone.convert(classifier, version=2)
    chip = emu.Emulator(built.network)
    trace = chip.run(200, built.supply.stimulus(built.network, image))
    unforced = [tick for tick in trace.spikes("layer1_sums")["tick"] if tick % 2 == 0]
    assert unforced == [2, 12, 14, 18, 22, 24, 30]
    assert trace.spikes("layer1")["tick"].tolist() == [37] * 7
    assert trace.spikes()["tick"].max() <= 78
    assert not any(chip.read(group.name, "potential").any() for group in built.network.groups)
    assert built.neurons == 1 + 16 + 53


def test_version_2_gives_the_outputs_of_the_vector():
    case = json.loads((TRACES / "risp/whetstone_v2_convolution/conv.json").read_text())
    layer = Convolution(np.transpose(case["kernel"], (3, 2, 0, 1)), 0.5 - np.array(case["theta"]))
    built = whetstone.convert(classifier_of([identity(2), layer], (2, 4, 4)), version=2)
    outputs = built.run(case["images"]).outputs.reshape(2, 2, 4, 4)
    assert np.moveaxis(outputs, 1, -1).tolist() == case["outputs"]
    assert built.supply.ticks == case["latency"] + 1


def test_a_pipelined_convolution_starts_once_its_first_window_is_full():
    layer = Convolution(np.ones((1, 1, 3, 3)), [-0.5])
    classifier = classifier_of([identity(1), layer, layer], (1, 6, 5))
    ticks = [whetstone.convert(classifier, **form).supply.ticks - 1 for form in FORMS]
    assert ticks == [2, 2 * (2 * 30 + 5), 2 * (5 + 1) + 5 + 2 * 29 + 5]


def test_spikes_and_events_are_counted():
    """Two of three first units fire; their four synapses make one of two outputs fire."""
    layers = [Dense(np.eye(3), [-0.5] * 3), Dense([[1, 1, 1], [-1, -1, -1]], [-0.5] * 2)]
    classifier, image = Classifier(layers, np.eye(2), (3,)), [[1, 0, 1]]
    real, whole = RealNetwork(classifier).run(image), whetstone.convert(classifier).run(image)
    assert (real.labels.tolist(), real.spikes, real.events) == ([0], 3, 2 + 4)
    assert (whole.labels.tolist(), whole.spikes, whole.events) == ([0], 3 + 1, 2 + 4 + 1)


@pytest.mark.parametrize(("pixel", "fires"), [(84, False), (85, True)])
def test_a_byte_pixel_counts_in_255ths(pixel, fires):
    classifier = Classifier([Dense([[3]], [-0.5])], [[1]], (1,))
    for built in (whetstone.convert(classifier), RealNetwork(classifier)):
        assert built.run(np.uint8([[pixel]])).outputs.tolist() == [[fires]]


def test_each_unit_is_scaled_to_1023_and_its_threshold_rounded_up():
    layer = Dense([[0.5, -0.25], [0.1, 0.2], [0, 0]], [0.4, 2.5, 0.5])._quantised()
    assert layer.weights.tolist() == [[1023, -512], [51, 102], [0, 0]]
    assert layer._thresholds.tolist() == [205, -1023, 0]


def test_the_first_of_the_best_rows_of_the_key_wins():
    key = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [0, 1, 1, 0]])
    assert decode(np.array([[0, 0, 1, 1], [0, 0, 1, 0], [0] * 4]), key).tolist() == [
        1,
        1,
        0,
    ]


def test_a_key_is_disjoint_unless_asked():
    apart, shared = (whetstone.make_key(10, 4, overlap=overlap) for overlap in (False, True))
    assert apart.sum(axis=1).tolist() == shared.sum(axis=1).tolist() == [4] * 10
    assert apart.sum(axis=0).max() == 1 < shared.sum(axis=0).max()


def test_a_saved_network_and_supply_classify_on_their_own(tmp_path):
    classifier, image = worked_example()
    built = whetstone.convert(classifier)
    built.network.save(tmp_path / "n.json")
    built.supply.save(tmp_path / "s.json")
    network, supply = emu.load(tmp_path / "n.json"), whetstone.load_supply(tmp_path / "s.json")
    fired = supply.outputs(emu.run(network, inputs=supply.stimulus(network, image)))
    assert np.flatnonzero(fired).tolist() == [0, 5, 6, 8, 10, 11, 14]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Dense([[np.nan]], [0]), "weights must be finite numbers"),
        (lambda: Dense([[1, 2]], [0, 0]), r"bias must have the shape \(1,\), not \(2,\)"),
        (lambda: Classifier([Dense([[1]], [0])], [[1]], (2,)), "layer 0: it takes 1 values"),
        (lambda: Classifier([Dense([[1]], [0])], [[1, 0]], (1,)), "each of the 1 outputs, not 2"),
        (lambda: Classifier([Pooling()], [[1]], (1, 2, 2)), "the first layer must be Dense or"),
        (
            lambda: Classifier([Convolution(np.ones((1, 1, 2, 3)), [0])], [[1]], (1, 1, 1)),
            "layer 0: a filter's sides must be odd, not 2x3",
        ),
        (lambda: whetstone.make_key(2, -1), "per_class must be in 1"),
        (lambda: worked_example()[0].to_model(classes="ab"), "must name 1 answer, not 2"),
        (lambda: whetstone.convert(worked_example()[0], pipelined=True), "only version 2"),
        (
            lambda: whetstone.convert(worked_example()[0]).run(np.zeros((1, 4, 5))),
            r"images must have the shape \(samples, 4, 4, 1\), not \(1, 4, 5\)",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(emu.EmuError, match=message):
        make()
