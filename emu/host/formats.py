"""The network, the stimulus or the recording in whatever a user gives, file or object."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from emu.core import columns
from emu.core.durations import seconds
from emu.core.errors import FileError, NetworkError, StimulusError, at, show, warn
from emu.core.io import documents
from emu.core.io.files import PathLike
from emu.core.io.foreign import imported_with
from emu.core.io.readers import File
from emu.core.io.readers import Options as Options
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Inputs, Stimulus
from emu.core.words import counted
from emu.formats.given import frame_as_records, from_arrays
from emu.formats.logs.terms import Terms
from emu.formats.readers import as_input, names_its_columns, read_log
from emu.host import readers
from emu.host.chips import chip_beside, network_from_dict
from emu.trace.stimulus import stimulus_of
from emu.trace.trace import Trace

NetworkSource: TypeAlias = Network | Trace | PathLike | Mapping[str, Any]


def as_network(source: NetworkSource, options: Options | None = None) -> Network:
    return _on_chosen_chip(_any_network(source, options), options)


def _on_chosen_chip(network: Network, options: Options | None) -> Network:
    return network if options is None or options.chip is None else network.on(options.chip)


def _any_network(source: NetworkSource, options: Options | None) -> Network:
    if isinstance(source, Network):
        return source
    if isinstance(source, Trace):
        return readers.network_in(source)
    if isinstance(source, str | os.PathLike):
        return read_network(source, options)
    if isinstance(getattr(source, "network", None), Network):
        raise NetworkError(f"{show(source)} is not a network; its .network is")
    return network_from_dict(source)


def is_vector(path: PathLike) -> bool:
    return os.path.isfile(Path(path, "case.json"))


def network_path(path: PathLike) -> PathLike:
    """A vector's folder stands for its network."""
    return Path(path, "network.json") if is_vector(path) else path


def read_network(path: PathLike, options: Options | None = None) -> Network:
    network = network_of(File(network_path(path), options))
    if not is_vector(path) or (options and options.chip is not None):
        return network
    case = documents.read_json(where := Path(path, "case.json"))
    with at(where):
        is_variant = isinstance(case, dict) and "chip" in case
        return network.on(chip_beside(where, case["chip"])) if is_variant else network


def network_of(file: File) -> Network:
    with at(file.path):
        network = _network_as_stored(file)
        file.options.check_network_flags()
        return _on_chosen_chip(network, file.options)


def _network_as_stored(file: File) -> Network:
    with at(file.path):
        if (reader := readers.find(file, "network")) and reader.network:
            return reader.network(file)
        other = readers.find(file)
        if file.head.startswith(documents.NPZ_MAGIC) and not (other and other.log):
            return network_from_dict(documents.read_npz(file.path))
        readers.refuse_other(file, "a network")
        if not file.opening.lstrip().startswith(("{", "[")) and names_its_columns(file):
            raise FileError("this is a CSV file of spikes or state, not a network")
        return network_from_dict(file.document, file.path)


def as_stimulus(
    network: Network,
    inputs: "Inputs | Trace",
    ticks: int | None = None,
    options: Options | None = None,
) -> Stimulus:
    if inputs is None:
        return Stimulus.empty(network)
    if isinstance(inputs, Stimulus):
        return inputs
    if isinstance(inputs, Trace):
        return stimulus_of(inputs, network)
    if isinstance(inputs, str | os.PathLike):
        stimulus = read_stimulus(network, inputs, options)
    else:
        stimulus = from_arrays(
            network, frame_as_records(inputs), ticks, options.tick_seconds if options else None
        )
    _warn_of_lost_values(network, stimulus)
    return stimulus


def _warn_of_lost_values(network: Network, stimulus: Stimulus) -> None:
    for name in network.interface.inputs_without_values():
        lines, valued = stimulus.layout.span(name), stimulus.address[stimulus.value != 1]
        if count := np.count_nonzero((lines.start <= valued) & (valued < lines.stop)):
            warn(
                f"input {show(name)} has no graded connection, so each row is a plain spike "
                f"whatever its value, which is not 1 in {counted(int(count), 'row')}"
            )


def read_stimulus(network: Network, path: PathLike, options: Options | None = None) -> Stimulus:
    return stimulus_in(File(path, options), network)


def stimulus_in(file: File, network: Network) -> Stimulus:
    given, own = file.options.tick_seconds, imported_with(network.origin, "tick_seconds")
    if given is not None and own is not None and seconds(given) != seconds(own):
        lengths = [f"{float(seconds(each)):g} s" for each in (given, own)]
        warn("times count in ticks of {}, but the graph was imported with {}".format(*lengths))
    with at(file.path):
        if (reader := readers.find(file, "stimulus")) and reader.stimulus:
            return reader.stimulus(file, network)
        reader = readers.log_reader(file, "input spikes", StimulusError)
        side = read_log(file, reader, Terms.of_input(network, given))
        return as_input(side, network)


def read_recording(
    path: PathLike, network: Network | None, options: Options | None = None
) -> Trace | None:
    """Another simulator's output as a trace with `observed` set; None for any other file."""
    file = File(path, options)
    reader = readers.find(file, "recording")
    if reader is None or reader.recording is None:
        return None
    with at(path):
        trace = reader.recording(file, network)
    trace.path = path
    return trace


def own_stimulus(file: File, network: Network) -> Stimulus | None:
    """What a network's file brings with it."""
    reader = readers.find(file, "network")
    return stimulus_in(file, network) if reader and reader.brings_stimulus else None


def planned_run(
    network: Network, ticks: int | None, inputs: Inputs, options: Options | None = None
) -> tuple[int, Stimulus]:
    """The length and stimulus of a run. The length may come from the stimulus."""
    if ticks is not None:
        ticks = columns.integer("ticks", ticks, 0, MAX_TICK, StimulusError)
    stimulus = as_stimulus(network, inputs, ticks, options)
    if options:
        options.check_used()
    if ticks is None and stimulus.ticks is None:
        raise StimulusError("give the number of ticks, as with --ticks: the inputs do not state it")
    return (stimulus.ticks or 0) if ticks is None else ticks, stimulus
