"""One file into another. A new format to write is a `Target` in `TARGETS`."""

import logging
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from attrs import frozen

from emu.core.columns import integer
from emu.core.errors import FileError, StimulusError, at, show
from emu.core.io import documents
from emu.core.io.csv.table import CsvTable
from emu.core.io.files import PathLike, check_apart, plain_name
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Stimulus, actions_of
from emu.danna2.foreign import tennlab, text
from emu.formats.csv_in import read_spikes_csv
from emu.formats.export.csv import write_csv, write_input_csv
from emu.host import formats, readers
from emu.host.readers import File, Options
from emu.trace.header import Header
from emu.trace.internal import header_of, trace_of
from emu.trace.reader import is_trace, read_trace
from emu.trace.rows import Block
from emu.trace.trace import Trace
from emu.truenorth.foreign import ranc
from emu.truenorth.foreign.axons import as_truenorth

_log = logging.getLogger(__name__)


@frozen(slots=False)
class Source:
    """The file to convert, and the network and the input that were named with it."""

    file: File
    network_path: PathLike | None = None
    input_path: PathLike | None = None
    ticks: int | None = None

    @cached_property
    def named_network(self) -> Network | None:
        if self.network_path is None:
            return None
        return formats.read_network(self.network_path, self.file.options)

    def network_alone(self) -> Network:
        """For a format that has no place for a stimulus."""
        network = formats.network_of(self.file)
        if (own := formats.own_stimulus(self.file, network)) and own.tick.size:
            _log.info(
                f"the {own.tick.size:,} packets are no part of the network; "
                f"run it with --input {self.file.path}, or convert them to .csv"
            )
        return network

    def spikes(self, *, expect_fired: bool = False) -> Trace | Stimulus:
        """What neurons fired, as a trace; or else what the inputs carry."""
        file, network = self.file, self.named_network
        if is_trace(file.head):
            return read_trace(file.path)
        with at(file.path):
            if recording := readers.find(readers.RECORDINGS, file):
                return recording.read(file, network)
            if stimulus := readers.find(readers.STIMULI, file):
                return stimulus.read(file, network)
            if other := readers.find(readers.NETWORKS, file):
                raise FileError(f"this is {other.name}, and holds no spikes")
            return self._listed_spikes(expect_fired)

    def trace(self) -> Trace:
        spikes = self.spikes(expect_fired=True)
        if isinstance(spikes, Stimulus):
            raise FileError(f"{self.file.path}: it holds input spikes; `emu run` makes their trace")
        return spikes

    def _listed_spikes(self, expect_fired: bool) -> Trace | Stimulus:
        """A CSV file's first name says whether it holds inputs; else the wish, or its values."""
        file, network = self.file, self.named_network
        table = CsvTable(file.path, ("tick", "index"), ("group", "value"))
        first = table.cell("group", 0) if "group" in table.cells and len(table) else None
        if network and (first in network.input_layout or first in network.group_layout):
            is_input = first in network.input_layout
        else:
            is_input = not expect_fired and bool(network or "value" in table.cells)
        if is_input:
            return formats.stimulus_in(file, readers.needed(network))
        like = Header.of(network, has_stimulus=False, network_digest=None) if network else None
        header, rows = read_spikes_csv(file.path, like, tick_seconds=file.options.tick_seconds)
        least = int(rows.tick.max(initial=-1)) + 1
        if self.ticks is not None and self.ticks < least:
            raise FileError(f"it has a spike in tick {least - 1}, but --ticks is {self.ticks}")
        return trace_of(header, [Block(0, self.ticks or least, rows)])


@frozen
class Target:
    """`write` returns any other files that it wrote. `takes` are the options that it uses."""

    write: Callable[[Source, Path], list[Path] | None]
    extension: str | None = None
    takes: tuple[str, ...] = ()


