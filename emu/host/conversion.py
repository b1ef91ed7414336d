"""One file into another. A new format to write is a `Writer`."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from attrs import evolve, frozen

from emu.core.columns import integer
from emu.core.errors import EmuError, FileError, StimulusError, at, show, warn
from emu.core.io import documents
from emu.core.io.files import PathLike, check_apart, plain_name
from emu.core.io.readers import File, Options, Reader, Writer, needed
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Stimulus, actions_of
from emu.formats.export.arrow import write_parquet
from emu.formats.export.csv import write_csv, write_input_csv
from emu.formats.logs.terms import Terms, UnknownNameError
from emu.formats.readers import read_log
from emu.host import formats, readers
from emu.trace.header import Header
from emu.trace.internal import blocks_of, header_of, trace_of
from emu.trace.reader import is_trace, read_trace
from emu.trace.trace import Trace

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

    def network(self) -> Network:
        """For a format that has no place for a stimulus."""
        network = formats.network_of(self.file)
        self.file.options.check_used()
        if (own := formats.own_stimulus(self.file, network)) and own.tick.size:
            _log.info(
                f"the {own.tick.size:,} packets are no part of the network; "
                f"run it with --input {self.file.path}, or convert them to .csv"
            )
        return network

    def network_and_stimulus(self) -> tuple[Network, Stimulus]:
        network = formats.network_of(self.file)
        if self.input_path is not None:
            stimulus = formats.read_stimulus(network, self.input_path, self.file.options)
        else:
            stimulus = formats.own_stimulus(self.file, network) or Stimulus.empty(network)
        self.file.options.check_used()
        return network, stimulus

    def network_and_trace(self) -> tuple[Network, Trace]:
        trace, network = self.trace(), self.named_network
        if network is None and is_trace(self.file.head):
            network = readers.network_in(trace)
        return needed(network), trace

    def check_is_no_input(self, output: PathLike) -> None:
        file, options = self.file, self.file.options
        named = file.path, self.network_path, self.input_path, options.config, options.pin_map
        check_apart(output, named)
        if Path(output).exists() and (reader := readers.find(file, "network")):
            with at(file.path):
                check_apart(output, reader.companions(file))

    def spikes(self, *, expect_fired: bool = False) -> Trace | Stimulus:
        """What neurons fired, as a trace; or else what the inputs carry."""
        spikes = self._spikes(expect_fired)
        self.file.options.check_used()
        return spikes

    def _spikes(self, expect_fired: bool) -> Trace | Stimulus:
        file, network = self.file, self.named_network
        if is_trace(file.head):
            return read_trace(file.path)
        with at(file.path):
            if (reader := readers.find(file, "recording")) and reader.recording:
                return reader.recording(file, network)
            if (reader := readers.find(file, "stimulus")) and reader.stimulus:
                return reader.stimulus(file, network)
            if other := readers.find(file, "network"):
                raise FileError(f"this is {other.name}, and holds no spikes")
            return self._logged_spikes(expect_fired)

    def trace(self) -> Trace:
        spikes = self.spikes(expect_fired=True)
        if isinstance(spikes, Stimulus):
            raise FileError(f"{self.file.path}: it holds input spikes; `emu run` makes their trace")
        return spikes

    def _logged_spikes(self, expect_fired: bool) -> Trace | Stimulus:
        """A log's names say whether it holds inputs; or else the wish, or its format."""
        reader, network = readers.log_reader(self.file, "spikes"), self.named_network
        if network is None:
            return self._logged_run(reader, None)
        like = Header.of(network)
        readings: list[Callable[[], Trace | Stimulus]] = [
            lambda: formats.stimulus_in(self.file, network),
            lambda: self._logged_run(reader, like),
        ]
        if expect_fired or not (reader.usually_input and network.inputs):
            readings.reverse()
        try:
            return readings[0]()
        except UnknownNameError as error:
            try:
                return readings[1]()
            except UnknownNameError:
                raise error from None

    def _logged_run(self, reader: Reader, like: Header | None) -> Trace:
        side = read_log(self.file, reader, Terms.of_run(like, self.file.options.tick_seconds))
        if not side.listing:
            return side.trace
        (block,), least = blocks_of(side.trace), side.trace.ticks
        if self.ticks is not None and self.ticks < least:
            raise FileError(f"it has a row in tick {least - 1}, but --ticks is {self.ticks}")
        header = evolve(header_of(side.trace), first_tick=0)
        if not side.has_spikes:
            header = evolve(header, observed={})
        return trace_of(header, [evolve(block, start=0, stop=self.ticks or least)])


