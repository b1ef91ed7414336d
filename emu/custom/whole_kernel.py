"""The fast kernel's part for convolutions, matrices and rounded sums: a circuit's wholes.

A convolution's target keeps its channels innermost, so a spike adds runs of adjacent weights to
adjacent cells. In a tick in which many sources fire, it is cheaper to write them into an image and
compute each target's sum, two 16-bit products at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.kernels.jit import inline, outline
from emu.kernels.simd import BLOCK, bits, cast, get, load, pair_products, put, store, where

LANES, HALVES = 16, 32  # Of 32 bits and of 16 bits.
TILE = 6  # The pixels whose sums stay in registers together. AVX2 has room for no more.
CONVOLUTION, MATRIX, LIST = range(3)

# Fields that name a table give its place in `tables`. wholes.py says what each table holds.
WHOLE = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("kind", "graded", "weights", "stride", "codes"),
            # Its sums go straight to the ring from `cell` on, wrapped by `spare` bits...
            *("cell", "spare"),
            # ... or `folded` of them go through the scratch, to be rounded and then placed.
            *("folded", "fold_cells", "fold_spare", "right", "left"),
            *("column_shift", "row_shift", "rows", "columns", "channel_cells"),
            # The dense path.
            *("most_spikes", "largest_payload", "pairs", "shift", "spots", "image"),
            *("origins", "pixels", "filters", "offsets", "steps", "chunks", "chunk_count"),
        )
    ]
)


class Wholes(NamedTuple):
    records: Array  # Of WHOLE, by sender.
    starts: Array  # By sender, into `records`. The senders are the groups, then the inputs.
    tables: Array
    weights: Array
    pairs: Array
    image: Array  # Zeros between two uses, as `scratch` is.
    scratch: Array
    ordinals: Array  # 0, 1, ... in the ring's type.
    listed: Array  # The spikes of one sender, by their places in its storage.
    payloads: Array
    tallies: Array


@inline
def add_lanes(sums: Array, cell: int, amount: Any, is_own: Any, spare: Any) -> None:
    old = load(sums, cell, LANES)
    store(sums, cell, where(is_own, (old + amount << spare) >> spare, old))


@inline
def spread(w: Wholes, whole: Any, count: int, sums: Array, first: int) -> None:
    tables, weights, ordinals = w.tables, w.weights, load(w.ordinals, 0, LANES)
    codes, rows, columns, graded = whole.codes, whole.rows, whole.columns, whole.graded
    column_shift, row_shift, spare = (
        whole.column_shift,
        whole.row_shift,
        cast(whole.spare, ordinals),
    )
    channel_cells, first_weight, stride = whole.channel_cells, whole.weights, whole.stride
    for spike in range(count):
        code = get(tables, codes + get(w.listed, spike))
        value = cast(get(w.payloads, spike) if graded else 1, ordinals)
        channel, y = code & (1 << column_shift) - 1, code >> row_shift
        x = (code & (1 << row_shift) - 1) >> column_shift
        cells, taps = first + get(tables, channel_cells + channel), first_weight + channel * stride
        first_row, stop_row = get(tables, rows + y), get(tables, rows + y + 1)
        run, stop_run = get(tables, columns + x), get(tables, columns + x + 1)
        while run < stop_run:
            cell, tap, left = (
                cells + get(tables, run),
                taps + get(tables, run + 1),
                get(tables, run + 2),
            )
            while left > 0:
                row, is_own = first_row, ordinals < left
                while row < stop_row:
                    amount = load(weights, tap + get(tables, row + 1), LANES) * value
                    add_lanes(sums, cell + get(tables, row), amount, is_own, spare)
                    row += 2
                cell, tap, left = cell + LANES, tap + LANES, left - LANES
            run += 3


@inline
def draw_image(w: Wholes, whole: Any, count: int) -> bool:
    """False if some payload is too large for the dense path."""
    spots, graded, largest = whole.spots, whole.graded, 0
    for spike in range(count):
        value = get(w.payloads, spike) if graded else 1
        put(w.image, get(w.tables, spots + get(w.listed, spike)), value)
        largest = max(largest, abs(value))
    return largest <= whole.largest_payload


@inline
def convolve(w: Wholes, whole: Any, sums: Array, first: int) -> None:
    tables, image, ordinals = w.tables, w.image, load(w.ordinals, 0, LANES)
    offsets, steps, filters, pixels = whole.offsets, whole.steps, whole.filters, whole.pixels
    spare, shift = cast(whole.spare, ordinals), cast(whole.shift, ordinals)
    for pixel in range(0, pixels, TILE):
        pairs, origin = whole.pairs, whole.origins + pixel
        for chunk in range(whole.chunks, whole.chunks + 3 * whole.chunk_count, 3):
            channel = get(tables, chunk)
            p0, p1 = channel + get(tables, origin), channel + get(tables, origin + 1)
            p2, p3 = channel + get(tables, origin + 2), channel + get(tables, origin + 3)
            p4, p5 = channel + get(tables, origin + 4), channel + get(tables, origin + 5)
            s0 = s1 = s2 = s3 = s4 = s5 = load(tables, 0, LANES) & 0
            for step in range(offsets, offsets + steps):
                taps, window = load(w.pairs, pairs, HALVES), get(tables, step)
                s0 += pair_products(image, window + p0, taps)
                s1 += pair_products(image, window + p1, taps)
                s2 += pair_products(image, window + p2, taps)
                s3 += pair_products(image, window + p3, taps)
                s4 += pair_products(image, window + p4, taps)
                s5 += pair_products(image, window + p5, taps)
                pairs += HALVES
            cell = first + pixel * filters + get(tables, chunk + 1)
            is_own = ordinals < get(tables, chunk + 2)
            for place, total in enumerate((s0, s1, s2, s3, s4, s5)):
                if pixel + place < pixels:
                    amount = cast(total, ordinals) << shift
                    add_lanes(sums, cell + place * filters, amount, is_own, spare)


@inline
def add_rows(w: Wholes, whole: Any, count: int, sums: Array, first: int) -> None:
    """A matrix's sums stay in registers while the spikes go by, however many there are."""
    weights, stride, graded, spare = w.weights, whole.stride, whole.graded, whole.spare
    in_blocks = stride & -BLOCK
    for column in range(0, in_blocks, BLOCK):
        block, start = load(sums, first + column, BLOCK), whole.weights + column
        for spike in range(count):
            value = get(w.payloads, spike) if graded else 1
            block += load(weights, start + get(w.listed, spike) * stride, BLOCK) * value
        store(sums, first + column, (block << spare) >> spare)
    for column in range(in_blocks, stride, LANES):
        rest, start = load(sums, first + column, LANES), whole.weights + column
        for spike in range(count):
            value = get(w.payloads, spike) if graded else 1
            rest += load(weights, start + get(w.listed, spike) * stride, LANES) * value
        store(sums, first + column, (rest << spare) >> spare)


