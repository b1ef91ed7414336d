import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu import danna2, loihi

WEIGHTS = np.array([[2, 0, -4], [0, 6, 8]])


def matrix(connection, shape, field="weight"):
    result = np.zeros(shape, np.int64)
    np.add.at(result, (connection.post, connection.pre), getattr(connection, field))
    return result


def message(call, *arguments, **options):
    with pytest.raises(emu.NetworkError) as error:
        call(*arguments, **options)
    return str(error.value)


@pytest.mark.parametrize("chip", [loihi, danna2])
def test_dense_keeps_zeros_and_sparse_drops_them(chip):
    delays = np.array([[1, 2, 3], [4, 5, 6]])
    dense = chip.dense("a", "b", WEIGHTS, delay=delays)
    sparse = chip.sparse("a", "b", WEIGHTS.astype(float), delay=delays, name="few")
    assert (dense.size, sparse.size, sparse.name) == (6, 4, "few")
    assert matrix(dense, (2, 3)).tolist() == matrix(sparse, (2, 3)).tolist() == WEIGHTS.tolist()
    assert matrix(dense, (2, 3), "delay").tolist() == delays.tolist()
    assert matrix(sparse, (2, 3), "delay").tolist() == [[1, 0, 3], [0, 5, 6]]


@pytest.mark.parametrize("form", ["coo_array", "csr_matrix", "csc_array", "lil_array", "dok_array"])
def test_scipy_matrices_of_every_form(form):
    make = getattr(pytest.importorskip("scipy.sparse"), form)
    connection = danna2.sparse("a", "b", make(WEIGHTS), delay=make(np.abs(WEIGHTS)))
    assert matrix(connection, (2, 3)).tolist() == WEIGHTS.tolist()
    assert connection.delay.tolist() == [2, 4, 6, 8]


def test_repeated_scipy_entries_are_one_synapse():
    twice = pytest.importorskip("scipy.sparse").coo_array(([1, 2], ([1, 1], [0, 0])), shape=(2, 2))
    assert danna2.sparse("a", "b", twice).weight.tolist() == [3]
    assert twice.nnz == 2


def test_one_to_one_takes_its_size_from_a_part():
    connection = loihi.one_to_one(emu.Input(name="in", size=3), "b", 7)
    assert (connection.source, connection.sign_mode) == ("in", "excitatory")
    assert matrix(connection, (3, 3)).tolist() == (7 * np.eye(3)).tolist()
    assert "gives no size" in message(loihi.one_to_one, "a", "b", 7)


@given(st.data())
def test_convolution_equals_sliding_windows(data):
    groups, depth, each, rows, columns, down, across = (
        data.draw(st.integers(1, 3)) for _ in range(7)
    )
    top, left = data.draw(st.tuples(st.integers(0, 3), st.integers(0, 3)))
    shape = (groups * depth, data.draw(st.integers(3, 6)), data.draw(st.integers(3, 7)))
    random = np.random.default_rng(data.draw(st.integers(0, 9)))
    kernel = random.integers(-3, 4, (groups * each, depth, rows, columns))
    image = random.integers(-9, 10, shape)
    padded = np.pad(image, ((0, 0), (top, top), (left, left)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, (rows, columns), (1, 2))
    windows = windows[:, ::down, ::across]
    expected = np.array(
        [
            np.einsum("cyxij,cij->yx", windows[f // each * depth :][:depth], kernel[f])
            for f in range(len(kernel))
        ]
    )
    options = {"stride": (down, across), "padding": (top, left), "groups": groups}
    keep = data.draw(st.booleans())
    connection = danna2.convolution("a", "b", kernel, shape, keep_zeros=keep, **options)
    assert danna2.convolved_shape(kernel.shape, shape, **options) == expected.shape
    actual = matrix(connection, (expected.size, image.size)) @ image.ravel()
    assert actual.tolist() == expected.ravel().tolist()
    assert keep or connection.weight.all()


def test_a_built_network_computes_the_product():
    lines, sums = emu.Input(name="in", size=3), loihi.Group(name="a", size=2, threshold_mantissa=99)
    network = loihi.Network(
        inputs=[lines], groups=[sums], connections=[loihi.dense(lines, sums, WEIGHTS)]
    )
    chip = emu.Emulator(network)
    chip.step({"in": [1, 2]})
    chip.step()
    assert chip.read("a", "v").tolist() == [64 * -4, 64 * 14]


def test_nothing_is_rounded_silently():
    assert message(danna2.dense, "a", "b", [[1, 2.5]]) == (
        "weights[0, 1] must be a whole number, not 2.5"
    )
    assert "not nan" in message(danna2.sparse, "a", "b", [[np.nan]])
    assert message(loihi.dense, "a", "b", [[2], [-3]]) == (
        "weights[1, 0] must be a multiple of 2 in the 8-bit mixed format, not -3; "
        "a connection for each sign has a bit more"
    )
    assert "multiple of 4" in message(loihi.dense, "a", "b", [[2]], weight_bits=6)
    assert "weights[0, 0] must be in -256..255" in message(loihi.dense, "a", "b", [[65538]])


def test_shapes_are_checked():
    assert message(danna2.dense, emu.Input(name="in", size=2), "b", WEIGHTS) == (
        "the weights are for a source of size 3, but 'in' has size 2"
    )
    assert "(targets, sources), not (3,)" in message(danna2.dense, "a", "b", [1, 2, 3])
    assert "weights' shape (2, 3)" in message(danna2.dense, "a", "b", WEIGHTS, delay=[1, 2])
    assert "did you mean 'delay'" in message(danna2.dense, "a", "b", WEIGHTS, delays=1)
    kernel = np.ones((2, 1, 3, 3))
    assert "needs 1 input channels" in message(danna2.convolution, "a", "b", kernel, (2, 5, 5))
    assert "is larger than" in message(danna2.convolution, "a", "b", kernel, (1, 2, 5))
