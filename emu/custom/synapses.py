"""A circuit's synapses as the fast kernel reads them, and the spikes that are on their way."""

from typing import Any

import numpy as np

from emu.core.columns import Array, is_uniform
from emu.core.indexing import order_of, row_offsets
from emu.custom import kernel
from emu.custom.cascades import QUEUE_COLUMNS
from emu.custom.circuit import Circuit, Projection
from emu.custom.flight import Waiting
from emu.custom.storage import Storage
from emu.kernels.simd import BLOCK, aligned_zeros
from emu.rules.cells import MAX_QUEUED_SPIKES

_MOST_CELLS = 1 << 28
_MOST_RECORDS = 1 << 26


def padded(size: int) -> int:
    return -(-size // BLOCK) * BLOCK


def have_room(circuit: Circuit) -> bool:
    """Rings and buckets are as deep as the longest delay, for every neuron and synapse."""
    depth = circuit.longest_latency + 1
    cells = sum(padded(each.size) * (len(each.model.ports) + 1) for each in circuit.populations)
    links = sum(each.pre.size for each in circuit.lists if circuit.is_event(each))
    return depth <= 2 or (depth * cells <= _MOST_CELLS and depth * links <= _MOST_RECORDS)


class Synapses:
    """A row of the ring has each population's ports, then its arrivals if they are counted."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._groups = circuit, circuit.network.group_layout
        models = [each.model for each in circuit.populations]
        readers = [m for m in models if "arrivals" in m.reads and "event" not in m.rules]
        can_mark = circuit.largest_charge < 1 << 62 and not any(m.counts_arrivals for m in readers)
        self.mark = int(bool(readers) and can_mark)
        self.counted = [
            "event" in m.rules or ("arrivals" in m.reads and not self.mark) for m in models
        ]
        self.depth = circuit.longest_latency + 1
        self._ports = np.array([len(model.ports) for model in models])
        self.widths = np.array([padded(each.size) for each in circuit.populations])
        self.firsts = np.cumsum([0, *(self.widths * (self._ports + self.counted))])
        self.row = int(self.firsts[-1])
        self.first_buckets = np.cumsum([0, *self._ports])
        self.storage = Storage(circuit)
        self.ring = self._empty_ring(np.int32)
        self._lay_out()
        self.inputs = self._inputs()

    def _lay_out(self) -> None:
        circuit, places = self._circuit, self._groups.places
        senders = circuit.network.sender_layout.total

        def kind(each: Projection) -> Array | int:
            if circuit.is_event(each):
                return np.where(each.in_cascade, kernel.CASCADING, kernel.QUEUED)
            return kernel.WEIGHTED if each.graded else kernel.PLAIN

        kinds, source = circuit.by_synapse(kind), circuit.sources()
        group = circuit.by_synapse(lambda each: places[each.target])
        port, post, latency = (
            circuit.by_synapse(lambda each, name=name: getattr(each, name))  # type: ignore[misc]
            for name in ("port", "post", "latency")
        )
        charge = circuit.by_synapse(lambda each: each.charge(each.weight))
        cell = self.cell(group, port, post)
        count_cell = self.cell(group, self._ports[group], post)
        self._is_link = kinds >= kernel.QUEUED
        self._place = np.empty(kinds.size, np.int64)

        summed = np.flatnonzero(~self._is_link)
        # Where arrivals are counted, each synapse has a twin of weight 1.
        twins = summed[np.array(self.counted)[group[summed]]]
        rows = np.r_[2 * source[summed] + kinds[summed], 2 * source[twins] + kernel.PLAIN]
        order = np.arange(rows.size)[order_of(rows)]
        self.starts = row_offsets(rows, 2 * senders)
        cells = (
            np.r_[latency[summed], latency[twins]] * self.row
            + np.r_[cell[summed], count_cell[twins]]
        )
        self.cells = cells[order].astype(np.int32)
        self.charges = np.r_[charge[summed] << self.mark, np.ones_like(twins)][order]
        self._place[summed[order[order < summed.size]]] = np.flatnonzero(order < summed.size)

        rows = 2 * source + kinds - kernel.QUEUED
        self._linked = linked = np.flatnonzero(self._is_link)
        if linked.size:
            self._linked = linked = circuit.arrival_order(linked, rows)
        self._place[linked] = np.arange(linked.size)
        self.link_starts = row_offsets(rows[linked], 2 * senders)
        self.links = np.empty((linked.size, kernel.LINK_COLUMNS), np.int64)
        for column, values in {
            kernel.BUCKET: self.first_buckets[group[linked]] + port[linked],
            kernel.LATENCY: latency[linked],
            kernel.POST: post[linked],
            kernel.PORT: port[linked],
            kernel.WEIGHT: charge[linked],
            kernel.CELL: cell[linked],
            kernel.COUNT_CELL: count_cell[linked],
            kernel.SENDER: source[linked] * self.depth + latency[linked],
            kernel.COUNTS_VALUE: circuit.by_synapse(lambda each: each.graded)[linked],
        }.items():
            self.links[:, column] = values
        buckets = int(self.first_buckets[-1]) if any(self.counted) else 0
        self.bucket_starts = row_offsets(self.links[:, kernel.BUCKET], buckets)
        self.bucket_sizes = np.zeros((self.depth, buckets), np.int64)
        self.records = np.empty((self.depth, linked.size, 3), np.int64)
        self.cascades = np.isin(np.arange(len(places)), group[kinds == kernel.CASCADING])
        self.queue = np.empty(
            (MAX_QUEUED_SPIKES * int(self.cascades.any()), QUEUE_COLUMNS), np.int64
        )

    def _inputs(self) -> Array:
        layout = self._circuit.network.input_layout
        table = np.zeros((len(layout.names), kernel.INPUT_COLUMNS), np.int64)
        table[:, kernel.FIRST_LINE], table[:, kernel.STOP_LINE] = (
            layout.offsets[:-1],
            layout.offsets[1:],
        )
        for own in table:
            first, stop = 2 * (self._groups.total + own[[kernel.FIRST_LINE, kernel.STOP_LINE]])
            starts, links = self.starts[first : stop + 1], self.link_starts[[first, stop]]
            cells, charges = (each[starts[0] : starts[-1]] for each in (self.cells, self.charges))
            if cells.size or links[0] < links[1]:
                own[kernel.WAY] = kernel.BY_SYNAPSE
            is_plain = links[0] == links[1] and not self.mark and is_uniform(charges)
            one_each = (np.diff(starts).reshape(-1, 2) == (1, 0)).all()
            if (
                is_plain
                and one_each
                and (np.diff(cells) == 1).all()
                and cells[0] // self.row == cells[-1] // self.row
            ):
                own[kernel.WAY :] = kernel.STRAIGHT, cells[0], charges[0]
        return table

    def cell(self, group: Any, port: Any, index: Array) -> Array:
        return self.firsts[group] + port * self.widths[group] + self.storage.stored(group, index)

    def _empty_ring(self, dtype: type) -> Array:
        """A convolution's last vector may reach past the end, and leaves that as it is."""
        return aligned_zeros(self.depth * self.row + BLOCK, dtype)[:-BLOCK]

    def hold(self, dtype: type) -> None:
        """Give sums and charges a type that is wide enough."""
        if self.ring.dtype != dtype:
            held, self.ring = self.ring, self._empty_ring(dtype)
            self.ring[:] = held
        self.charges = self.charges.astype(dtype, copy=False)

    def write(self, synapses: Array, charges: Array) -> None:
        is_link, places = self._is_link[synapses], self._place[synapses]
        self.links[places[is_link], kernel.WEIGHT] = charges[is_link]
        self.charges[places[~is_link]] = charges[~is_link] << self.mark
        ways = self.inputs[:, kernel.WAY]
        ways[(ways == kernel.STRAIGHT) & bool(synapses.size)] = kernel.BY_SYNAPSE

    def clear(self) -> None:
        self.ring[:] = self.bucket_sizes[:] = 0

    def waiting(self, tick: int) -> Waiting:
        slot, cell = np.divmod(np.flatnonzero(self.ring), self.row)
        held, wait = self.ring[slot * self.row + cell].astype(np.int64), (slot - tick) % self.depth
        group = np.searchsorted(self.firsts, cell, side="right") - 1
        port, spot = np.divmod(cell - self.firsts[group], self.widths[group])
        index = self.storage.index(group, spot)
        is_sum = port < self._ports[group]
        site = self._circuit.site_starts[group] + port * np.array(self._groups.sizes)[group] + index
        sums = wait[is_sum], site[is_sum], held[is_sum] >> self.mark
        counts = wait, self._groups.offsets[group] + index, np.where(is_sum, self.mark, held)
        found = [np.zeros((0, 4), np.int64)]
        for due, bucket in np.argwhere(self.bucket_sizes):
            records = self.records[due, self.bucket_starts[bucket] :][
                : self.bucket_sizes[due, bucket]
            ]
            found.append(np.c_[np.full(len(records), (due - tick) % self.depth), records])
        event_wait, link, weight, value = np.concatenate(found).T
        events = event_wait, self._linked[link], weight, value
        return Waiting(sums, tuple(each[counts[2] != 0] for each in counts), events)

    def fill(self, tick: int, waiting: Waiting) -> None:
        """Into a cleared ring and cleared buckets."""
        wait, site, charge = waiting.sums
        group = np.searchsorted(self._circuit.site_starts, site, side="right") - 1
        sizes = np.array(self._groups.sizes)[group]
        cell = self.cell(group, *np.divmod(site - self._circuit.site_starts[group], sizes))
        self.ring[(tick + wait) % self.depth * self.row + cell] = charge << self.mark | self.mark
        wait, neuron, count = waiting.counts
        group, index = self._groups.split(neuron)
        cell = (tick + wait) % self.depth * self.row + self.cell(group, self._ports[group], index)
        is_counted = np.array(self.counted)[group]
        self.ring[cell[is_counted]] = count[is_counted]
        wait, synapse, weight, value = waiting.events
        if not synapse.size:
            return
        rank = np.empty(self._place.size, np.int64)
        rank[self._circuit.arrival_order(self._linked)] = np.arange(self._linked.size)
        for each in np.argsort(rank[synapse]):
            link, due = self._place[synapse[each]], (tick + wait[each]) % self.depth
            bucket = self.links[link, kernel.BUCKET]
            place = self.bucket_starts[bucket] + self.bucket_sizes[due, bucket]
            self.records[due, place] = link, weight[each], value[each]
            self.bucket_sizes[due, bucket] += 1
