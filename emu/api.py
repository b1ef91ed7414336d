"""Load a network, and run it on the chip that it names."""

from collections.abc import Iterable, Mapping
from typing import Any

from emu.core.durations import Duration
from emu.core.io.files import PathLike
from emu.core.network import Network
from emu.core.registry import ChipSource
from emu.core.stimulus import Inputs
from emu.host import formats
from emu.host.emulator import Emulator
from emu.host.runs import loaded_run
from emu.trace.trace import Trace

__all__ = ["Emulator", "load", "run"]


def load(
    source: PathLike | Mapping[str, Any] | Trace,
    *,
    chip: ChipSource | None = None,
    config: PathLike | None = None,
    ignore_ranges: bool = False,
    spike_exp: int | None = None,
    reset_interval: int | None = None,
    reset_offset: int | None = None,
    skip_layers: int | None = None,
    num_layers: int | None = None,
    input_message_bits: int | None = None,
    sparse_fc_layer: bool = False,
) -> Network:
    """The network in a file of any known format, in a trace, or in the content of network.json.

    `chip` puts it on a variant of its chip: a chip file, or a name such as "ranc". `config` is
    RANC's, if it is not beside the file. `ignore_ranges` takes a TENNLab network's values outside
    the ranges that it declares. The other options are those of Lava for a NetX file, where
    `sparse_fc_layer` changes no result.
    """
    given = {
        "spike_exp": spike_exp,
        "reset_interval": reset_interval,
        "reset_offset": reset_offset,
        "skip_layers": skip_layers,
        "num_layers": num_layers,
        "input_message_bits": input_message_bits,
    }
    netx = {name: value for name, value in given.items() if value is not None}
    options = formats.Options(chip=chip, config=config, ignore_ranges=ignore_ranges, netx=netx)
    network = formats.as_network(source, options)
    options.check_network_flags()
    return network


def run(
    network: Network | PathLike | Mapping[str, Any],
    ticks: int | None = None,
    inputs: Inputs = None,
    *,
    chip: ChipSource | None = None,
    probes: str | Iterable[str] = (),
    backend: str = "fast",
    threads: int | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
    config: PathLike | None = None,
    pin_map: PathLike | None = None,
    tick_seconds: Duration | None = None,
) -> Trace:
    """Run a network from tick 0. With `output` the trace goes to that file as it is made.

    `inputs` is a file, a `Stimulus`, rows of (tick, input, index[, value]), an array of events
    or a ticks x lines raster, or a mapping from input names to such arrays. Without it, RANC's
    input file runs with its own packets. `config` is RANC's and `pin_map` IBM's, where they are
    not beside their files; `tick_seconds` is for an input file that has times.
    """
    options = formats.Options(chip=chip, config=config, pin_map=pin_map, tick_seconds=tick_seconds)
    network, ticks, stimulus = loaded_run(network, ticks, inputs, options)
    emulator = Emulator(network, backend=backend, threads=threads, seed=seed, probes=probes)
    return emulator.run(ticks, stimulus, output=output)
