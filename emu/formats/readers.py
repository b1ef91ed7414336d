"""The formats of logs, for the table of formats. A file that none recognises is read as text."""

import logging
import re

import numpy as np

from emu.core.errors import at
from emu.core.io import documents, hdf5
from emu.core.io.readers import File, Reader, needed
from emu.core.network import Network
from emu.core.stimulus import Stimulus, merged_events
from emu.formats import nir_events
from emu.formats.logs import arrays, events, pixels, sensors, unread
from emu.formats.logs.hdf5 import read_hdf5
from emu.formats.logs.headings import role_of
from emu.formats.logs.reading import Reading
from emu.formats.logs.terms import Terms
from emu.formats.logs.text.forms import header_names, text_table
from emu.formats.logs.waves.sides import is_waveform, read_waveform
from emu.trace.diff.side import Side
from emu.trace.header import OUR_NAME, Header
from emu.trace.internal import blocks_of, header_of
from emu.trace.rows import Block, Rows
from emu.trace.stimulus import block_stimulus

_NAMED = re.compile(r"(?m)(^|[,;\t ])[A-Za-z]\w*(\.[0-9]+|\[[0-9]+\])\s*([,;\t ]|$)")

_log = logging.getLogger(__name__)


def read_log(file: File, reader: Reader, terms: Terms) -> Side:
    assert reader.log
    with at(file.path):
        side: Side = reader.log(file, terms)
    file.check_used()
    return side


def names_its_columns(file: File) -> bool:
    """Whether it can be read with no list of names from `--columns`."""
    reader = next((each for each in READERS if each.recognises(file)), TEXT)
    return bool(header_names(file)) if reader is TEXT else reader.log is not arrays.read_npy


def names_its_groups(file: File) -> bool:
    """As far as its first bytes tell."""
    reader = next((each for each in READERS if each.recognises(file)), TEXT)
    if reader is TEXT:
        roles = (role_of(name) for name in header_names(file))
        return any(role and role[1] == "group" for role in roles) or bool(
            _NAMED.search(file.opening)
        )
    if reader.log is read_waveform:
        return OUR_NAME in file.opening[:4096] or "=" in str(file.settings.get("spikes"))
    return reader.log in (arrays.read_arrow, arrays.read_json_lines, read_hdf5)


def as_input(side: Side, network: Network) -> Stimulus:
    """A log that was read in the terms of this network's inputs."""
    layout, interface, first = (
        network.input_layout,
        network.interface,
        header_of(side.trace).first_tick,
    )
    rows = Rows.join([block.spikes for block in blocks_of(side.trace)])
    start = 0 if side.listing else first
    stimulus = Stimulus(
        layout=layout,
        tick=rows.tick - start if start else rows.tick,
        address=layout.offsets[rows.group] + rows.index,
        value=rows.value,
        ticks=None if side.listing else side.trace.ticks - start,
    )
    if not side.is_sensor:
        return stimulus
    count = len(rows)
    if repeats := count - len(merged_events(stimulus).tick):
        fed = {layout.names[place] for place in np.unique(rows.group)}
        if interface.input_limits[1] <= 1 or fed <= {*interface.inputs_without_values()}:
            _log.info(
                f"{repeats:,} of {count:,} events repeat a line within a tick, and are one spike"
            )
    return stimulus.window(0, side.trace.ticks + pixels.longest_lag(network))


def _nir_input(file: File, network: Network | None) -> Stimulus:
    nodes, rows, ticks = nir_events.read_events(file.hdf5, file.options.tick_seconds)
    header = Header(chip="unknown", groups=nodes)
    return block_stimulus(header, Block(0, ticks, inputs=rows), needed(network))


def _is_numpy_archive(file: File) -> bool:
    """The name of a zip archive's first member follows its 30 bytes of header."""
    name = file.head[30 : 30 + int.from_bytes(file.head[26:28], "little")]
    return file.head.startswith(documents.NPZ_MAGIC) and name.endswith(b".npy")


TEXT = Reader(
    "a CSV file of spikes or state",
    lambda file: True,
    log=lambda file, terms: events.side_of(text_table(file, Reading(file, terms))),
)

READERS = [
    Reader(
        "NIR event data",
        lambda file: "nodes" in file.hdf5_members and nir_events.is_events(file.hdf5),
        stimulus=_nir_input,
        recording=lambda file, _: nir_events.events_trace(file.hdf5, file.options.tick_seconds),
    ),
    Reader("a waveform", is_waveform, log=read_waveform, usually_input=False),
    Reader("a NumPy array", lambda f: f.head.startswith(arrays.NPY_MAGIC), log=arrays.read_npy),
    Reader("an archive of NumPy arrays", _is_numpy_archive, log=arrays.read_npz),
    Reader("a table", lambda f: f.head.startswith((b"PAR1", b"ARROW1")), log=arrays.read_arrow),
    Reader("a table in JSON Lines", arrays.is_json_lines, log=arrays.read_json_lines),
    Reader(
        "an HDF5 file with no NIR graph", lambda f: f.head.startswith(hdf5.MAGIC), log=read_hdf5
    ),
    Reader("an event camera's recording", sensors.is_prophesee, log=sensors.read_prophesee),
    Reader("an event camera's recording", sensors.is_aedat, log=sensors.read_aedat),
    Reader(
        "an event camera's recording",
        lambda file: sensors.has_extension(file, ".bin", ".bs1", ".bs2"),  # They have no signature.
        log=sensors.read_five_bytes,
    ),
    *unread.READERS,
]
