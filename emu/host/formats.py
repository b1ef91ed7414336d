"""Recognise a file by its content, and read the network or the stimulus in it."""

import os
from collections.abc import Mapping
from typing import Any

from emu.core import columns, documents
from emu.core.errors import StimulusError, TraceError, at
from emu.core.files import PathLike, read_head
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Inputs, Stimulus, from_arrays
from emu.host.chips import network_from_dict
from emu.trace.csv_in import read_input_csv
from emu.trace.reader import is_trace, read_trace
from emu.trace.stimulus import stimulus_of
from emu.trace.trace import Trace


def as_network(source: Network | Trace | PathLike | Mapping[str, Any]) -> Network:
    if isinstance(source, Network):
        return source
    if isinstance(source, Trace):
        return _network_in(source)
    if isinstance(source, str | os.PathLike):
        return read_network(source)
    return network_from_dict(source)


def read_network(path: PathLike) -> Network:
    head = read_head(path)
    if is_trace(head):
        return _network_in(read_trace(path))
    is_npz = head.startswith(documents.NPZ_MAGIC)
    content = documents.read_npz(path) if is_npz else documents.read_json(path)
    with at(path):
        return network_from_dict(content)


def as_stimulus(network: Network, inputs: "Inputs | Trace", ticks: int | None = None) -> Stimulus:
    if inputs is None:
        return Stimulus.empty(network)
    if isinstance(inputs, Stimulus):
        return inputs
    if isinstance(inputs, Trace):
        return stimulus_of(inputs, network)
    if isinstance(inputs, str | os.PathLike):
        return read_stimulus(network, inputs)
    return from_arrays(network, inputs, ticks)


def read_stimulus(network: Network, path: PathLike) -> Stimulus:
    if is_trace(read_head(path)):
        return stimulus_of(read_trace(path), network)
    return read_input_csv(path, network)


def planned_run(network: Network, ticks: int | None, inputs: Inputs) -> tuple[int, Stimulus]:
    """The length and stimulus of a run. The length may come from the stimulus."""
    if ticks is not None:
        ticks = columns.integer("ticks", ticks, 0, MAX_TICK, StimulusError)
    stimulus = as_stimulus(network, inputs, ticks)
    if ticks is None and stimulus.ticks is None:
        raise StimulusError("give the number of ticks: the inputs do not state it")
    return (stimulus.ticks or 0) if ticks is None else ticks, stimulus


def _network_in(trace: Trace) -> Network:
    content = trace._attachment("network")
    if content is None:
        raise TraceError(f"{trace._label}: it was saved without its network")
    with at(trace._label):
        return network_from_dict(content)