def convert(
    path: PathLike,
    output: PathLike,
    *,
    to: str | None = None,
    network: PathLike | None = None,
    inputs: PathLike | None = None,
    ticks: int | None = None,
    options: Options | None = None,
) -> list[Path]:
    """Returns the files written. Without `to`, the output's extension names the format."""
    name = to or _by_extension(output)
    for option, given in (("--network", network), ("--input", inputs), ("--ticks", ticks)):
        if given is not None and option not in TARGETS[name].takes:
            users = ", ".join(key for key, target in TARGETS.items() if option in target.takes)
            raise FileError(f"{option} is for the formats {users}, not {name}")
    if ticks is not None:
        integer("--ticks", ticks, 0, MAX_TICK, FileError)
    source = Source(File(formats.network_path(path), options), network, inputs, ticks)
    _check_is_no_input(source, output)
    return [Path(output), *(TARGETS[name].write(source, Path(output)) or [])]


def _by_extension(output: PathLike) -> str:
    extension = Path(plain_name(output).lower()).suffix
    known = {target.extension: name for name, target in TARGETS.items() if target.extension}
    if extension not in known:
        raise FileError(
            f"{output}: without --to the extension must be one of {', '.join(known)}, "
            f"not {show(extension)}"
        )
    return known[extension]


def _check_is_no_input(source: Source, output: PathLike) -> None:
    file, options = source.file, source.file.options
    named = file.path, source.network_path, source.input_path, options.config, options.pin_map
    check_apart(output, named)
    if options.config is None and Path(output).exists() and file.holds(ranc.is_input):
        with at(file.path):
            check_apart(output, [ranc.find_config(file.path)])


def _to_json(source: Source, output: Path) -> None:
    documents.write_json(output, source.network_alone().to_dict())


def _to_npz(source: Source, output: Path) -> None:
    documents.write_npz(output, source.network_alone().to_dict(arrays=True))


def _to_ranc(source: Source, output: Path) -> list[Path]:
    file, config = source.file, output.with_name(ranc.config_name(output))
    _check_is_no_input(source, config)
    network = formats.network_of(file)
    if source.input_path is None:
        stimulus = formats.own_stimulus(file, network) or Stimulus.empty(network)
    else:
        stimulus = formats.read_stimulus(network, source.input_path, file.options)
    with at(file.path):
        ranc.write(as_truenorth(network, "RANC"), stimulus, output, config)
    return [config]


def _network_writer(write: Callable[[Network, PathLike], None]) -> Callable[[Source, Path], None]:
    def to_format(source: Source, output: Path) -> None:
        with at(source.file.path):
            write(source.network_alone(), output)

    return to_format


def _to_csv(source: Source, output: Path) -> None:
    spikes = source.spikes()
    if isinstance(spikes, Trace):
        write_csv(output, spikes, "spikes")
        return
    if actions_of(spikes):
        raise StimulusError(
            f"{source.file.path}: a CSV file has no place for its reset in tick "
            f"{actions_of(spikes)[0].tick}; "
            "the trace of `emu run -o` keeps it, and serves as --input"
        )
    write_input_csv(output, spikes)


def _to_trace(source: Source, output: Path) -> None:
    trace = source.trace()
    if source.ticks not in (None, trace.ticks):
        raise FileError(f"{source.file.path}: it states {trace.ticks} ticks, so give no --ticks")
    if not header_of(trace).groups.names:
        raise FileError(f"{source.file.path}: it names no group; give --network")
    trace.save(output)


def _to_ranc_output(source: Source, output: Path) -> None:
    trace = source.trace()
    with at(source.file.path):
        network = source.named_network
        if network is None and is_trace(source.file.head):
            network = readers.network_in(trace)
        ranc.write_output(trace, as_truenorth(readers.needed(network), "RANC's output"), output)


TARGETS = {
    "json": Target(_to_json, ".json"),
    "npz": Target(_to_npz, ".npz"),
    "ranc": Target(_to_ranc, takes=("--input",)),
    "tennlab": Target(_network_writer(tennlab.write)),
    "danna2": Target(_network_writer(text.write)),
    "csv": Target(_to_csv, ".csv", ("--network",)),
    "trace": Target(_to_trace, ".trace", ("--network", "--ticks")),
    "ranc-output": Target(_to_ranc_output, takes=("--network",)),
}
