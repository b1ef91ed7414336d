"""Rows are packed into one integer to be matched. Each width is tried around its limit."""

import itertools

import numpy as np
import pytest

from emu.core.layout import Layout
from emu.trace.diff.matching import matches, sorted_spikes, unmatched
from emu.trace.diff.pairing import Pairing
from emu.trace.digest import Digest
from emu.trace.rows import Rows

GROUPS, INDEX_BITS = 4, 20
WIDTHS = [29, 30, 31, 32, 33, 60, 61, 62, 63, 64, 65]


def spikes(rows):
    return Rows.of(*np.array(rows, np.int64).reshape(-1, 3).T)


def corners(bits):
    """Rows whose tick, group and index need so many bits together, with all of them set."""
    last = (1 << bits - 2 - INDEX_BITS) - 1
    return list(
        itertools.product((5, 5 + last // 2 + 1, 5 + last), (0, 3), (0, (1 << INDEX_BITS) - 1))
    )


@pytest.mark.parametrize("bits", WIDTHS)
def test_unmatched_spikes_at_each_width(bits):
    rows = corners(bits)
    a, b = rows[1:], rows[:-2]
    found = unmatched(spikes(a), spikes(b), GROUPS)
    assert (found.first, found.last_tick) == ((*rows[0], 1), rows[-1][0])
    assert found.counts.tolist() == [[0, 1], [0, 0], [0, 0], [2, 0]]


@pytest.mark.parametrize("bits", WIDTHS)
def test_sorting_at_each_width(bits):
    rows = corners(bits)[1:]  # The ticks must not all look alike.
    shuffled = sorted(rows, key=lambda row: (row[0], -row[1], -row[2]))
    assert np.stack(sorted_spikes(spikes(shuffled)).columns[:3], 1).tolist() == [*map(list, rows)]


@pytest.mark.parametrize("bits", WIDTHS)
def test_matches_at_each_width(bits):
    rows = corners(bits)
    a, b = rows[::2] + rows[-1:], rows[:0:-1]
    ours, theirs = matches(spikes(a).columns[:3], spikes(b).columns[:3])
    assert [*zip(ours, theirs, strict=True)] == [(n, b.index(r)) for n, r in enumerate(a) if r in b]


@pytest.mark.parametrize("index_bits", [25, 26, 27, 28])
def test_the_digest_sorts_names_at_each_width(index_bits):
    top = (1 << index_bits) - 1

    def digest(names):
        rows = sorted((t, names.index(n), i) for t in range(7) for n in "abc" for i in (t, top))
        made = Digest(Layout.of((name, top + 1) for name in names))
        made.add(spikes(rows))
        return made.finish(7)

    assert digest("cab") == digest("abc")


def most_pairs(a, b, tolerance):
    """By trying every way."""
    if not a:
        return 0
    near = [tick for tick in b if abs(tick - a[0]) <= tolerance]
    taken = (1 + most_pairs(a[1:], [t for t in b if t != tick], tolerance) for tick in near)
    return max([most_pairs(a[1:], b, tolerance), *taken])


@pytest.mark.parametrize("seed", range(40))
def test_a_tolerance_pairs_as_many_as_can_be_however_the_run_is_cut(seed):
    rng = np.random.default_rng(seed)
    tolerance, rasters = int(rng.integers(1, 4)), rng.random((2, 16, 2)) < 0.3
    a, b = (Rows.of(np.nonzero(r)[0], 0, np.nonzero(r)[1]) for r in rasters)
    pairing, cuts = Pairing(tolerance), sorted({0, *rng.integers(0, 16, 4).tolist(), 16})
    left = [pairing.add(a.between(*s), b.between(*s), s[1]) for s in itertools.pairwise(cuts)]
    left.append(pairing.finish())
    trains = (map(list, map(np.flatnonzero, rasters[:, :, neuron])) for neuron in (0, 1))
    pairs = sum(most_pairs(*each, tolerance) for each in trains)
    assert [sum(len(part[n]) for part in left) for n in (0, 1)] == [len(a) - pairs, len(b) - pairs]
    assert pairing.lags.total() == pairs
