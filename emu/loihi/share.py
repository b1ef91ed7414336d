"""One MPI rank's compartments, with the synapses onto them. Every rank hears every spike."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.engine import Events, Spikes
from emu.core.errors import DeviceError, NetworkError
from emu.core.indexing import joined
from emu.core.io.stored import Stored, Thinned, loaded
from emu.core.part import detached
from emu.kernels.jit import announcing_compilation, kernel
from emu.kernels.simd import BLOCK
from emu.kernels.tables import pieces
from emu.loihi.compartments import cuts
from emu.loihi.engine import Engine
from emu.loihi.kernel import ROW_BITS, SHARES, Chip, send
from emu.loihi.learning.kernel import Links, run_links
from emu.loihi.learning.links import is_link
from emu.loihi.network import MAX_DELAY_TICKS, Connection, Network

_SYNAPTIC = ("weight", "w", "d", "t")


def thinned(content: dict[str, Any], rank: int, ranks: int) -> Thinned:
    """With only the synapses onto this rank's compartments."""
    bare = Network.from_dict(loaded(content | {"connections": []}))
    low, high = (cuts(bare, ranks)[rank : rank + 2] * BLOCK).tolist()
    connections, listed_at = [], {}
    for each in content.get("connections", []):
        if not isinstance(post := each.get("post"), Stored):
            connections.append(each)
            continue
        span, masks = bare.group_layout.span(each["target"]), []
        for piece in pieces(post.size):
            # A target outside its group goes to some rank too, whose check then finds it.
            target = np.clip(post[piece].read() + np.int64(span.start), span.start, span.stop - 1)
            masks.append((piece, np.packbits((low <= target) & (target < high))))
        connections.append(_chosen(each, post.shape, masks))
        if each.get("learning"):
            places = (piece.start + np.flatnonzero(np.unpackbits(mask)) for piece, mask in masks)
            listed_at[each["name"]] = joined(list(places))
    return Thinned(loaded(content | {"connections": connections}), {"listed_at": listed_at})


def _chosen(value: Any, shape: tuple[int, ...], masks: list[tuple[slice, Array]]) -> Any:
    if isinstance(value, dict):
        return {key: _chosen(each, shape, masks) for key, each in value.items()}
    if not isinstance(value, Stored | list):
        return value
    if not isinstance(value, Stored) or value.shape != shape:
        raise NetworkError("the lists of a connection cannot be read side by side")
    parts = [value[:0].read()]
    for piece, mask in masks:
        values = value[piece].read()
        parts.append(values[np.unpackbits(mask, count=len(values)).view(np.bool_)])
    chosen = np.concatenate(parts)
    chosen.flags.writeable = False
    return chosen


class Share:
    def __init__(
        self,
        network: Network,
        rank: int,
        ranks: int,
        threads: int | None,
        listed_at: Mapping[str, Array] | None = None,
    ) -> None:
        """`listed_at` has the places in the file of the plastic synapses of a thinned network."""
        if network._circuit_reason:
            raise DeviceError(f"MPI cannot share out this network, since {network._circuit_reason}")
        self._rank, self._ranks = rank, ranks
        own = range(*cuts(network, ranks)[rank : rank + 2].tolist())
        self._addresses = range(own.start * BLOCK, own.stop * BLOCK)
        self._layouts = {name: each.layout for name, each in network.interface.variables.items()}
        self._groups = network.group_layout
        self._kept = {each.name: self._onto_own(each) for each in network.connections}
        # A link needs all of a tick's spikes at once, so it runs after the exchange, every tick.
        linked = any(is_link(network, each) for each in network.connections)
        inner = [e for e in network.connections if e.source in self._groups and e.size]
        shortest = min((int(e.delay.min()) for e in inner), default=MAX_DELAY_TICKS["lava"])
        self.window_ticks = 1 if linked else shortest + 1
        connections = [_restricted(each, self._kept[each.name]) for each in network.connections]
        groups = list(map(detached, network.groups))
        share = network.replace(groups=groups, connections=connections, origin=None)
        self.engine = Engine(share, threads=threads, own=own)
        self._links, self.engine._links = self.engine._links, None
        if self.engine._tables is not None:
            for name, places in self.engine._tables.places.items():
                kept = self._kept[name]
                kept = listed_at[name][kept] if listed_at and name in listed_at else kept
                self.engine._tables.links.listed_at[places] = kept
        self.engine._prepare()

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        return self.engine.advance(tick, ticks, inputs)

    def outgoing(self, counts: Array, fired: Array) -> list[Array]:
        return [np.concatenate([counts, fired], dtype=np.int32)] * self._ranks

    def receive(self, tick: int, ticks: int, incoming: list[Array], inputs: Events) -> None:
        arrays = self.engine._arrays
        with announcing_compilation("the Loihi kernels for MPI"):
            for rank, message in enumerate(incoming):
                if rank != self._rank:
                    _send_late(arrays, tick, message[:ticks], message[ticks:])
            if self._links is not None:
                fired = np.concatenate([message[ticks:] for message in incoming])
                _run_links(arrays, self._links, tick, fired, inputs.address, inputs.value)

    def locate(self, variable: str, addresses: Array) -> tuple[Array, Array]:
        layout = self._layouts[variable]
        if layout == self._groups:
            own = (self._addresses.start <= addresses) & (addresses < self._addresses.stop)
            return own, addresses[own]
        if variable not in _SYNAPTIC:  # Every rank keeps all the learning traces.
            return np.ones(len(addresses), np.bool_), addresses
        kept = np.concatenate([layout.start(name) + self._kept[name] for name in layout.names])
        own = np.isin(addresses, kept)
        return own, np.searchsorted(kept, addresses[own])

    def _onto_own(self, connection: Connection) -> Array:
        start, post = self._groups.start(connection.target), connection.post
        own = (post >= self._addresses.start - start) & (post < self._addresses.stop - start)
        return np.flatnonzero(own).astype(np.int32)


def _restricted(connection: Connection, kept: Array) -> Connection:
    def chosen(values: Any) -> Any:
        if np.ndim(values) and values.size and values.strides == (0,):
            return int(values[0])
        return values[kept] if np.ndim(values) else values

    fields = {name: chosen(getattr(connection, name)) for name in ("weight", "delay")}
    if connection.learning is not None:
        fields["learning"] = evolve(connection.learning, tag=chosen(connection.learning.tag))
    return evolve(connection, pre=connection.pre[kept], post=connection.post[kept], **fields)


@kernel
def _send_late(arrays: tuple[Array, ...], first_tick: int, counts: Array, fired: Array) -> None:
    """No window is longer than the shortest latency, so none of these spikes is overdue."""
    chip, start = Chip(*arrays), 0
    for done in range(counts.size):
        later = (first_tick + done + 1) << chip.settings[ROW_BITS]
        for share in range(chip.settings[SHARES]):
            send(chip, fired[start : start + counts[done]], 0, share, later)
        start += counts[done]


@kernel
def _run_links(
    arrays: tuple[Array, ...], links: Links, tick: int, fired: Array, lines: Array, values: Array
) -> None:
    chip = Chip(*arrays)
    run_links(links, (fired, lines, values), tick, chip.ring, chip.settings[ROW_BITS])
