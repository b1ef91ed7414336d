"""The plain synapses of a Loihi network, packed a word each and sorted by share and source."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from emu.core.columns import Array
from emu.kernels.simd import BLOCK, aligned_zeros
from emu.kernels.tables import RowSorter, pieces
from emu.loihi.learning.kernel import LARGEST_WEIGHT
from emu.loihi.learning.links import is_link
from emu.loihi.network import Connection, Network

_MANTISSA_BITS = 9
_WRAPPING_BITS = 16


class SynapseRows:
    def __init__(self, network: Network, row_bits: int, cell_bits: int, cuts: Array) -> None:
        self._network, self._row_bits, self._cell_bits = network, row_bits, cell_bits
        self._connections = [each for each in network.connections if not is_link(network, each)]
        blocks = -(-network.group_layout.total // BLOCK)
        self._first_input, self._shares = blocks * BLOCK, len(cuts) - 1
        self.sources = self._first_input + network.input_layout.total
        share_of_block = np.searchsorted(cuts[1:-1], np.arange(blocks), side="right")
        self._first_row_of_block = share_of_block * self.sources
        self._sorter = RowSorter(self.sources * self._shares, (k for *_, k in self._pieces()))
        self.starts = self._sorter.starts.astype(np.int32)

        # The formats decide the width, not the weights, so any later write fits too.
        exponent = max((each.weight_exponent for each in self._connections), default=0)
        weight_bits = min(_MANTISSA_BITS + max(exponent, 0), _WRAPPING_BITS)
        self.words = aligned_zeros(
            int(self.starts[-1]), np.int32 if cell_bits + weight_bits <= 32 else np.int64
        )
        for connection, piece, keys in self._pieces():
            stored = connection._stored_mantissas(network.profile, connection.weight[piece])
            self.words[self._sorter.places(keys)] = self._packed(connection, piece, stored)

    def write(self, connection: Connection, indices: Array, mantissas: Array) -> None:
        places = self._places[connection.name][indices]
        self.words[places] = self._packed(connection, indices, mantissas)

    @cached_property
    def _places(self) -> dict[str, Array]:
        """Where each synapse went. Only writes need it, and it is as large as the words."""
        self._sorter.rewind()
        places = {each.name: np.empty(each.size, np.int32) for each in self._connections}
        for connection, piece, keys in self._pieces():
            places[connection.name][piece] = self._sorter.places(keys)
        return places

    def _pieces(self) -> Iterator[tuple[Connection, slice, Array]]:
        groups, inputs = self._network.group_layout, self._network.input_layout
        for each in self._connections:
            inside = each.source in groups
            start = (
                groups.start(each.source)
                if inside
                else self._first_input + inputs.start(each.source)
            )
            for piece in pieces(each.size):
                keys = each.pre[piece].astype(np.int64) + start
                if self._shares > 1:
                    keys += self._first_row_of_block.take(
                        (each.post[piece] + groups.start(each.target)) // BLOCK
                    )
                yield each, piece, keys

    def _packed(self, connection: Connection, which: slice | Array, mantissas: Array) -> Array:
        weight, exponent = mantissas.astype(self.words.dtype), connection.weight_exponent
        weight = weight << exponent if exponent >= 0 else weight >> -exponent
        if self._network.profile == "loihi1":
            weight = np.maximum(weight, -LARGEST_WEIGHT)
        target = self._network.group_layout.start(connection.target) + connection.post[which]
        cell = connection.delay[which].astype(self.words.dtype) << self._row_bits | target
        return weight << self._cell_bits | cell