def writers() -> dict[str, Writer]:
    return {each.name: each for each in (*_OURS, *readers.of_chips("writers"))}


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
    known = writers()
    name = to or _by_extension(output)
    for option, given in (("--network", network), ("--input", inputs), ("--ticks", ticks)):
        if given is not None and option not in known[name].takes:
            users = ", ".join(key for key, writer in known.items() if option in writer.takes)
            raise FileError(f"{option} is for the formats {users}, not {name}")
    if ticks is not None:
        integer("--ticks", ticks, 0, MAX_TICK, FileError)
    source = Source(File(formats.network_path(path), options), network, inputs, ticks)
    source.check_is_no_input(output)
    with _naming(source.file.path, output, network, inputs):
        return [Path(output), *(known[name].write(source, Path(output)) or [])]


@contextmanager
def _naming(path: PathLike, *others: PathLike | None) -> Iterator[None]:
    """An error that is about none of the other files is about this one."""
    try:
        yield
    except EmuError as error:
        if any(str(error).startswith(f"{other}:") for other in others):
            raise
        with at(path):
            raise


def _by_extension(output: PathLike) -> str:
    extension = Path(plain_name(output).lower()).suffix
    known = {each.extension: name for name, each in writers().items() if each.extension}
    if extension not in known:
        raise FileError(
            f"{output}: without --to the extension must be one of {', '.join(known)}, "
            f"not {show(extension)}"
        )
    return known[extension]


def _to_json(source: Source, output: Path) -> None:
    documents.write_json(output, source.network().to_dict())


def _to_npz(source: Source, output: Path) -> None:
    documents.write_npz(output, source.network().to_dict(arrays=True))


def _to_csv(source: Source, output: Path) -> None:
    spikes = source.spikes()
    if isinstance(spikes, Trace):
        write_csv(output, spikes, _kind_of_rows(source, spikes))
        return
    if actions_of(spikes):
        raise StimulusError(
            f"{source.file.path}: a CSV file has no place for its reset in tick "
            f"{actions_of(spikes)[0].tick}; "
            "the trace of `emu run -o` keeps it, and serves as --input"
        )
    write_input_csv(output, spikes)


def _kind_of_rows(source: Source, trace: Trace) -> str:
    """A table holds spikes or state, and a log may have both."""
    header = header_of(trace)
    if is_trace(source.file.head) or not header.probes:
        return "spikes"
    if header.observed == {}:
        return "state"
    warn(f"{source.file.path}: a table of spikes has no place for its state; a .trace keeps both")
    return "spikes"


def _to_parquet(source: Source, output: Path) -> None:
    trace = source.trace()
    write_parquet(output, trace, _kind_of_rows(source, trace))


def _to_trace(source: Source, output: Path) -> None:
    trace = source.trace()
    if source.ticks not in (None, trace.ticks):
        raise FileError(f"{source.file.path}: it states {trace.ticks} ticks, so give no --ticks")
    if not header_of(trace).groups.names:
        raise FileError(f"{source.file.path}: it names no group; give --network")
    trace.save(output)


_OURS = [
    Writer("json", _to_json, ".json"),
    Writer("npz", _to_npz, ".npz"),
    Writer("csv", _to_csv, ".csv", ("--network",)),
    Writer("parquet", _to_parquet, ".parquet", ("--network", "--ticks")),
    Writer("trace", _to_trace, ".trace", ("--network", "--ticks")),
]
