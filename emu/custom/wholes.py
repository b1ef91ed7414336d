"""A circuit's convolutions, matrices and rounded sums, as the tables that the fast kernel reads."""

from collections import Counter
from typing import Any

import numpy as np

from emu.core.columns import Array, is_uniform
from emu.core.compact import COLUMNS, ROWS, Convolution
from emu.core.indexing import row_offsets
from emu.custom import whole_kernel as kernel
from emu.custom.circuit import WRAPPED_BITS, Circuit, Projection, Weights
from emu.custom.storage import Storage
from emu.custom.synapses import Synapses
from emu.custom.whole_kernel import LANES, TILE
from emu.kernels.simd import BLOCK, aligned_copy, aligned_zeros
from emu.kernels.tables import largest_magnitude

_LARGEST_HALF = (1 << 15) - 1
_NEVER = 1 << 62
# Costs, in vector products of the dense path: of a spike and of each of its vectors in the sparse
# path, and of a vector of sums in the dense one.
_SPIKE_COST, _VECTOR_COST, _SUM_COST = 20, 3.5, 4


def _filled_up(size: int, unit: int) -> int:
    return -(-size // unit) * unit


class Wholes:
    def __init__(self, circuit: Circuit, synapses: Synapses, weights: Weights) -> None:
        self._circuit, self._synapses, self._weights = circuit, synapses, weights
        network = circuit.network
        senders, self._groups = network.sender_layout, network.group_layout.places
        self._places = sorted(
            circuit.wholes, key=lambda p: senders.places[circuit.wholes[p].source]
        )
        self._records = np.zeros(len(self._places), kernel.WHOLE)
        self._tables = [np.zeros(LANES, np.int32)]
        self._sizes = Counter(tables=LANES)
        self._writers = Counter((each.target, each.port) for each in circuit.projections)
        self._most_spikes: dict[int, int] = {}
        for record, place in zip(self._records, self._places, strict=True):
            self._lay_out(record, place)
        largest = max(senders.size(name) for name in senders.names) + LANES
        owners = [senders.places[circuit.wholes[place].source] for place in self._places]
        self.arrays = kernel.Wholes(
            records=self._records,
            starts=row_offsets(np.array(owners), len(senders.names)),
            tables=np.concatenate(self._tables),
            weights=aligned_zeros(self._sizes["weights"] + LANES, np.int32),
            pairs=aligned_zeros(self._sizes["pairs"], np.int16),
            image=aligned_zeros(self._records["image"].max(), np.int16),
            scratch=aligned_zeros(self._records["folded"].max() + BLOCK, np.int32),
            ordinals=np.arange(LANES, dtype=np.int32),
            listed=np.zeros(largest, np.int32),
            payloads=np.zeros(largest, np.int32),
            tallies=np.zeros(synapses.storage.channels.max(), np.int32),
        )
        self._tables, self._dtype = [], None

    def hold(self, dtype: Any) -> None:
        """Give weights and sums the ring's type."""
        if dtype != self._dtype:
            arrays, self._dtype = self.arrays, dtype
            names = ("weights", "scratch", "ordinals", "payloads")
            self.arrays = arrays._replace(
                **{n: aligned_copy(getattr(arrays, n), dtype) for n in names}
            )
            for place in self._places:
                self.load_weights(place)

    def load_weights(self, place: int) -> None:
        each, record = self._circuit.wholes[place], self._records[self._places.index(place)]
        charges, weights = self._weights.charges(place), self.arrays.weights[record["weights"] :]
        if each.form is None:
            weights[: charges.size] = charges[np.argsort(self._stored(each), kind="stable")]
        elif record["kind"] == kernel.MATRIX:
            targets, sources = each.form.kernel_shape[:2]
            rows = weights[: sources * record["stride"]].reshape(sources, -1)
            by_target = self._arranged(each.target, charges.reshape(targets, sources))
            rows[:, :targets] = self._arranged(each.source, by_target.T)
        else:
            form = each.form
            taps = charges.reshape(form.groups, -1, *form.kernel_shape[1:])
            # By channel, row, column and filter.
            weights[: taps.size] = taps[..., _column_order(form)].transpose(0, 2, 3, 4, 1).ravel()
            if place in self._most_spikes:
                self._load_pairs(record, taps.astype(np.int64), self._most_spikes[place])

    def _load_pairs(self, record: Any, taps: Array, most_spikes: int) -> None:
        common = int(np.bitwise_or.reduce(taps, axis=None))
        record["shift"] = min((common & -common).bit_length() - 1, 31) if common else 0
        taps = taps >> record["shift"]
        fits = largest_magnitude([taps]) <= _LARGEST_HALF
        record["most_spikes"], record["largest_payload"] = (
            most_spikes if fits else _NEVER,
            _LARGEST_HALF,
        )
        if fits and self._dtype == np.int64:  # The sums of pairs have only 32 bits.
            reach = max(int(np.abs(taps).sum(axis=(2, 3, 4)).max()), 1)
            record["largest_payload"] = min(_LARGEST_HALF, ((1 << 31) - 1) // reach)
        groups, filters, depth, *window = taps.shape
        taps = np.pad(taps, [(0, 0), (0, -filters % LANES), (0, depth % 2), (0, 0), (0, 0)])
        # By chunk of filters, row, column, pair of channels, filter and channel.
        pairs = taps.reshape(groups, -1, LANES, -(-depth // 2), 2, *window)
        self.arrays.pairs[record["pairs"] :][: taps.size] = pairs.transpose(
            0, 1, 5, 6, 3, 2, 4
        ).ravel()

    def _arranged(self, sender: str, rows: Array) -> Array:
        """Rows for its members, in the order of its storage."""
        storage: Storage = self._synapses.storage
        return storage.arranged(self._groups[sender], rows) if sender in self._groups else rows

    def _stored(self, each: Projection) -> Array:
        if each.source not in self._groups:
            return each.pre
        return self._synapses.storage.stored(self._groups[each.source], each.pre)

    def _reserve(self, pool: str, size: int) -> int:
        start = self._sizes[pool]
        self._sizes[pool] += size if pool == "tables" else _filled_up(size, BLOCK)
        return start

    def _table(self, values: Array) -> int:
        self._tables.append(values.astype(np.int32).ravel())
        return self._reserve("tables", values.size)

    def _lay_out(self, record: Any, place: int) -> None:
        each = self._circuit.wholes[place]
        is_plain = (
            each.source in self._groups
            and not self._circuit.population(each.source).model.is_graded
        )
        form, record["graded"] = each.form, each.graded and not is_plain
        latency: Any
        if form is None:
            bundle, targets, latency = each.bundles()
            stored, sources = (
                self._stored(each),
                self._circuit.network.sender_layout.size(each.source),
            )
            record["kind"], record["weights"] = kernel.LIST, self._reserve("weights", stored.size)
            record["rows"] = self._table(row_offsets(stored, sources))
            record["codes"] = self._table(bundle[np.argsort(stored, kind="stable")])
            self._fold(record, each, targets, latency)
            return
        assert each.filter_latency is not None
        filters, latency = form.kernel_shape[0], each.filter_latency
        indices, pixels = np.arange(form.targets), form.targets // filters
        stored_order = self._arranged(each.target, indices)
        if form.is_matrix:
            record["kind"], record["stride"] = kernel.MATRIX, _filled_up(filters, LANES)
            record["weights"] = self._reserve("weights", record["stride"] * form.sources)
            targets = stored_order
        else:
            record["kind"], record["stride"] = (
                kernel.CONVOLUTION,
                each.weight.size // form.input_shape[0],
            )
            record["weights"] = self._reserve("weights", each.weight.size)
            self._lay_out_image(record, place, form, self._lay_out_runs(record, each.source, form))
            targets = indices.reshape(filters, pixels).T.ravel()
        # A sum can wrap where it lies only if nothing else adds to that cell.
        rounding, is_alone = each.rounding, self._writers[each.target, each.port] == 1
        in_place = rounding is None or (is_alone and not rounding.right and not rounding.left)
        if in_place and is_uniform(latency) and np.array_equal(targets, stored_order):
            record["cell"] = self._cells(each, indices[:1], latency[:1])[0]
            record["spare"] = WRAPPED_BITS - rounding.bits if rounding else 0
        else:
            self._fold(record, each, targets, latency[targets // pixels])

    def _cells(self, each: Projection, targets: Array, latency: Array) -> Array:
        cells = self._synapses.cell(self._groups[each.target], each.port, targets)
        return cells + latency.astype(np.int64) * self._synapses.row

    def _fold(self, record: Any, each: Projection, targets: Array, latency: Array) -> None:
        record["folded"] = targets.size
        record["fold_cells"] = self._table(self._cells(each, targets, latency))
        if each.rounding:
            record["fold_spare"] = 64 - each.rounding.bits
            record["right"], record["left"] = each.rounding[1:]

    def _by_source(self, source: str, *terms: Array) -> int:
        """A table with the sum of a term for each source's channel, row and column."""
        channel, row, column = (term.astype(np.int32) for term in terms)
        sums = channel[:, None, None] + row[:, None] + column
        return self._table(self._arranged(source, sums.ravel()))

    def _lay_out_runs(self, record: Any, source: str, form: Convolution) -> float:
        """For the sparse path. Returns the mean cost of a spike.

        `codes` gives a source's row, column and channel. A row has entries (cell, weight), and a
        column has runs (cell, weight, length). Their sums and the channel's are where a run starts.
        """
        (channels, height, width), (filters, depth, _, columns) = (
            form.input_shape,
            form.kernel_shape,
        )
        own = filters // form.groups
        column_shift = record["column_shift"] = (channels - 1).bit_length()
        row_shift = record["row_shift"] = column_shift + (width - 1).bit_length()
        terms = (
            np.arange(channels),
            np.arange(height) << row_shift,
            np.arange(width) << column_shift,
        )
        record["codes"] = self._by_source(source, *terms)
        record["channel_cells"] = self._table(np.arange(channels) // depth * own)

        tap, output, y = form.overlaps(ROWS)
        rows = np.c_[output * form.output_shape[2] * filters, tap * columns * own]
        first = self._table(rows[np.argsort(y, kind="stable")])
        record["rows"] = self._table(first + 2 * row_offsets(y, height))

        tap, output, x = form.overlaps(COLUMNS)
        order = np.argsort(x, kind="stable")
        x, cell, weight = (
            x[order],
            output[order] * filters,
            np.argsort(_column_order(form))[tap[order]] * own,
        )
        goes_on = np.zeros(x.size, np.bool_)
        goes_on[1:] = (np.diff(x) == 0) & (np.diff(cell) == own) & (np.diff(weight) == own)
        starts = np.flatnonzero(~goes_on)
        lengths = np.diff(starts, append=x.size) * own
        first = self._table(np.c_[cell[starts], weight[starts], lengths])
        record["columns"] = self._table(first + 3 * row_offsets(x[starts], width))
        return float(
            _SPIKE_COST + _VECTOR_COST * y.size / height * (-(-lengths // LANES)).sum() / width
        )

    def _lay_out_image(self, record: Any, place: int, form: Convolution, spike_cost: float) -> None:
        """For the dense path. The image has its padding, and whole pairs of channels innermost.

        `spots` are the sources' places there, `origins` those of the targets' windows, and
        `offsets` those of the pairs in a window. A chunk is (channel, first filter, filters).
        """
        (channels, *plane), (filters, depth, *window) = form.input_shape, form.kernel_shape
        own, even = filters // form.groups, _filled_up(depth, 2)
        pixel = even * form.groups
        row = pixel * (plane[1] + 2 * form.padding[1])
        size, pixels = row * (plane[0] + 2 * form.padding[0]), form.targets // filters
        steps, chunks = window[0] * window[1] * even // 2, form.groups * -(-own // LANES)
        cost = _filled_up(pixels, TILE) * chunks * (steps + _SUM_COST) + size // LANES
        record["most_spikes"] = _NEVER
        if cost >= spike_cost * form.sources or size >= 1 << 30:
            return
        self._most_spikes[place] = int(cost / spike_cost)

        def along(axis: int, counts: Any, step: Any, first: Any = (0, 0)) -> Array:
            return (first[axis] + np.arange(counts[axis]) * step[axis]) * (pixel if axis else row)

        group, channel = np.divmod(np.arange(channels), depth)
        places = (along(axis, plane, (1, 1), form.padding) for axis in (ROWS, COLUMNS))
        source = self._circuit.wholes[place].source
        record["spots"] = self._by_source(source, group * even + channel, *places)
        origins = np.add.outer(
            *(along(a, form.output_shape[1:], form.stride) for a in (ROWS, COLUMNS))
        )
        record["origins"] = self._table(np.pad(origins.ravel(), (0, TILE)))
        taps = np.add.outer(*(along(axis, window, form.dilation) for axis in (ROWS, COLUMNS)))
        record["offsets"] = self._table(np.add.outer(taps, np.arange(0, even, 2)))
        group, chunk = np.divmod(np.arange(chunks), chunks // form.groups)
        first = chunk * LANES
        record["chunks"] = self._table(np.c_[group * even, group * own + first, own - first])
        record["pairs"] = self._reserve("pairs", chunks * steps * kernel.HALVES)
        record["image"], record["pixels"], record["filters"] = size, pixels, filters
        record["steps"], record["chunk_count"] = steps, chunks


def _column_order(form: Convolution) -> Array:
    """The kernel's columns, such that those which one source meets lie as their targets do."""
    taps = np.arange(form.kernel_shape[3])
    return np.lexsort((-taps, taps * form.dilation[COLUMNS] % form.stride[COLUMNS]))
