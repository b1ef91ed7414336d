"""The tables of file formats: how each is recognised by its content, and read.

A new format is a `Reader` in the table of its kind. The first that recognises a file reads it.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Generic, TypeVar

from attrs import frozen

from emu import truenorth
from emu.core.durations import Duration
from emu.core.errors import FileError, StimulusError, TraceError, at
from emu.core.io import documents, hdf5, text
from emu.core.io.files import PathLike, read_bytes, read_head, read_text
from emu.core.io.foreign import beside
from emu.core.io.json_text import parse_json
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.danna2.foreign import tennlab
from emu.danna2.foreign import text as danna2_text
from emu.formats import cameras, nir_events
from emu.host.chips import network_from_dict
from emu.trace.header import Header
from emu.trace.internal import attachment_of, label_of
from emu.trace.reader import is_trace, read_trace
from emu.trace.rows import Block
from emu.trace.stimulus import block_stimulus, stimulus_of
from emu.trace.trace import Trace
from emu.truenorth.foreign import ibm, ranc
from emu.truenorth.foreign.axons import as_truenorth

Content = TypeVar("Content")

_HEAD_BYTES = 1 << 16


@frozen(kw_only=True)
class Options:
    """What some formats need to be told."""

    config: PathLike | None = None
    pin_map: PathLike | None = None
    ignore_ranges: bool = False
    tick_seconds: Duration | None = None
    # NIR's importer stands above this package, so the command line hands it in.
    import_nir: Callable[[PathLike, Duration | None], Network] | None = None


class File:
    """A file in the forms that readers ask for, each made once."""

    def __init__(self, path: PathLike, options: Options | None = None) -> None:
        self.path, self.options = path, options or Options()
        self.head = read_head(path, _HEAD_BYTES)

    @cached_property
    def opening(self) -> str:
        """The head as text, for recognising only."""
        try:
            return text.as_utf8(self.head, whole=False).decode(errors="replace")
        except FileError:
            return ""

    @cached_property
    def document(self) -> Any:
        content = read_text(self.path)
        with at(self.path):
            if ibm.may_be_model(content) and ibm.is_model(model := ibm.parse(content)):
                return model
            return parse_json(content)

    def holds(self, is_kind: Callable[[Any], bool]) -> bool:
        """Whether it is one JSON object, and of this kind."""
        is_object = self.opening.lstrip().startswith(("{", "/*"))
        return is_object and not _is_ibm_spikes(self) and is_kind(self.document)

    @cached_property
    def hdf5(self) -> dict[str, Any]:
        """Empty for a file of another kind."""
        return hdf5.read(self.path) if self.head.startswith(hdf5.MAGIC) else {}

    @cached_property
    def ibm_spikes(self) -> ibm.Spikes:
        data = read_bytes(self.path)
        with at(self.path):
            if not ibm.is_spike_file(data[:_HEAD_BYTES].decode("latin-1")):
                data = text.as_utf8(data)
            return ibm.Spikes(self.path, data, self.options.pin_map)


@frozen
class Reader(Generic[Content]):
    """`read` takes the file, and for spikes the network, which is None if nobody named one."""

    name: str
    recognises: Callable[[File], bool]
    read: Callable[..., Content]


def find(table: Iterable[Reader[Content]], file: File) -> Reader[Content] | None:
    with at(file.path):
        return next((reader for reader in table if reader.recognises(file)), None)


def network_in(trace: Trace) -> Network:
    content = attachment_of(trace, "network")
    if content is None:
        raise TraceError(f"{label_of(trace)}: it was saved without its network")
    with at(label_of(trace)):
        return network_from_dict(content)


def needed(network: Network | None) -> Network:
    if network is None:
        raise StimulusError("it can be read only with its network; give --network")
    return network


def _is_ibm_spikes(file: File) -> bool:
    return ibm.is_spike_file(file.opening)


def _ibm_cores(network: Network | None) -> truenorth.Network | None:
    return None if network is None else as_truenorth(network, "an IBM spike file")


def _ibm_input(file: File, network: Network | None) -> Stimulus:
    return file.ibm_spikes.stimulus(_ibm_cores(network))


def _ibm_output(file: File, network: Network | None) -> Trace:
    return file.ibm_spikes.trace(_ibm_cores(network))


def _ranc_network(file: File) -> Network:
    config = ranc.read_config(file.options.config or ranc.find_config(file.path))
    return ranc.to_network(file.document, config)


def _ranc_packets(file: File, network: Network | None) -> Stimulus:
    cores = as_truenorth(network or _ranc_network(file), "RANC's input")
    return ranc.to_stimulus(file.document, cores)


def _ranc_output(file: File, network: Network | None) -> Trace:
    cores = as_truenorth(needed(network), "RANC's output")
    return ranc.output_trace(read_text(file.path), cores)


def _tennlab_network(file: File) -> Network:
    return tennlab.to_network(file.document, ignore_ranges=file.options.ignore_ranges)


def _tennlab_commands(file: File, network: Network | None) -> Stimulus:
    content = read_text(file.path)
    if network is None and (loaded := beside(file.path, tennlab.loaded_file(content))):
        with at(loaded):
            network = _tennlab_network(File(loaded, file.options))
    return tennlab.parse_commands(content, needed(network)).stimulus


def _nir_network(file: File) -> Network:
    if file.options.import_nir is None:
        raise FileError(
            "this is a NIR graph; import it with `emu convert FILE -o network.json --tick-length "
            "TIME`, or in Python with emu.port.from_nir"
        )
    return file.options.import_nir(file.path, file.options.tick_seconds)


def _nir_input(file: File, network: Network | None) -> Stimulus:
    nodes, rows, ticks = nir_events.read_events(file.hdf5, file.options.tick_seconds)
    header = Header(chip="unknown", groups=nodes)
    return block_stimulus(header, Block(0, ticks, inputs=rows), needed(network))


def _camera_input(file: File, network: Network | None) -> Stimulus:
    return cameras.camera_stimulus(needed(network), file.path, file.options.tick_seconds)


# The one network file that brings a stimulus of its own.
RANC_INPUT = Reader("RANC's input", lambda file: file.holds(ranc.is_input), _ranc_network)

NETWORKS: list[Reader[Network]] = [
    Reader("a trace", lambda file: is_trace(file.head), lambda f: network_in(read_trace(f.path))),
    Reader(
        "a network",
        lambda file: file.head.startswith(documents.NPZ_MAGIC),
        lambda file: network_from_dict(documents.read_npz(file.path)),
    ),
    Reader(
        "a DANNA2 network",
        lambda file: danna2_text.is_text_form(file.opening),
        lambda file: danna2_text.to_network(read_text(file.path)),
    ),
    Reader(
        "a network",
        lambda file: file.holds(lambda content: "chip" in content or "groups" in content),
        lambda file: network_from_dict(file.document),
    ),
    Reader("an IBM model", lambda f: f.holds(ibm.is_model), lambda f: ibm.to_network(f.document)),
    RANC_INPUT,
    Reader("a TENNLab network", lambda file: file.holds(tennlab.is_network), _tennlab_network),
    Reader("a NIR graph", lambda file: "node" in file.hdf5, _nir_network),
]

STIMULI: list[Reader[Stimulus]] = [
    Reader(
        "a trace",
        lambda file: is_trace(file.head),
        lambda file, network: stimulus_of(read_trace(file.path), needed(network)),
    ),
    Reader("an IBM spike file", _is_ibm_spikes, _ibm_input),
    Reader("RANC's input", lambda file: file.holds(ranc.is_input), _ranc_packets),
    Reader(
        "a TENNLab command file",
        lambda file: tennlab.is_commands(file.opening),
        _tennlab_commands,
    ),
    Reader("NIR event data", lambda file: nir_events.is_events(file.hdf5), _nir_input),
    Reader(
        "an event camera's recording",
        lambda file: cameras.is_camera_file(file.path, file.head),
        _camera_input,
    ),
]

RECORDINGS: list[Reader[Trace]] = [
    Reader("IBM's output", lambda f: _is_ibm_spikes(f) and f.ibm_spikes.is_output, _ibm_output),
    Reader("RANC's output", lambda file: ranc.is_output(file.opening), _ranc_output),
    Reader(
        "NIR event data",
        lambda file: nir_events.is_events(file.hdf5),
        lambda file, network: nir_events.events_trace(file.hdf5, file.options.tick_seconds),
    ),
]
