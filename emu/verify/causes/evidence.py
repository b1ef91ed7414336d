"""What a hypothesis must reproduce: a network and stimulus, and what another side recorded."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from emu.core.chip import Chip
from emu.core.columns import Array
from emu.core.stimulus import Write, actions_of
from emu.host.formats import as_network
from emu.rules.cells import RangeError
from emu.trace.diff.comparison import VOLTAGES
from emu.trace.diff.frame import Frame, Scope
from emu.trace.diff.side import Side
from emu.trace.internal import header_of
from emu.trace.rows import Block, Rows
from emu.trace.stimulus import block_stimulus
from emu.trace.trace import Trace
from emu.verify.causes.functions import slots
from emu.verify.causes.neurons import Neurons
from emu.verify.playback import Player, Script

# Of a longer record, only the start is used.
_MOST_ROWS = 1 << 18


class Miss(NamedTuple):
    """A replay leaves the record in this tick; at the neuron with this flat address, if at one."""

    tick: int
    neuron: int | None = None


class Evidence:
    """The side `which` of a frame, as the record of what some device did with a script.

    Ticks are the script's, which are those of the side `clock`. A report adds `offset` to them.
    Neurons have flat addresses, and input lines follow them.
    """

    def __init__(self, script: Script, frame: Frame, clock: int, which: int) -> None:
        self.script, self.network, self._frame, self._which = script, script.network, frame, which
        self.neurons = Neurons(self.network)
        self.offset = clock * frame.scope.shift
        self.first = header_of(script.trace).first_tick
        # The first tick that is compared.
        self.start = max(frame.start - self.offset, self.first)
        self.skips_voltage = frame.scope.ignore_spike_voltage

    @classmethod
    def of(cls, emulator: Trace, device: Trace) -> "Evidence":
        """The emulator's trace gives the network and stimulus, and the device's the record."""
        frame = Frame(Side(emulator, "the emulator"), Side(device, "the device"), Scope())
        return cls(Script(as_network(emulator), emulator), frame, 0, 1)

    @cached_property
    def stop(self) -> int:
        return min(self._block.stop, self._stimulus.stop)

    @property
    def is_whole(self) -> bool:
        """Whether all the ticks that the frame compares are used."""
        return (self.start + self.offset, self.stop + self.offset) == (
            self._frame.start,
            self._frame.stop,
        )

    @cached_property
    def is_plain(self) -> bool:
        """Whether a `Bench` can run it all."""
        is_loaded = header_of(self.script.trace).start_state == "loaded"
        known = sum(len(rows) for own in self.state.values() for rows in own.values())
        return is_loaded and known == len(self._block.state) and self.neurons.is_plain

    @cached_property
    def observed(self) -> Array:
        """Whether each neuron's spikes are compared."""
        frame, groups = self._frame, self.network.group_layout
        mask = np.full(groups.total, frame.has_spikes)
        for name in groups.names if frame.compared is not None else ():
            if name in frame.header.groups:
                own = frame.compared[frame.header.groups.span(name)][: groups.size(name)]  # type: ignore[index]
                mask[groups.span(name)][: len(own)] &= own
        return mask

    @cached_property
    def is_foreign(self) -> bool:
        """Whether the record has spikes of neurons that the network lacks."""
        return bool((self._addresses(self._block.spikes) < 0).any())

    @cached_property
    def spikes(self) -> dict[int, dict[int, int]]:
        """The record's values, by neuron and tick."""
        found = defaultdict[int, dict[int, int]](dict)
        for tick, neuron, _, value in self._listed(self._block.spikes):
            found[neuron][tick] = value
        return found

    @cached_property
    def state(self) -> dict[int, dict[int, list[tuple[int, int, bool]]]]:
        """By neuron and tick: a slot, its value, and whether a spike excuses it."""
        found = defaultdict[int, dict[int, Any]](dict)
        for tick, neuron, name, value in self._listed(self._block.state):
            if neuron >= 0 and name in (places := slots(self.neurons.model(neuron))):
                row = places[name], value, self.skips_voltage and name in VOLTAGES
                found[neuron].setdefault(tick, []).append(row)
        return found

    @cached_property
    def inputs(self) -> dict[int, dict[int, list[int]]]:
        """The values of the rows, by line and tick."""
        found = defaultdict[int, dict[int, list[int]]](dict)
        given = block_stimulus(header_of(self.script.trace), self._stimulus, self.network)
        columns = given.tick + self.first, given.address + len(self.observed), given.value
        for tick, line, value in zip(*(each.tolist() for each in columns), strict=True):
            found[line].setdefault(tick, []).append(value)
        return found

    @cached_property
    def actions(self) -> list[tuple[int, Write | None]]:
        """The host's, in order, each with its tick. None is a reset."""
        given = block_stimulus(header_of(self.script.trace), self._stimulus, self.network)
        return [
            (a.tick + self.first, a if isinstance(a, Write) else None) for a in actions_of(given)
        ]

    def engine_miss(self, chip: Chip) -> Miss | None:
        """By a replay on `fast`. The chip may refuse the network or its input."""
        script = Script(self.network.on(chip), self.script.trace)
        player, groups = Player(script), self.network.group_layout
        for piece in script.pieces(self.stop):
            theirs = self._block.between(piece.start, piece.stop)
            try:
                block = player.play(piece, player.renumbered(theirs.state, self._frame.header))
            except RangeError as error:
                return Miss(error.tick)
            ours = block.spikes.between(self.start, self.stop)
            fired = ours.tick * groups.total + groups.offsets[ours.group] + ours.index
            seen = self.observed[fired % groups.total]
            recorded = theirs.spikes.tick * groups.total + self._addresses(theirs.spikes)
            pairs = np.r_[np.c_[fired, ours.value][seen], np.c_[recorded, theirs.spikes.value]]
            distinct, counts = np.unique(pairs, axis=0, return_counts=True)
            misses = [Miss(*divmod(int(key), groups.total)) for key in distinct[counts == 1, 0][:1]]
            for tick, neuron, name, _ in self._listed(
                theirs.state[theirs.state.value != block.state.value]
            ):
                if not (
                    self.skips_voltage
                    and name in VOLTAGES
                    and tick * groups.total + neuron in fired
                ):
                    misses.append(Miss(tick, neuron if neuron >= 0 else None))
                    break
            if misses:
                return min(misses, key=lambda each: each.tick)
        return None

    @cached_property
    def _block(self) -> Block:
        frame, by = self._frame, self.offset
        stop = max(min(frame.stop - by, self.script.trace.ticks), self.start)

        def blocks() -> Iterator[Block]:
            for each in frame.blocks(self._which, self.start + by, stop + by):
                spikes, state = (
                    evolve(r, tick=r.tick - by) for r in (frame.spikes(each), frame.state(each))
                )
                yield Block(each.start - by, each.stop - by, spikes, state=state)

        return _start_of(blocks())

    @cached_property
    def _stimulus(self) -> Block:
        pieces = self.script.pieces(self._block.stop)
        blocks = (Block(p.start, p.stop, inputs=p.inputs, actions=p.actions) for p in pieces)
        return _start_of(chain([Block(self.first, self.first)], blocks))

    def _addresses(self, rows: Rows) -> Array:
        """-1 for what is no neuron of the network."""
        groups, owners = self.network.group_layout, self._frame.header.owners
        starts = np.array([groups.start(name) if name in groups else 0 for name in owners])
        sizes = np.array([groups.size(name) if name in groups else 0 for name in owners])
        return np.where(rows.index < sizes[rows.group], starts[rows.group] + rows.index, -1)

    def _listed(self, rows: Rows) -> Iterator[tuple[int, int, str, int]]:
        names = map(self._frame.header.variable_names.__getitem__, rows.variable.tolist())
        return zip(
            rows.tick.tolist(),
            self._addresses(rows).tolist(),
            names,
            rows.value.tolist(),
            strict=True,
        )


def _start_of(blocks: Iterator[Block]) -> Block:
    kept, count = [], 0
    for block in blocks:
        kept.append(block)
        if (count := count + block.row_count) > _MOST_ROWS:
            break
    whole = Block.join(kept)
    ends = (int(rows.tick[_MOST_ROWS]) for rows in whole.tables if len(rows) > _MOST_ROWS)
    return whole.between(whole.start, min((whole.stop, *ends)))
