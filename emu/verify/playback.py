"""Running a recorded stimulus again, block by block."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array
from emu.core.errors import TraceError, at, show
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Stimulus, given_events, merged_events
from emu.host.access import Probes, find_variable
from emu.host.driver import Driver
from emu.host.formats import as_network
from emu.host.recorder import Recorder
from emu.host.snapshot import snapshot_from
from emu.trace.diff.matching import matches
from emu.trace.diff.side import Side
from emu.trace.header import OUR_NAME, PRODUCER, Header
from emu.trace.internal import (
    attachment_of,
    attachments_of,
    blocks_of,
    header_of,
    label_of,
    trace_of,
)
from emu.trace.rows import Block, Rows
from emu.trace.stimulus import block_stimulus, stimulus_block
from emu.trace.trace import Trace
from emu.trace.writer import Attachments

# Bounds the spikes of one piece of a run, however busy the network is.
_PIECE_UPDATES = 1 << 23
_MOST_KEPT_ROWS = 1 << 20


@frozen(eq=False)
class Script:
    """All that decides a run: a network, and a trace with its inputs, actions and first state."""

    network: Network
    trace: Trace

    def __attrs_post_init__(self) -> None:
        header, label = header_of(self.trace), label_of(self.trace)
        if not header.has_stimulus:
            raise TraceError(f"{label}: it records no inputs; give them with --input")
        if header.start_state == "unknown":
            raise TraceError(
                f"{label}: it starts at tick {header.first_tick} in a state that it does not "
                "record; record from tick 0, or from the restore of a snapshot"
            )

    def pieces(self, stop: int) -> Iterator[Block]:
        longest = max(1, _PIECE_UPDATES // self.network.group_layout.total)
        for block in blocks_of(self.trace):
            for start in range(block.start, min(block.stop, stop), longest):
                yield block.between(start, min(start + longest, stop))
            if block.stop >= stop:
                return


class Player:
    """An emulator at the start of a script. What it returns is in the numbers of `header`."""

    def __init__(self, script: Script, backend: str = "fast") -> None:
        network, recorded = script.network, header_of(script.trace)
        self._script, self._driver = script, Driver(network, backend, None)
        if recorded.start_state == "snapshot":
            with at(label_of(script.trace)):
                snapshot = snapshot_from(attachment_of(script.trace, "snapshot"))
                if snapshot.tick != recorded.first_tick:
                    raise TraceError(
                        f"its snapshot must be of tick {recorded.first_tick}, "
                        f"not {show(snapshot.tick)}"
                    )
                self._driver.restore(snapshot)
        self._driver.tick, self.snapshot = recorded.first_tick, self._driver.restored
        self.header = Header.of(network, first_tick=recorded.first_tick)
        self._blocks: list[Block] = []
        self._recorder = Recorder(network, self.header, Probes((), {}), self)
        self._driver.recorders.append(self._recorder)

    def add(self, block: Block) -> None:
        self._blocks.append(block)

    def play(self, piece: Block, wanted: Rows) -> Block:
        """Run the script's next piece, and read the `wanted` state rows, each at its tick's end."""
        driver, script = self._driver, self._script
        with at(label_of(script.trace)):
            stimulus = block_stimulus(header_of(script.trace), piece, script.network)
            waiting = driver.gate.checked_actions(piece.start, piece.stop - piece.start, stimulus)[
                ::-1
            ]
        given, merged = (
            given_events(stimulus).later(piece.start),
            merged_events(stimulus).later(piece.start),
        )
        values = np.zeros(len(wanted), np.int64)
        reads = self._reads(wanted)
        for stop in sorted({piece.stop, *(action.tick for action in waiting), *reads}):
            while driver.tick < stop:
                ends = driver.tick, stop
                driver.advance(stop - driver.tick, given.between(*ends), merged.between(*ends))
            for name, rows, addresses in reads.get(stop, ()):
                values[rows] = driver.engine.read(name, addresses)
            while waiting and waiting[-1].tick == stop:
                driver.act(waiting.pop())
        self._recorder.flush()
        played, self._blocks = Block.join(self._blocks), []
        return evolve(played, state=evolve(wanted, value=values))

    def renumbered(self, state: Rows, recorded: Header) -> Rows:
        """Another trace's state rows in our numbers; they must name what the network has."""
        if not len(state):
            return state
        width, network = len(recorded.variable_names), self._script.network
        codes = state.group.astype(np.int64) * width + state.variable
        largest = np.full(codes.max() + 1, -1, np.int32)
        np.maximum.at(largest, codes, state.index)
        owners, variables = np.zeros((2, len(largest)), np.int32)
        for code in np.flatnonzero(largest >= 0):
            owner, name = recorded.owners[code // width], recorded.variable_names[code % width]
            variable = find_variable(network, owner, name)
            if largest[code] >= (size := variable.layout.size(owner)):
                raise TraceError(
                    f"the index of {show(f'{owner}.{name}')} must be in 0..{size - 1}, "
                    f"not {largest[code]}"
                )
            owners[code] = self.header.owner_places[owner]
            variables[code] = self.header.variable_names.index(variable.name)
        return Rows.of(state.tick, owners[codes], state.index, variables[codes], state.value)

    def _reads(self, wanted: Rows) -> dict[int, list[tuple[str, Array, Array]]]:
        """By the tick before which they are due: a variable, rows of `wanted`, and addresses."""
        reads: dict[int, list[tuple[str, Array, Array]]] = {}
        for code in np.flatnonzero(np.bincount(wanted.variable)):
            name, rows = self.header.variable_names[code], np.flatnonzero(wanted.variable == code)
            layout = self._script.network.interface.variables[name].layout
            starts = np.zeros(len(self.header.owners), np.int64)
            starts[[self.header.owner_places[owner] for owner in layout.names]] = layout.offsets[
                :-1
            ]
            ticks, addresses = wanted.tick[rows], starts[wanted.group[rows]] + wanted.index[rows]
            firsts = np.flatnonzero(np.r_[True, ticks[1:] != ticks[:-1]]).tolist()
            for first, stop in zip(firsts, [*firsts[1:], len(rows)], strict=True):
                read = name, rows[first:stop], addresses[first:stop]
                reads.setdefault(int(ticks[first]) + 1, []).append(read)
        return reads


def replayed(
    script: Script, recorded: Trace, backend: str, progress: Callable[[int], object]
) -> Trace:
    """The run of a script, with the state rows that `recorded` has. It runs as it is read.

    A short run is kept, so that an explanation need not run it again.
    """
    network, first = script.network, header_of(script.trace).first_tick
    kept: list[Block] = []

    def run() -> Iterator[Block]:
        player, blocks, rows = Player(script, backend), [], 0
        state = None if recorded is script.trace else _state_of(recorded)
        for piece in script.pieces(script.trace.ticks):
            wanted = piece.state if state is None else state(piece.start, piece.stop)
            with at(label_of(recorded)):
                block = player.play(piece, player.renumbered(wanted, header_of(recorded)))
            rows += block.row_count + 1
            blocks.append(block)
            if rows > _MOST_KEPT_ROWS:
                blocks.clear()
            if block.stop == script.trace.ticks:
                kept[:] = blocks
            progress(block.stop - first)
            yield block

    header = Header.of(
        network,
        producer=f"{PRODUCER}, {backend}",
        first_tick=first,
        start_state=header_of(script.trace).start_state,
    )
    attachments: Attachments = {
        **attachments_of(script.trace),
        "network": partial(network.to_dict, arrays=True),
    }
    return Trace(
        header, blocks=lambda: kept or run(), ticks=script.trace.ticks, attachments=attachments
    )


def with_listed_state(side: Side, log: Side, shift: int) -> Side:
    """A run of ours, with the variables that a log lists and that it did not probe.

    A run is a function of its network and stimulus, so a replay gives them. `shift` is added to
    the log's ticks.
    """
    trace, header, theirs = side.trace, header_of(side.trace), header_of(log.trace)
    is_ours = header.producer.startswith(OUR_NAME) and "network" in attachments_of(trace)
    replayable = is_ours and header.has_stimulus and header.start_state != "unknown"
    if not (log.is_log and theirs.probes and replayable and trace.complete):
        return side
    # A probe such as a.v[0:4] has only a part of its variable.
    if not (lacking := sorted({*theirs.probes} & {*header.variables} - {*header.probes})):
        return side
    codes = [theirs.variable_names.index(name) for name in lacking]

    def wanted() -> Iterator[Block]:
        for block in blocks_of(log.trace):
            rows = block.state[np.isin(block.state.variable, codes)]
            yield Block(
                block.start + shift, block.stop + shift, state=evolve(rows, tick=rows.tick + shift)
            )

    listed = Trace(theirs, blocks=wanted, ticks=log.trace.ticks + shift, path=log.trace.path)
    again = replayed(Script(as_network(trace), trace), listed, "fast", lambda done: None)

    def blocks() -> Iterator[Block]:
        state = _state_of(again)
        for block in blocks_of(trace):
            rows = state(block.start, block.stop)
            probed, _ = matches(rows.columns[:4], block.state.columns[:4])
            added = rows[np.delete(np.arange(len(rows)), probed)]
            yield evolve(block, state=Rows.join([block.state, added]).sorted())

    whole = Trace(
        header, blocks=blocks, ticks=trace.ticks, attachments=attachments_of(trace), path=trace.path
    )
    return evolve(side, trace=whole, read=f"{side.read}; {', '.join(lacking)} from its replay")


def given_script(network: Network, stimulus: Stimulus, ticks: int) -> Script:
    """The script of a run from tick 0, for a side that records no stimulus of its own."""
    header = Header.of(network)
    return Script(network, trace_of(header, [stimulus_block(header, stimulus, ticks)]))


def network_for(header: Header, network: Network) -> Network | None:
    """The network with a trace's seed, unless the trace's digest says that it ran another."""
    if header.network_digest is None:
        return network
    seeded = network if network.seed == header.seed else network.replace(seed=header.seed)
    return seeded if seeded.digest == header.network_digest else None


def _state_of(trace: Trace) -> Callable[[int, int], Rows]:
    """Gives a trace's state rows for spans of ticks that follow each other."""
    blocks, held = blocks_of(trace), Block(-2 * MAX_TICK, -2 * MAX_TICK)

    def between(start: int, stop: int) -> Rows:
        nonlocal held
        parts = [held.state.between(start, stop)]
        while held.stop < stop:
            held = next(blocks, Block(stop, stop))
            parts.append(held.state.between(start, stop))
        return Rows.join(parts)

    return between
