"""What a flow left in a case's folder, as a device that gives it back tick by tick."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

from emu.cases.case import Case
from emu.core.device import UnsupportedError
from emu.core.errors import FileError, show
from emu.core.io.files import read_text
from emu.core.words import printable
from emu.formats.csv_in import read_spikes_csv
from emu.hil.conformance.trial import Trial, try_case
from emu.hil.protocol.channels import Direct, Message
from emu.hil.protocol.client import Client
from emu.trace.header import Header

TEXT, TABLE, REFUSAL = RESULT_NAMES = "device.txt", "device.csv", "unsupported.txt"

_END = "end"


def has_result(folder: Path) -> bool:
    return any((folder / name).exists() for name in RESULT_NAMES)


def checked_result(folder: Path, case: Case) -> Trial:
    """Raises `UnsupportedError` where the flow has declined the case."""
    names = [name for name in RESULT_NAMES if (folder / name).exists()]
    if len(names) != 1:
        raise FileError(f"{folder}: it needs one result, not {' and '.join(names) or 'none'}")
    path = folder / names[0]
    if path.name == REFUSAL:
        raise UnsupportedError(printable(" ".join(read_text(path).split())[:200]) or "no reason")
    spikes: dict[int, list[list[Any]]] = defaultdict(list)
    layout = case.network.group_layout
    for tick, address, value in (_text_rows if path.name == TEXT else _table_rows)(path, case):
        if not 0 <= tick < case.ticks:
            raise FileError(f"{path}: tick {tick} is outside the case's {case.ticks} ticks")
        place = int(layout.offsets.searchsorted(address, "right")) - 1
        spikes[tick].append([layout.names[place], address - int(layout.offsets[place]), value])
    ticks = iter(range(case.ticks))

    def answer(request: Message) -> Message:
        return {"spikes": spikes[next(ticks)]} if request["op"] == "step" else {"ok": True}

    return try_case(Client(partial(Direct, answer), str(path)), case, spikes_only=True)


def _text_rows(path: Path, case: Case) -> list[tuple[int, int, int]]:
    """The last line shows that the bench ran to its end, which a silent neuron would not."""
    lines = [(n, line) for n, line in enumerate(read_text(path).splitlines(), 1) if line.strip()]
    if not lines or lines.pop()[1].strip().lower() != _END:
        raise FileError(f"{path}: its last line must be {_END!r}; did the bench run to its end?")
    rows = []
    for number, line in lines:
        words = line.replace(",", " ").split()
        if len(words) not in (2, 3) or not all(map(_is_number, words)):
            problem = f"it must be TICK NEURON or TICK NEURON VALUE, in decimal, not {show(line)}"
            raise FileError(f"{path}, line {number}: {problem}")
        tick, neuron, value = (*map(int, words), 1)[:3]
        if not 0 <= neuron < case.neurons:
            problem = f"the neuron must be in 0..{case.neurons - 1}, not {neuron}"
            raise FileError(f"{path}, line {number}: {problem}")
        rows.append((tick, neuron, value))
    return rows


def _is_number(word: str) -> bool:
    return word.isascii() and word.removeprefix("-").isdigit() and len(word) < 20


def _table_rows(path: Path, case: Case) -> list[tuple[int, int, int]]:
    _, rows = read_spikes_csv(path, Header.of(case.network, has_stimulus=False))
    addresses = case.network.group_layout.offsets[rows.group] + rows.index
    return list(zip(rows.tick.tolist(), addresses.tolist(), rows.value.tolist(), strict=True))
