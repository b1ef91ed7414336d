"""Reading the CSV forms of inputs, spikes and state."""

import csv
import io

from emu.core.errors import at
from emu.core.files import PathLike, read_text
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.trace.header import Header
from emu.trace.rows import Rows


def read_input_csv(path: PathLike, network: Network) -> Stimulus:
    """`tick,group,index[,value]`."""
    rows = [
        (int(row["tick"]), row["group"], int(row["index"]), int(row.get("value") or 1))
        for row in csv.DictReader(io.StringIO(read_text(path)))
    ]
    with at(path):
        return Stimulus.from_rows(network, rows)


def read_spikes_csv(path: PathLike, like: Header | None = None) -> tuple[Header, Rows]:
    """`tick,group,index`, sorted. The header is `like`, or made from the rows."""
    assert like is not None
    rows = list(csv.DictReader(io.StringIO(read_text(path))))
    return like, Rows.of(
        [int(row["tick"]) for row in rows],
        [like.owner_places[row["group"]] for row in rows],
        [int(row["index"]) for row in rows],
    ).sorted()


def read_state_csv(path: PathLike, like: Header | None = None) -> tuple[Header, Rows]:
    """`tick,group,variable,index,value`, sorted. The header is `like`, or made from the rows."""
    assert like is not None
    rows = list(csv.DictReader(io.StringIO(read_text(path))))
    return like, Rows.of(
        [int(row["tick"]) for row in rows],
        [like.owner_places[row["group"]] for row in rows],
        [int(row["index"]) for row in rows],
        [like.variable_names.index(row["variable"]) for row in rows],
        [int(row["value"]) for row in rows],
    ).sorted()
