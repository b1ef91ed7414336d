"""TENNLab's network JSON and command files."""

from emu.danna2.foreign.tennlab.commands import (
    Report,
    Run,
    Script,
    is_commands,
    loaded_file,
    parse_commands,
)
from emu.danna2.foreign.tennlab.reading import Nodes, is_network, nodes_of, to_network
from emu.danna2.foreign.tennlab.writing import write

__all__ = [
    "Nodes",
    "Report",
    "Run",
    "Script",
    "is_commands",
    "is_network",
    "loaded_file",
    "nodes_of",
    "parse_commands",
    "to_network",
    "write",
]
