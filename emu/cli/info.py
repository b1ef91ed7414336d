"""`emu info`."""

from typing import Any

import click
import numpy as np

from emu.cli.log_options import log_options
from emu.cli.output import json_option, print_fields, print_json
from emu.cli.reading import reading_options
from emu.core.errors import EmuError, TraceError, at, show
from emu.core.io import documents
from emu.core.io.files import read_head
from emu.core.io.readers import File
from emu.core.layout import Layout, entries_of
from emu.core.network import Network
from emu.core.words import member, printable
from emu.formats.logs.terms import Terms
from emu.formats.logs.waves.sides import unchosen_signals
from emu.formats.readers import TEXT, names_its_columns, read_log
from emu.host import formats, readers, snapshot
from emu.host.chips import network_from_dict
from emu.host.snapshot import snapshot_from
from emu.trace.internal import attachment_of, attachments_of, blocks_of, header_of, label_of
from emu.trace.reader import is_trace, read_trace
from emu.trace.trace import Trace

_MOST_LISTED = 8
_LABELS = {"tick_seconds": "tick length (s)"}


@click.command("info")
@click.argument("path", metavar="FILE")
@json_option
@reading_options
@log_options
def command(path: str, reading: formats.Options, as_json: bool) -> None:
    """Describe a network, a snapshot, a trace or a log, and verify a trace."""
    head, fault = b"" if formats.is_vector(path) else read_head(path), None
    if is_trace(head):
        facts, fault = _verified(path)
    elif head and (log := _log_facts(File(path, reading))):
        facts = log
    elif head.startswith(documents.NPZ_MAGIC):
        facts = _npz_facts(path)
    else:
        facts = _network_facts(formats.read_network(path, reading))
    reading.check_used()
    if as_json:
        print_json(facts)
    else:
        shown = {name: value for name, value in facts.items() if value not in (None, [])}
        print_fields((_LABELS.get(n, n.replace("_", " ")), _text(n, v)) for n, v in shown.items())
    if fault:
        raise fault


def _log_facts(file: File) -> dict[str, Any] | None:
    """None for a file of another kind."""
    reader = readers.find(file)
    if reader is None and (
        {"columns", "pattern"} & file.settings.keys() or names_its_columns(file)
    ):
        reader = TEXT
    if reader is None or reader.log is None:
        return None
    if signals := unchosen_signals(file):
        return {"kind": "waveform", **signals}
    side = read_log(file, reader, Terms(tick_seconds=file.options.tick_seconds))
    header, spikes, values = header_of(side.trace), 0, 0
    ends: list[str] = []
    for block in blocks_of(side.trace):
        spikes, values = spikes + len(block.spikes), values + len(block.state)
        rows = block.spikes[np.array([0, -1])] if len(block.spikes) else block.spikes
        named = zip(*(column.tolist() for column in rows.columns[:3]), strict=True)
        ends += [
            f"tick {tick}, {member(header.owners[group], index)}" for tick, group, index in named
        ]
        del ends[1:-1]
    return {
        "kind": "log",
        "read": side.read,
        "spikes": spikes if side.has_spikes else None,
        "first_spike": ends[0] if ends else None,
        "last_spike": ends[-1] if ends else None,
        "groups": entries_of(header.groups),
        "variables": list(header.probes),
        "values_of_state": values or None,
    }


def _npz_facts(path: str) -> dict[str, Any]:
    content = documents.read_npz(path)
    with at(path):
        if not isinstance(content, dict) or content.get("format") != snapshot.FORMAT:
            return _network_facts(network_from_dict(content))
        saved = snapshot_from(content)
    return {
        "kind": "snapshot",
        "tick": saved.tick if isinstance(saved.tick, int) else show(saved.tick),
        "variables": [name for name in map(str, saved.variables) if not name.startswith("_")],
        "in_flight": getattr(saved.in_flight.wait, "size", None),
        "network_digest": str(saved.network_digest),
    }


def _network_facts(network: Network) -> dict[str, Any]:
    return {
        "kind": "network",
        "chip": network.chip,
        "profile": getattr(network, "profile", None),
        "seed": network.seed,
        "tick_seconds": network.tick_seconds,
        **_layout_facts(network.group_layout, network.input_layout),
        "connections": [{"name": each.name, "size": each.size} for each in network.connections],
        "synapses": network.interface.count_synapses(),
        "variables": list(network.variables),
        "digest": network.digest,
    }


def _verified(path: str) -> tuple[dict[str, Any], EmuError | None]:
    """What is whole in a trace, and the first thing that is wrong with it."""
    fault: EmuError | None = None
    try:
        trace = read_trace(path)
    except TraceError as error:
        fault, trace = error, read_trace(path, partial=True)
    header = header_of(trace)
    rows, ticks = np.zeros(4, np.int64), header.first_tick
    values: list[int] = []
    try:
        for block in blocks_of(trace):
            if len(spiked := block.spikes.value):
                ends = [*values, int(spiked.min()), int(spiked.max())]
                values = [min(ends), max(ends)]
            rows, ticks = np.add(rows, [*map(len, block.tables)]), block.stop
        if trace.complete:
            trace.verify()
            _verify_attachments(trace)
    except EmuError as error:
        fault = fault or error
    spikes, inputs, state, actions = rows.tolist()
    facts = {
        "kind": "trace",
        "complete": trace.complete,
        "verified": fault is None,
        "chip": header.chip,
        "producer": header.producer,
        "seed": header.seed,
        "tick_seconds": header.tick_seconds,
        "first_tick": header.first_tick,
        "ticks": ticks,
        "spikes": spikes,
        "spike_values": None if values in ([], [1, 1]) else values,
        **_layout_facts(header.groups, header.inputs),
        "observed_neurons": int(header.observed_mask.sum()),
        "input_spikes": inputs if header.has_stimulus else None,
        "writes_and_resets": actions if header.has_stimulus else None,
        "probes": list(header.probes),
        "probed_values": state,
        "has_network": "network" in attachments_of(trace),
        "network_digest": header.network_digest,
        "digest": None if fault else trace.digest,
    }
    return facts, fault


def _verify_attachments(trace: Trace) -> None:
    if "network" not in attachments_of(trace):
        return
    network = formats.as_network(trace)
    with at(label_of(trace)):
        if header_of(trace).network_digest not in (None, network.digest):
            raise TraceError("the trace is damaged: its network and that network's digest disagree")
        if (saved := attachment_of(trace, "snapshot")) is not None:
            snapshot_from(saved, network)


def _layout_facts(groups: Layout, inputs: Layout) -> dict[str, Any]:
    return {"neurons": groups.total, "groups": entries_of(groups), "inputs": entries_of(inputs)}


def _text(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) and name != "seed":
        return f"{value:,}"
    if isinstance(value, dict):
        return f"{_text(name, value['name'])} ({value['size']:,})"
    if name == "spike_values":
        return "{}..{}".format(*value)
    if isinstance(value, list):
        most = _MOST_LISTED if isinstance(value[0], dict) else 4 * _MOST_LISTED
        more = f", and {len(value) - most:,} more" if len(value) > most else ""
        return ", ".join(_text(name, item) for item in value[:most]) + more
    return printable(str(value))
