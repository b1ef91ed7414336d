"""What a chip's own tool prints for a file of its commands."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from emu.core.errors import StimulusError, at
from emu.core.io.files import PathLike, read_text
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.host import formats
from emu.host.emulator import Emulator


def transcript(
    network: Network | PathLike | Mapping[str, Any], commands: PathLike, *, backend: str = "fast"
) -> list[str]:
    """Run a command file, and return the lines that its GSR, OT, OC, NCH and GT print."""
    return run_commands(formats.as_network(network), commands, backend)[0]


def run_commands(network: Network, path: PathLike, backend: str) -> tuple[list[str], Stimulus]:
    """The printed lines, and the stimulus that the commands amount to."""
    with at(path):
        if (run := network.design.transcript) is None:
            raise StimulusError(f"the chip {network.design.name} has no files of commands")
        return run(read_text(path), network, partial(Emulator, backend=backend))
