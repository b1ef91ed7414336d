"""One MPI rank's compartments, with the synapses onto them. Every rank hears every spike."""

from typing import Any

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.engine import Events, Spikes
from emu.core.errors import DeviceError
from emu.core.part import detached
from emu.kernels.jit import announcing_compilation, kernel
from emu.kernels.simd import BLOCK
from emu.loihi.engine import Engine
from emu.loihi.kernel import ROW_BITS, SHARES, Chip, send
from emu.loihi.learning.kernel import Links, run_links
from emu.loihi.learning.links import is_link
from emu.loihi.network import MAX_DELAY_TICKS, SOMA, Connection, Network

_SYNAPTIC = ("weight", "w", "d", "t")


class Share:
    def __init__(self, network: Network, rank: int, ranks: int, threads: int | None) -> None:
        if network._circuit_reason:
            raise DeviceError(f"MPI cannot share out this network, since {network._circuit_reason}")
        self._rank, self._ranks = rank, ranks
        own = range(*_cuts(network, ranks)[rank : rank + 2].tolist())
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
                self.engine._tables.links.listed_at[places] = self._kept[name]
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


def _cuts(network: Network, ranks: int) -> Array:
    """The first block of each rank, and the end. No cut goes through a tree."""
    layout, parent = network.group_layout, network.column("parent")
    blocks, children = -(-layout.total // BLOCK), np.flatnonzero(parent != SOMA)
    parents = (parent + np.repeat(layout.offsets[:-1], layout.sizes))[children]
    opened, closed = (
        np.bincount(e // BLOCK + 1, minlength=blocks + 1) for e in (children, parents)
    )
    allowed = np.flatnonzero(np.cumsum(opened - closed) == 0)
    return allowed[np.searchsorted(allowed, blocks * np.arange(ranks + 1) // ranks)]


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
        send(chip, fired[start : start + counts[done]], 0, 0, chip.settings[SHARES], later)
        start += counts[done]


@kernel
def _run_links(
    arrays: tuple[Array, ...], links: Links, tick: int, fired: Array, lines: Array, values: Array
) -> None:
    chip = Chip(*arrays)
    run_links(links, (fired, lines, values), tick, chip.ring, chip.settings[ROW_BITS])
