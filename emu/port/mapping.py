"""The map between a ported network and its source: addresses, ticks, and the input it carries."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from emu.core import columns, limits
from emu.core.columns import Array
from emu.core.errors import NetworkError, StimulusError, TraceError, at, show
from emu.core.io.foreign import listed, member, origin_of, text, whole
from emu.core.layout import Layout
from emu.core.network import Network
from emu.core.part import checked_name
from emu.core.stimulus import Reset, Stimulus, Write, actions_of, given_events, merged_events
from emu.trace.header import Header
from emu.trace.internal import blocks_of, header_of, label_of
from emu.trace.rows import NO_VARIABLE, Block, Rows
from emu.trace.trace import Trace

KEY = "port"
VERSION = 1
_MOST_TICKS = 1 << 10


@frozen(kw_only=True, eq=False)
class PortMap:
    """Input of the source's tick t comes in `stretch * t`, and its spikes in
    `stretch * (t - lag) + offset`.

    A reset must wait for the spikes of the tick before it, so each puts all later ticks off by
    `offset`. `addresses` are the flat ones of the source's neurons. Each input line carries
    `values[0]..values[1]` in a tick; where that is one value, a plain spike stands for it.
    """

    chip: str
    digest: str
    groups: Layout
    addresses: Array
    stretch: int
    offset: int
    lag: int
    values: tuple[int, int]

    def to_origin(self) -> dict[str, Any]:
        groups = [
            {"name": name, "addresses": self.addresses[self.groups.span(name)]}
            for name in self.groups.names
        ]
        source = {"version": VERSION, "chip": self.chip, "network_digest": self.digest}
        ticks = {"stretch": self.stretch, "offset": self.offset, "lag": self.lag}
        return {KEY: source | ticks | {"input_values": self.values, "groups": groups}}

    @classmethod
    def of(cls, network: Network) -> Self:
        """The map in a network's `origin`, checked, since it comes from a file."""
        if (origin := origin_of(network, KEY)) is None:
            raise NetworkError("the network has no origin.port, so `emu port` did not make it")
        with at("the network's origin.port"):
            if (version := whole(origin, "version", 1)) > VERSION:
                raise NetworkError(f"version {version} is newer than this neuroemu's, {VERSION}")
            last, entries = network.group_layout.total - 1, listed(origin, "groups")
            groups = {
                checked_name("name", member(each, "name")): columns.integers(
                    "addresses", listed(each, "addresses"), 0, last
                )
                for each in entries
            }
            addresses = np.concatenate([np.zeros(0, np.int64), *groups.values()])
            if len(groups) < max(len(entries), 1) or np.unique(addresses).size < addresses.size:
                raise NetworkError("groups must list each group and each address once")
            most = limits.MAX_MAGNITUDE
            values = columns.integers(
                "input_values", listed(origin, "input_values"), -most, most, length=2
            )
            return cls(
                chip=text(origin, "chip"),
                digest=text(origin, "network_digest"),
                groups=Layout.of((name, len(each)) for name, each in groups.items()),
                addresses=addresses,
                stretch=whole(origin, "stretch", 1, _MOST_TICKS),
                offset=whole(origin, "offset", 0, _MOST_TICKS),
                lag=whole(origin, "lag", 0, 1),
                values=(int(values[0]), int(values[1])),
            )

    def carried(self, stimulus: Stimulus, ticks: int | None) -> Stimulus:
        """The source's stimulus for the ported network, with the length of that run."""
        if write := next((each for each in actions_of(stimulus) if isinstance(each, Write)), None):
            raise StimulusError(
                f"tick {write.tick}: a write to {show(f'{write.owner}.{write.variable}')} "
                "cannot be carried over, since the chips' variables differ"
            )
        self._check_values(stimulus)
        resets = np.unique(
            [a.tick for a in actions_of(stimulus) if ticks is None or a.tick < ticks]
        )

        def moved(tick: Any) -> Any:
            return self.stretch * tick + self.offset * np.searchsorted(resets, tick, "right")

        low, high = self.values
        return evolve(
            stimulus,
            tick=moved(stimulus.tick),
            value=np.ones_like(stimulus.tick) if low == high else stimulus.value,
            actions=tuple(Reset(int(moved(tick))) for tick in resets),
            ticks=None if ticks is None else int(moved(ticks)) + self.offset,
        )

    def back(self, trace: Trace) -> Trace:
        """The spikes of the source's neurons, under their names and in its ticks."""
        header = header_of(trace)
        if header.first_tick or not trace.complete:
            raise TraceError(
                f"{label_of(trace)}: only a whole trace from tick 0 can be mapped back"
            )
        observed = None
        if header.observed is not None:
            seen = header.observed_mask[self.addresses]
            observed = {n: np.flatnonzero(seen[self.groups.span(n)]) for n in self.groups.names}
        mapped = Header(
            chip=header.chip,
            producer=header.producer,
            groups=self.groups,
            observed=observed,
            has_stimulus=False,
            largest_index=max(self.groups.sizes) - 1,
        )
        starts = np.unique(np.concatenate([[0], *map(_resets, blocks_of(trace))]))
        lengths = self._ticks_in(np.diff(starts, append=trace.ticks))
        blocks = partial(self._blocks, trace, starts, np.r_[0, np.cumsum(lengths)])
        return Trace(mapped, blocks=blocks, ticks=int(lengths.sum()))

    def _ticks_in(self, ticks: Any) -> Any:
        """How many of the source's ticks are done, so many ticks after a start or a reset."""
        return np.maximum(-((self.offset - ticks) // self.stretch), 0)

    def _blocks(self, trace: Trace, starts: Array, firsts: Array) -> Iterator[Block]:
        """`starts` are the trace's ticks with a reset, and `firsts` the same in the source's."""
        theirs, done = header_of(trace).groups, 0
        neuron_at = np.full(theirs.total, -1)
        neuron_at[self.addresses] = np.arange(self.groups.total)
        for block in blocks_of(trace):
            neuron = neuron_at[theirs.offsets[block.spikes.group] + block.spikes.index]
            spikes, neuron = block.spikes[neuron >= 0], neuron[neuron >= 0]
            part = np.searchsorted(starts, spikes.tick, "right") - 1
            since, phase = np.divmod(spikes.tick - starts[part] - self.offset, self.stretch)
            if (stray := np.flatnonzero((since < 0) | (phase != 0))).size:
                tick, group, index = (column[stray[0]] for column in spikes.columns[:3])
                raise TraceError(
                    f"{label_of(trace)}: group {show(theirs.names[group])}, neuron {index} "
                    f"fires in tick {tick}, which stands for no tick of the source"
                )
            tick = firsts[part] + since + self.lag
            rows = Rows.of(tick, *self.groups.split(neuron))[tick < firsts[part + 1]].sorted()
            last = np.searchsorted(starts, block.stop, "right") - 1
            stop = firsts[last] + self._ticks_in(block.stop - starts[last]) + self.lag
            stop = int(min(stop, firsts[last + 1]))
            if stop > done:
                yield Block(done, stop, rows)
                done = stop

    def _check_values(self, stimulus: Stimulus) -> None:
        low, high = self.values
        tick, address, value = merged_events(stimulus) if low < high else given_events(stimulus)
        repeated = np.zeros(len(tick), np.bool_)
        repeated[1:] = (np.diff(tick) == 0) & (np.diff(address) == 0)
        if not (bad := np.flatnonzero(repeated | (value < low) | (value > high))).size:
            return
        row = bad[0]
        place, index = stimulus.layout.split(address[row])
        rule = f"the value must be in {low}..{high}, not {value[row]}"
        if repeated[row]:
            rule = "the row is repeated, which adds in the source, but is one spike here"
        elif low == high:
            rule = f"the value must be {low}, not {value[row]}, since a spike carries none here"
            if (value == value[row]).all() and value[row] > 0:
                rule += f"; --input-value {value[row]} builds that one into the weights"
        name = show(stimulus.layout.names[place])
        raise StimulusError(f"tick {tick[row]}, input {name}, index {index}: {rule}")


def _resets(block: Block) -> Array:
    return block.actions.tick[block.actions.variable == NO_VARIABLE]