@inline
def add_listed(w: Wholes, whole: Any, count: int, sums: Array) -> None:
    for spike in range(count):
        row, value = (
            whole.rows + get(w.listed, spike),
            get(w.payloads, spike) if whole.graded else 1,
        )
        for synapse in range(get(w.tables, row), get(w.tables, row + 1)):
            bundle = get(w.tables, whole.codes + synapse)
            put(sums, bundle, get(sums, bundle) + get(w.weights, whole.weights + synapse) * value)


@inline
def fold(w: Wholes, whole: Any, ring: Array, now: int) -> None:
    spare, right, left = whole.fold_spare, whole.right, whole.left
    for first in range(0, whole.folded, LANES):
        sums = load(w.scratch, first, LANES)
        if not bits(sums != 0):
            continue
        for place in range(first, min(first + LANES, whole.folded)):
            cell = now + get(w.tables, whole.fold_cells + place)
            cell = cell - ring.size if cell >= ring.size else cell
            amount = (get(w.scratch, place) << spare) >> spare >> right << left
            put(ring, cell, get(ring, cell) + amount)
        store(w.scratch, first, sums & 0)


@outline
def send_wholes(w: Wholes, sender: int, count: int, ring: Array, now: int) -> None:
    """Send the first `count` spikes of `listed`."""
    for place in range(get(w.starts, sender), get(w.starts, sender + 1)):
        whole = w.records[place]
        sums, first = ring, now + whole.cell
        first = first - ring.size if first >= ring.size else first
        if whole.folded:
            sums, first = w.scratch, 0
        if whole.kind == MATRIX:
            add_rows(w, whole, count, sums, first)
        elif whole.kind == LIST:
            add_listed(w, whole, count, sums)
        else:
            is_busy = count > whole.most_spikes
            if is_busy and draw_image(w, whole, count):
                convolve(w, whole, sums, first)
            else:
                spread(w, whole, count, sums, first)
            for spot in range(whole.image if is_busy else 0):
                put(w.image, spot, 0)
        fold(w, whole, ring, now)


@inline
def sort_by_channel(
    w: Wholes, count: int, shape: tuple[int, int, int], values: Array, fired: Array, first: int
) -> None:
    """From the order of the storage to the order of the network, in `fired` from `first` on.

    `shape` is the group's first address, its channels and its pixels.
    """
    (start, channels, pixels), tallies = shape, w.tallies
    # A product and a shift divide any neuron's index exactly, and sooner than a division does.
    shift = 26
    while 1 << shift - 26 < channels:
        shift += 1
    inverse = ((1 << shift) + channels - 1) // channels
    for channel in range(channels):
        put(tallies, channel, 0)
    for spike in range(count):
        spot = get(w.listed, spike)
        channel = spot - (spot * inverse >> shift) * channels
        put(tallies, channel, get(tallies, channel) + 1)
    for channel in range(channels):
        tally = get(tallies, channel)
        put(tallies, channel, first)
        first += tally
    for spike in range(count):
        spot = get(w.listed, spike)
        pixel = spot * inverse >> shift
        channel = spot - pixel * channels
        place = get(tallies, channel)
        put(tallies, channel, place + 1)
        put(fired, place, start + channel * pixels + pixel)
        if values.size:
            put(values, place, get(w.payloads, spike))
