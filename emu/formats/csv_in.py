"""Reading our own CSV forms of inputs, spikes and state, where a file can be nothing else."""

from attrs import evolve

from emu.core.durations import Duration
from emu.core.errors import FileError
from emu.core.io.files import PathLike
from emu.core.io.readers import File
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.formats.logs.terms import Terms
from emu.formats.readers import TEXT, as_input, read_log
from emu.trace.header import Header
from emu.trace.internal import blocks_of, header_of
from emu.trace.rows import Rows


def read_input_csv(
    path: PathLike, network: Network, *, tick_seconds: Duration | None = None
) -> Stimulus:
    """`tick,group,index[,value]`. Repeated rows are kept."""
    return as_input(read_log(File(path), TEXT, Terms.of_input(network, tick_seconds)), network)


def read_spikes_csv(
    path: PathLike, like: Header | None = None, *, tick_seconds: Duration | None = None
) -> tuple[Header, Rows]:
    """`tick,group,index[,value]`, sorted. The header is `like`, or made from the rows."""
    return _read(path, like, tick_seconds, "spikes")


def read_state_csv(
    path: PathLike, like: Header | None = None, *, tick_seconds: Duration | None = None
) -> tuple[Header, Rows]:
    """`tick,group,variable,index,value`, sorted. The header is `like`, or made from the rows."""
    return _read(path, like, tick_seconds, "state")


def _read(
    path: PathLike, like: Header | None, tick_seconds: Duration | None, what: str
) -> tuple[Header, Rows]:
    side = read_log(File(path), TEXT, Terms.of_run(like, tick_seconds))
    own, (block,) = header_of(side.trace), blocks_of(side.trace)
    if side.has_spikes if what == "state" else not side.has_spikes or len(block.state):
        raise FileError(f"{path}: it must list {what}, and nothing else")
    header = evolve(like, spike_values=own.spike_values) if like else evolve(own, first_tick=0)
    return header, block.state if what == "state" else block.spikes
