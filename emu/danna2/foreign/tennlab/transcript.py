"""What TENNLab's processor tool prints for a command file."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.network import Network
from emu.core.stimulus import Reset, Stimulus
from emu.core.words import printable
from emu.danna2.foreign.tennlab.commands import Report, Run, parse_commands
from emu.danna2.foreign.tennlab.reading import Nodes
from emu.trace.internal import blocks_of


def run_commands(
    content: str, network: Network, emulator: Callable[[Network], Any]
) -> tuple[list[str], Stimulus]:
    script = parse_commands(content, network)
    inputs = evolve(script.stimulus, actions=())
    session = _Session(emulator(network), script.nodes)
    lines: list[str] = []
    for step in script.steps:
        if isinstance(step, Run):
            session.run(inputs.window(step.start, step.stop))
        elif isinstance(step, Reset):
            session.clear()
        else:
            lines += session.report(step)
    return lines, script.stimulus


class _Session:
    def __init__(self, chip: Any, nodes: Nodes) -> None:
        self._chip, self._nodes, self._cleared_at = chip, nodes, 0
        # Of the latest RUN, counted from its start, by node id.
        self._times: dict[int, list[int]] = defaultdict(list)

    def run(self, inputs: Stimulus) -> None:
        start, offsets = self._chip.tick, self._chip.network.group_layout.offsets
        self._times.clear()
        for block in blocks_of(self._chip.run(inputs=inputs)):
            addresses = offsets[block.spikes.group] + block.spikes.index
            for tick, address in zip(block.spikes.tick.tolist(), addresses.tolist(), strict=True):
                self._times[self._nodes.ids[address]].append(tick - start)

    def clear(self) -> None:
        self._chip.reset()
        self._times.clear()
        self._cleared_at = self._chip.tick

    def report(self, report: Report) -> Iterator[str]:
        labels = {node: self._label(node) for node in report.nodes}
        width = max(map(len, labels.values()), default=0)
        if report.command == "GT":
            yield f"time: {self._chip.tick - self._cleared_at}.0"
        elif report.command == "GSR":
            yield from self._raster(labels, width)
        elif report.command == "NCH":
            groups = self._chip.network.group_layout.names
            charges = np.concatenate([self._chip.read(group, "potential") for group in groups])
            for node in report.nodes:
                yield f"Node {labels[node]:>{width}} charge: {charges[self._nodes.addresses[node]]}"
        elif report.command == "OC":
            for node in report.nodes:
                yield f"node {labels[node]} spike counts: {len(self._times[node])}"
        else:
            for node in report.nodes:
                times = "".join(f" {time}.0" for time in self._times[node])
                yield f"node {labels[node]} spike times:{times}"

    def _raster(self, labels: dict[int, str], width: int) -> Iterator[str]:
        roles = dict.fromkeys(self._nodes.outputs, "OUTPUT")
        roles |= dict.fromkeys(self._nodes.inputs, "INPUT")
        length = max((times[-1] + 1 for times in self._times.values() if times), default=0)
        for node, label in labels.items():
            bits = bytearray(b"0" * length)
            for time in self._times[node]:
                bits[time] = ord("1")
            yield f"{label:<{width}} {roles.get(node, 'HIDDEN'):<6} : {bits.decode()}"

    def _label(self, node: int) -> str:
        name = self._nodes.names.get(node, "")
        return f"{node}({printable(name)})" if name else str(node)
