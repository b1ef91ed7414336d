"""The part of two sides that a picture shows: their spikes and state near one tick and neuron."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.trace.diff.comparison import as_number
from emu.trace.diff.frame import Frame
from emu.trace.diff.matching import matches, spikes_at
from emu.trace.rows import Rows

BOTH, ONLY_A, ONLY_B, OTHER_VALUE = range(4)


@frozen
class Series:
    owner: str
    index: int
    variable: str


@frozen(eq=False)
class Excerpt:
    """The ticks `start..stop - 1` of the neurons at the flat addresses `band`.

    Each spike has a tick, an address and a mark: BOTH, ONLY_A, ONLY_B or OTHER_VALUE. `state`
    has the values by tick, for A and for B.
    """

    start: int
    stop: int
    band: range
    tick: Array
    address: Array
    mark: Array
    state: dict[Series, tuple[dict[int, float], dict[int, float]]]


def excerpt(
    frame: Frame,
    centre: int,
    *,
    reach: int,
    band: range,
    most_spikes: int,
    watched: Sequence[tuple[str, int]],
    state_reach: int,
) -> Excerpt:
    """The ticks within `reach` of the centre, or fewer, if they have too many spikes."""
    start, stop = max(frame.start, centre - reach), min(frame.stop, centre + reach + 1)
    spikes = np.zeros((3, 0), np.int64)
    state: dict[Series, tuple[dict[int, float], dict[int, float]]] = {}
    for pair in frame.pairs(start, stop):
        a, b = (_in_band(frame, frame.spikes(block), band) for block in pair)
        spikes = np.concatenate([spikes, _marked(frame, a, b)], axis=1)
        if spikes.shape[1] > most_spikes:
            distance = np.abs(spikes[0] - centre)
            kept = max(int(np.partition(distance, most_spikes)[most_spikes]) - 1, 0)
            spikes = spikes[:, distance <= kept]
            start, stop = max(start, centre - kept), min(stop, centre + kept + 1)
        for which, block in enumerate(pair):
            near = block.state.between(centre - state_reach, centre + state_reach + 1)
            for series, tick, value in _watched_values(frame, near, watched):
                state.setdefault(series, ({}, {}))[which][tick] = value
        if pair[0].stop >= stop:
            break
    tick, address, mark = spikes[:, (spikes[0] >= start) & (spikes[0] < stop)]
    return Excerpt(start, max(start, stop), band, tick, address, mark, state)


def band_around(address: int, total: int, width: int) -> range:
    first = max(0, min(address - width // 2, total - width))
    return range(first, min(total, first + width))


def _in_band(frame: Frame, spikes: Rows, band: range) -> Rows:
    addresses = frame.addresses(spikes)
    return spikes_at(spikes, np.flatnonzero((addresses >= band.start) & (addresses < band.stop)))


def _marked(frame: Frame, a: Rows, b: Rows) -> Array:
    in_a, in_b = matches(a.columns[:3], b.columns[:3])
    marks, extra = np.full(len(a), ONLY_A), b[np.delete(np.arange(len(b)), in_b)]
    marks[in_a] = np.where(a.value[in_a] == b.value[in_b], BOTH, OTHER_VALUE)
    both = Rows.join([a, extra])
    return np.stack([both.tick, frame.addresses(both), np.r_[marks, np.full(len(extra), ONLY_B)]])


def _watched_values(
    frame: Frame, rows: Rows, watched: Sequence[tuple[str, int]]
) -> list[tuple[Series, int, float]]:
    header, found = frame.header, []
    for owner, index in watched if len(rows) else ():
        own = rows[(rows.group == header.owner_places[owner]) & (rows.index == index)]
        for tick, code, value in zip(own.tick.tolist(), own.variable, own.value, strict=True):
            name = header.variable_names[code]
            found.append((Series(owner, index, name), tick, as_number(header, name, value)))
    return found
