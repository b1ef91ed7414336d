import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu import codes


def times(raster):
    return [np.flatnonzero(line).tolist() for line in raster.T]


def test_the_spike_times_of_each_code():
    assert times(codes.encode_burst([0, 3], 4)) == [[], [0, 1, 2]]
    assert times(codes.encode_counts([1, 2, 8], 8)) == [[3], [1, 5], list(range(8))]
    assert times(codes.encode_rate([[0.0], [0.26]], 8)) == [[], [1, 5]]
    assert times(codes.encode_latency([1, 0.75, 0.25, 0], 4)) == [[0], [1], [3], []]


@given(st.integers(1, 40), st.data())
def test_decoding_undoes_encoding(ticks, data):
    counts = np.array(data.draw(st.lists(st.integers(0, ticks), min_size=1)))
    for encode in (codes.encode_counts, codes.encode_burst):
        assert codes.decode_counts(encode(counts, ticks)).tolist() == counts.tolist()
    values = counts / ticks
    assert codes.decode_rate(codes.encode_rate(values, ticks)) == pytest.approx(values)
    assert codes.decode_latency(codes.encode_latency(values, ticks)) == pytest.approx(values)


def test_poisson_is_seeded_and_has_the_rate():
    first, again, other = (codes.encode_poisson([0, 0.3, 1], 10_000, seed=s) for s in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
    assert first.mean(axis=0).tolist() == [0, pytest.approx(0.3, abs=0.02), 1]


def test_windows_and_signs():
    raster = np.concatenate([codes.encode_burst(counts, 3) for counts in ([1, 2], [3, 0])])
    assert codes.decode_counts(raster, window=3).tolist() == [[1, 2], [3, 0]]
    assert codes.two_channels(np.array([3, -128], np.int8)).tolist() == [[3, 0], [0, 128]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: codes.encode_rate([0, 1.5], 4), "values[1] must be in 0..1, not 1.5"),
        (lambda: codes.encode_latency([np.nan], 4), "values[0] must be in 0..1, not nan"),
        (lambda: codes.encode_burst([5], 4), "counts[0] must be in 0..4, not 5"),
        (lambda: codes.encode_counts([0.5], 4), "counts[0] must be a whole number, not 0.5"),
        (lambda: codes.decode_rate([[2]]), "a raster must hold only 0 and 1"),
        (
            lambda: codes.decode_counts(np.ones((5, 1)), window=2),
            "window must divide the raster's 5 ticks, not be 2",
        ),
    ],
)
def test_nothing_is_clipped(call, message):
    with pytest.raises(emu.StimulusError) as error:
        call()
    assert str(error.value) == message
