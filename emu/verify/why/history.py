"""What a replay shows of a few neurons and synapses: their values, their spikes, and the host."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import sum_repeats
from emu.core.variables import Role
from emu.trace.diff.comparison import as_number
from emu.trace.diff.matching import matches
from emu.trace.rows import NO_VARIABLE, Block, Rows
from emu.verify.playback import Player, Script


class Wish(NamedTuple):
    """Values to read at the ends of ticks; one index, or one for each tick."""

    owner: str
    variable: str
    ticks: Array
    indices: Any


def senders_of(neurons: Iterable[tuple[str, Any]]) -> dict[str, Array]:
    senders: dict[str, Array] = {}
    for name, indices in neurons:
        senders[name] = np.union1d(senders.get(name, indices), indices)
    return senders


class History:
    """A script, run up to `stop`. It keeps the spikes of `senders` from the tick `since`."""

    def __init__(
        self,
        script: Script,
        since: int,
        stop: int,
        wishes: Sequence[Wish],
        senders: Mapping[str, Array],
    ) -> None:
        player = Player(script)
        self.network, self.header = script.network, player.header
        self.start = player.header.first_tick
        wanted = Rows.join([self._rows(wish) for wish in wishes]).sorted()
        heard = Rows.join(
            [Rows.of(0 * own, self.header.owner_places[name], own) for name, own in senders.items()]
        )
        blocks, resets = [], [np.zeros(0, np.int64)]
        for piece in script.pieces(stop):
            # The state in which a run starts is that at the end of the tick before it.
            first = piece.start - (piece.start == self.start)
            block = player.play(piece, wanted.between(first, piece.stop))
            resets.append(block.actions.tick[block.actions.variable == NO_VARIABLE])
            recent = block.between(since, stop)
            spikes, inputs = (
                rows[matches(rows.columns[1:3], heard.columns[1:3])[0]]
                for rows in (recent.spikes, recent.inputs)
            )
            if recent.stop > recent.start or len(block.state):
                blocks.append(
                    Block(block.start, block.stop, spikes, inputs, block.state, recent.actions)
                )
        self._kept = Block.join(blocks)
        self.resets = np.concatenate(resets)
        self._tables: dict[tuple[str, str], Rows] = {}

    def after(self, owner: str, variable: str, tick: int, index: int) -> Any:
        """A value at the end of a tick."""
        (value,) = self.all_after(owner, variable, np.array([tick]), np.array([index]))
        return as_number(self.header, variable, value)

    def before(self, owner: str, variable: str, tick: int, index: int) -> Any:
        """A value as the tick found it, after the host's writes and resets."""
        value, found = (
            self.after(owner, variable, tick - 1, index),
            self.network.interface.variables[variable],
        )
        for action in self.actions(tick, owner, index):
            if action is None and found.role is Role.STATE:
                value = as_number(self.header, variable, _first(found.first_values(owner), index))
            elif action is not None and action[0] == variable:
                value = action[1]
        return value

    def all_after(self, owner: str, variable: str, ticks: Array, indices: Array) -> Array:
        if (owner, variable) not in self._tables:
            state, code = self._kept.state, self.header.variable_names.index(variable)
            own = (state.group == self.header.owner_places[owner]) & (state.variable == code)
            self._tables[owner, variable] = state[own]
        table = self._tables[owner, variable]
        found, places = matches((ticks, indices), (table.tick, table.index))
        if len(found) < len(ticks):
            raise LookupError(f"{owner}.{variable} was not read")
        return table.value[places]

    def all_before(self, owner: str, variable: str, ticks: Array, indices: Array) -> list[Any]:
        held = self.all_after(owner, variable, ticks - 1, indices)
        values = [as_number(self.header, variable, value) for value in held]
        for row in np.flatnonzero(np.isin(ticks, self._kept.actions.tick)):
            values[row] = self.before(owner, variable, int(ticks[row]), int(indices[row]))
        return values

    def sent(self, sender: str, ticks: Array, indices: Array) -> tuple[Array, Array]:
        """Which of these ticks and indices had a spike of a group or input, and its value."""
        rows = self._kept.inputs if sender in self.header.inputs else self._kept.spikes
        rows = rows[rows.group == self.header.owner_places[sender]]
        tick, index, value = sum_repeats(rows.tick, rows.index, rows.value)
        found, places = matches((ticks, indices), (tick, index))
        return found, value[places]

    def spike(self, sender: str, tick: int, index: int) -> int:
        """Its value, or 0."""
        return int(self.sent(sender, np.array([tick]), np.array([index]))[1].sum())

    def actions(self, tick: int, owner: str, index: int) -> list[tuple[str, Any] | None]:
        """Before a tick, in order: None for a reset, and (variable, value) for a write here."""
        rows, header = self._kept.actions.between(tick, tick + 1), self.header
        here = (rows.group == header.owner_places[owner]) & (rows.index == index)
        rows = rows[here | (rows.variable == NO_VARIABLE)]
        names = [header.variable_names[code] for code in rows.variable]
        return [
            (name, as_number(header, name, value)) if name else None
            for name, value in zip(names, rows.value, strict=True)
        ]

    def _rows(self, wish: Wish) -> Rows:
        indices = np.broadcast_to(wish.indices, wish.ticks.shape)
        tick, index, _ = sum_repeats(wish.ticks, indices, indices)
        code = self.header.variable_names.index(wish.variable)
        return Rows.of(tick, self.header.owner_places[wish.owner], index, code)


def _first(values: Any, index: int) -> Any:
    return values[index] if np.ndim(values) else values
