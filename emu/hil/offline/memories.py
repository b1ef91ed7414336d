"""A case as files for `$readmemh`: one column of a table in each, one word to a line."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from emu.cases.case import Case
from emu.cases.suite import suite_of
from emu.core.io.files import made_folder, replacing
from emu.trace.internal import blocks_of
from emu.trace.trace import Trace

WORD_BITS = 64


def write_memories(folder: Path, case: Case, expected: Trace) -> None:
    folder = made_folder(folder)
    for name, values in _memories(case, expected).items():
        words = (f"{int(value) % (1 << WORD_BITS):0{WORD_BITS // 4}x}\n" for value in values)
        with replacing(folder / f"{name}.hex") as file:
            file.write("".join(words).encode())


def _memories(case: Case, expected: Trace) -> dict[str, Iterable[int]]:
    """Neurons are numbered through the groups, and input lines after them."""
    network = case.network
    suite, senders = suite_of(network.design), network.sender_layout
    wires, lines = list(suite.wiring(network)), network.input_layout
    inputs = sorted(case.inputs, key=lambda row: row[0])
    spikes = [
        (tick, senders.offsets[group] + index, value)
        for block in blocks_of(expected)
        for tick, group, index, _, value in zip(*block.spikes.columns, strict=True)
    ]
    rows = len(wires), len(inputs), len(case.resets), len(spikes)
    return {
        "sizes": (case.ticks, case.neurons, lines.total, *rows),
        "neuron_group": np.repeat(np.arange(len(network.groups)), network.group_layout.sizes),
        "synapse_pre": [senders.start(wire.source) + wire.pre for wire in wires],
        "synapse_post": [suite.flat_post(network, wire.target, wire.post) for wire in wires],
        "synapse_delay": [wire.delay for wire in wires],
        "input_tick": [row[0] for row in inputs],
        "input_line": [lines.start(row[1]) + row[2] for row in inputs],
        "input_value": [row[3] for row in inputs],
        "reset_tick": case.resets,
        **{
            f"spike_{key}": [s[n] for s in spikes]
            for n, key in enumerate(("tick", "neuron", "value"))
        },
        **_columns(case),
        **suite.memories(network),
    }


def _columns(case: Case) -> dict[str, Iterable[int]]:
    """A neuron whose model lacks a field has 0 there."""
    network = case.network.expanded()
    found: dict[str, Iterable[int]] = {}
    by_neuron = defaultdict(lambda: np.zeros(case.neurons, np.int64))  # type: ignore[var-annotated]
    weights: list[int] = []
    for (kind, *place), names, values, _ in suite_of(network.design).columns(network):
        if kind == "groups":
            span = network.group_layout.span(network.groups[place[0]].name)
            by_neuron[f"neuron_{names[0]}"][span] = values
        elif kind != "connections":
            found[f"network_{names[0]}"] = values.ravel().tolist()
        elif names == ("weight",):
            weights += values.tolist()
    return found | by_neuron | {"synapse_weight": weights}
