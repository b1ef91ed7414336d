"""The formats of logs, for the table of formats."""

from emu.core.io.readers import File, Reader, needed
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.formats import cameras, nir_events
from emu.trace.header import Header
from emu.trace.rows import Block
from emu.trace.stimulus import block_stimulus


def _nir_input(file: File, network: Network | None) -> Stimulus:
    nodes, rows, ticks = nir_events.read_events(file.hdf5, file.options.tick_seconds)
    header = Header(chip="unknown", groups=nodes)
    return block_stimulus(header, Block(0, ticks, inputs=rows), needed(network))


def _camera_input(file: File, network: Network | None) -> Stimulus:
    return cameras.camera_stimulus(needed(network), file.path, file.options.tick_seconds)


READERS = [
    Reader(
        "NIR event data",
        lambda file: nir_events.is_events(file.hdf5),
        stimulus=_nir_input,
        recording=lambda file, _: nir_events.events_trace(file.hdf5, file.options.tick_seconds),
    ),
    Reader(
        "an event camera's recording",
        lambda file: cameras.is_camera_file(file.path, file.head),
        stimulus=_camera_input,
    ),
]
