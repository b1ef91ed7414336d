"""Load a network, and run it on the chip that it names."""

from collections.abc import Iterable, Mapping
from typing import Any

from emu.core.files import PathLike
from emu.core.network import Network
from emu.core.stimulus import Inputs
from emu.host import formats
from emu.host.emulator import Emulator
from emu.trace.trace import Trace

__all__ = ["Emulator", "load", "run"]


def load(source: PathLike | Mapping[str, Any] | Trace) -> Network:
    """The network in a file of any known format, in a trace, or in the content of network.json."""
    return formats.as_network(source)


def run(
    network: Network | PathLike | Mapping[str, Any],
    ticks: int | None = None,
    inputs: Inputs = None,
    *,
    probes: str | Iterable[str] = (),
    backend: str = "fast",
    threads: int | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
) -> Trace:
    """Run a network from tick 0. With `output` the trace goes to that file as it is made.

    `inputs` is a file, a `Stimulus`, rows of (tick, input, index[, value]), an array of events
    or a ticks x lines raster, or a mapping from input names to such arrays.
    """
    network = formats.as_network(network)
    ticks, stimulus = formats.planned_run(network, ticks, inputs)
    chip = Emulator(network, backend=backend, threads=threads, seed=seed, probes=probes)
    return chip.run(ticks, stimulus, output=output)
