"""The files of RANC's simulator."""

from emu.truenorth.foreign.ranc.output import is_output, output_trace, write_output
from emu.truenorth.foreign.ranc.reading import (
    config_name,
    find_config,
    is_config,
    is_input,
    read_config,
    to_network,
    to_stimulus,
)
from emu.truenorth.foreign.ranc.writing import write

__all__ = [
    "config_name",
    "find_config",
    "is_config",
    "is_input",
    "is_output",
    "output_trace",
    "read_config",
    "to_network",
    "to_stimulus",
    "write",
    "write_output",
]
