"""A trace, whether it is in memory or in a file, and its content as NumPy arrays."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from emu.core.chip import Lazy
from emu.core.columns import Array
from emu.core.durations import Duration
from emu.core.errors import TraceError, show, suggest
from emu.core.indexing import add_up
from emu.core.io.files import PathLike, replacing
from emu.core.network import Network
from emu.core.words import counted, span
from emu.trace.digest import Digest
from emu.trace.header import Header
from emu.trace.logs import logged
from emu.trace.rows import Block, Rows
from emu.trace.writer import Attachments, TraceWriter, check_name

# These stand above this package, and most of them need an extra.
_to_table = Lazy("emu.formats.export.arrow:to_table")
_export = Lazy("emu.formats.export.formats:export")
_plot = Lazy("emu.formats.plot.picture:plot")
_to_html = Lazy("emu.formats.notebook:trace_html")


class Trace:
    """What a device did. `emu.run`, `Emulator.run` and `emu.read_trace` make one.

    `ticks` is the tick count at its end. One in a file is read anew, block by block, for each use.
    """

    ticks: int
    complete: bool
    path: PathLike | None

    def __init__(
        self,
        header: Header,
        *,
        blocks: Callable[[], Iterable[Block]],
        ticks: int,
        digest: str | None = None,
        complete: bool = True,
        attachments: Attachments | None = None,
        path: PathLike | None = None,
    ) -> None:
        self._header, self.ticks, self.complete, self.path = header, ticks, complete, path
        self._read_blocks, self._stored_digest = blocks, digest
        self._attachments = dict(attachments or {})

    @classmethod
    def from_spikes(
        cls,
        network: Network,
        spikes: Any,
        ticks: int,
        *,
        observed: Mapping[str, Any] | None = None,
    ) -> "Trace":
        """A device's own log: rows of (tick, group, index[, value]), or a ticks x neurons raster
        of booleans or of whole values.

        `observed` is `{group: indices}`, where the log does not show every neuron.
        """
        header, block = logged(network, spikes, ticks, observed)
        return cls._of(header, [block])

    @classmethod
    def _of(
        cls, header: Header, blocks: Sequence[Block], attachments: Attachments | None = None
    ) -> "Trace":
        ticks = blocks[-1].stop if blocks else header.first_tick
        return cls(header, blocks=tuple(blocks).__iter__, ticks=ticks, attachments=attachments)

    @property
    def header(self) -> dict[str, Any]:
        """As the format has it: the chip, the groups, what was observed, and so on."""
        return self._header.to_dict()

    @property
    def digest(self) -> str:
        """SHA-256 of the tick count and the spikes. It says nothing of state."""
        if not self.complete:
            raise TraceError(f"{self._label}: an incomplete trace has no digest")
        return self._stored_digest or self._summary[0]

    @property
    def spike_count(self) -> int:
        return self._summary[1]

    def spikes(self, group: str | None = None, *, values: bool | None = None) -> Array:
        """Records with the fields `tick`, `group` and `index`; of one group, or of all.

        They have the field `value` if some value is not 1, or as `values` says.
        """
        spikes = self._spikes_of(group)
        return self._records(spikes, with_value=spikes.has_values if values is None else values)

    def inputs(self) -> Array:
        """Records with the fields `tick`, `group`, `index` and `value`."""
        return self._records(Rows.join([block.inputs for block in self._blocks()]), with_value=True)

    def raster(self, group: str | None = None, *, values: bool = False) -> Array:
        """Ticks x neurons, of one group or of all side by side: booleans, or the `values`."""
        spikes, first = self._spikes_of(group), self._header.first_tick
        raster: Array = np.zeros(
            (self.ticks - first, self._width(group)), np.int64 if values else np.bool_
        )
        raster[spikes.tick - first, self._columns(spikes, group)] = spikes.value if values else True
        return raster

    def counts(self, group: str | None = None, *, values: bool = False) -> Array:
        """Each neuron's number of spikes, or the sum of their `values`; of one group, or of all."""
        counts = np.zeros(self._width(group), np.int64)
        for block in self._blocks():
            spikes = self._narrowed(block.spikes, group)
            add_up(counts, self._columns(spikes, group), spikes.value if values else None)
        return counts

    def state(self, group: str, variable: str) -> Array:
        """A probed variable at the end of each tick: ticks x the probed indices, ascending."""
        header = self._header
        if variable not in header.variables:
            hint = suggest(variable, header.variables)
            raise TraceError(f"{self._label} has no variable {show(variable)}; {hint}")
        place, code = header.owner_places.get(group), header.variable_names.index(variable)
        tables = (block.state for block in self._blocks())
        rows = Rows.join([t[(t.group == place) & (t.variable == code)] for t in tables]).sorted()
        if not len(rows) and self.ticks > header.first_tick:
            wanted = f"{group}.{variable}"
            hint = suggest(wanted, self._probed_names())
            raise TraceError(f"{self._label} has no probe of {show(wanted)}; {hint}")
        shape = self.ticks - header.first_tick, np.unique(rows.index).size
        if len(rows) != shape[0] * shape[1]:
            raise TraceError(f"{self._label} has {show(f'{group}.{variable}')} in some ticks only")
        dtype = np.float64 if variable in header.float_variables else np.int64
        return np.array(rows.value).view(dtype).reshape(shape)

    def save(self, path: PathLike, *, network: bool = True) -> None:
        """Write a `.trace` file. Without the network it holds only that network's digest."""
        check_name(path)
        attachments = {k: v for k, v in self._attachments.items() if network or k != "network"}
        with replacing(path) as file:
            writer = TraceWriter(file, self._header, attachments)
            try:
                for block in self._blocks():
                    writer.add(block)
                if self.complete:
                    writer.close()
                else:
                    writer.flush()
            finally:
                writer.abandon()

    def to_arrow(self, what: str = "spikes") -> Any:
        """The "spikes", "input" or "state" as a `pyarrow.Table`, which data frames take."""
        return _to_table(self, what)

    def export(
        self, path: PathLike, what: str | None = None, *, tick_seconds: Duration | None = None
    ) -> None:
        """Write CSV, Parquet, VCD or NIR, by the extension. `what` is as for `to_arrow`."""
        _export(self, path, what, tick_seconds=tick_seconds)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        what: str | Iterable[str] = (),
        groups: str | Iterable[str] = (),
        neurons: slice | range | None = None,
        ticks: slice | range | None = None,
        variables: str | Iterable[str] = (),
    ) -> Any:
        """A matplotlib figure, which is also saved if there is a `path`."""
        return _plot(self, path, what, groups, neurons, ticks, variables)

    def verify(self) -> None:
        """Decode every row, and check that the spikes give the stored digest."""
        if self._stored_digest not in (None, self._summary[0]):
            raise TraceError(f"{self._label}: the trace is damaged: its spikes and digest disagree")

    def _blocks(self) -> Iterator[Block]:
        return iter(self._read_blocks())

    def __repr__(self) -> str:
        first, spikes = self._header.first_tick, counted(self.spike_count, "spike")
        ticks = span(first, self.ticks) if first else counted(self.ticks, "tick")
        return (
            f"<{self._header.chip} trace: {ticks}, {spikes}{', incomplete' * (not self.complete)}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """For another process, which has no use for our open file."""
        held: Attachments = {
            name: partial(dict, make()) for name, make in self._attachments.items()
        }
        return vars(self) | {"_read_blocks": tuple(self._blocks()).__iter__, "_attachments": held}

    def _repr_html_(self) -> str:
        return _to_html(self)

    def _attachment(self, name: str) -> Any:
        return self._attachments[name]() if name in self._attachments else None

    @property
    def _label(self) -> str:
        return "the trace" if self.path is None else str(self.path)

    @cached_property
    def _summary(self) -> tuple[str, int]:
        digest = Digest(self._header.groups)
        for block in self._blocks():
            digest.add(block.spikes)
        return digest.finish(self.ticks), digest.spikes

    def _probed_names(self) -> list[str]:
        """Of the first block: a probe reads in every tick."""
        owners, variables = self._header.owners, self._header.variable_names
        state = next(self._blocks(), Block(0, 0)).state
        pairs = np.unique(np.stack([state.group, state.variable], axis=1), axis=0)
        return [f"{owners[owner]}.{variables[variable]}" for owner, variable in pairs.tolist()]

    def _spikes_of(self, group: str | None) -> Rows:
        self._width(group)
        return Rows.join([self._narrowed(block.spikes, group) for block in self._blocks()])

    def _narrowed(self, spikes: Rows, group: str | None) -> Rows:
        return spikes if group is None else spikes[spikes.group == self._header.groups.place(group)]

    def _width(self, group: str | None) -> int:
        groups = self._header.groups
        return groups.total if group is None else groups.sizes[groups.place(group)]

    def _columns(self, spikes: Rows, group: str | None) -> Array:
        if group is not None:
            return spikes.index
        return self._header.groups.offsets[spikes.group] + spikes.index

    def _records(self, rows: Rows, *, with_value: bool) -> Array:
        names = np.array(self._header.owners)
        fields = {"tick": rows.tick, "group": names[rows.group], "index": rows.index}
        if with_value:
            fields["value"] = rows.value
        records = np.empty(len(rows), [(name, column.dtype) for name, column in fields.items()])
        for name, column in fields.items():
            records[name] = column
        return records
