"""`emu info`."""

from typing import Any

import click
import numpy as np

from emu.cli.output import json_option, print_fields, print_json
from emu.cli.reading import reading_options
from emu.core.errors import EmuError, TraceError, at, show
from emu.core.io import documents
from emu.core.io.files import read_head
from emu.core.layout import Layout, entries_of
from emu.core.network import Network
from emu.core.words import printable
from emu.host import formats, snapshot
from emu.host.chips import network_from_dict
from emu.host.snapshot import snapshot_from
from emu.trace.internal import attachment_of, attachments_of, blocks_of, header_of, label_of
from emu.trace.reader import is_trace, read_trace
from emu.trace.trace import Trace

_MOST_LISTED = 8
_LABELS = {"tick_seconds": "tick length (s)"}


@click.command("info")
@click.argument("path", metavar="FILE")
@reading_options
@json_option
def command(path: str, reading: formats.Options, as_json: bool) -> None:
    """Describe a network, a snapshot or a trace, and verify a trace."""
    head, fault = b"" if formats.is_vector(path) else read_head(path), None
    if is_trace(head):
        facts, fault = _verified(path)
    elif head.startswith(documents.NPZ_MAGIC):
        facts = _npz_facts(path)
    else:
        facts = _network_facts(formats.read_network(path, reading))
    if as_json:
        print_json(facts)
    else:
        shown = {name: value for name, value in facts.items() if value not in (None, [])}
        print_fields((_LABELS.get(n, n.replace("_", " ")), _text(n, v)) for n, v in shown.items())
    if fault:
        raise fault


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
