"""The command files of TENNLab's processor tool, as a stimulus and the reports asked for."""

import heapq
import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.errors import StimulusError, at, show, suggest
from emu.core.io.foreign import number, worded_lines
from emu.core.limits import MAX_MAGNITUDE, MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Reset, Stimulus
from emu.danna2.foreign.tennlab.reading import MAX_ID, Nodes, nodes_of

_STARTS_A_NUMBER = re.compile(r"[-+]?\.?[0-9]")
_REPORTS = ("GSR", "OT", "OC", "NCH", "GT")
_COMMANDS = ("ML", "CA", "C", "AS", "ASV", "ASR", "RUN", *_REPORTS)


@frozen
class Run:
    """The ticks start..stop - 1 of the one time line."""

    start: int
    stop: int


@frozen
class Report:
    """A command that prints, and the ids of the nodes that it is about."""

    command: str
    nodes: list[int]


@frozen(eq=False)
class Script:
    nodes: Nodes
    steps: list[Run | Reset | Report]
    stimulus: Stimulus


def is_commands(opening: str) -> bool:
    """By the first line that is no comment, which no CSV header or title is likely to be."""
    _, (command, *words) = next(worded_lines(opening), (0, [""]))
    if command.upper() == "ML":
        return len(words) == 1
    return command.upper() in _COMMANDS and all(map(_STARTS_A_NUMBER.match, words[:1]))


def loaded_file(content: str) -> str:
    """The network that the first ML names; empty if there is none."""
    loads = (words[1:] for _, words in worded_lines(content) if words[0].upper() == "ML")
    return " ".join(next(loads, []))


def parse_commands(content: str, network: Network) -> Script:
    """TENNLab's clock restarts at each load or clear. Ours goes on, and they are resets."""
    parser = _Parser(nodes_of(network))
    for line_number, (command, *words) in worded_lines(content):
        with at(f"line {line_number}"):
            parser.take(command.upper(), words)
    tick, line, value = np.array(parser.done + parser.queued, np.int64).reshape(-1, 3).T
    has_run = any(isinstance(step, Run) for step in parser.steps)
    resets = {step.tick for step in parser.steps if isinstance(step, Reset)}
    stimulus = Stimulus(
        layout=network.input_layout,
        tick=tick,
        address=line,
        value=value,
        actions=tuple(Reset(tick) for tick in resets if 0 < tick < parser.now),
        ticks=parser.now if has_run else None,
    )
    return Script(parser.nodes, parser.steps, stimulus)


class _Parser:
    def __init__(self, nodes: Nodes) -> None:
        self.nodes, self.now = nodes, 0
        self.steps: list[Run | Reset | Report] = []
        # Rows of (tick, input line, charge): those that a RUN has reached, and a heap of the rest.
        self.done: list[tuple[int, int, int]] = []
        self.queued: list[tuple[int, int, int]] = []
        self._lines = {node: line for line, node in enumerate(nodes.inputs)}
        self._loaded_file: str | None = None
        self._unloaded = False
        self._handlers: dict[str, Callable[[list[str]], None]] = {
            "ML": self._load,
            "CA": self._clear,
            "C": self._unload,
            "AS": partial(self._apply, self._normalised_charge),
            "ASV": partial(self._apply, self._raw_charge),
            "ASR": self._apply_raster,
            "RUN": self._run,
            **{command: partial(self._report, command) for command in _REPORTS},
        }

    def take(self, command: str, words: list[str]) -> None:
        if command not in self._handlers:
            raise StimulusError(f"unknown command {show(command)}; {suggest(command, _COMMANDS)}")
        with at(command):
            if self._unloaded and command not in ("ML", "C"):
                raise StimulusError("C has unloaded the network, so an ML must come first")
            self._handlers[command](words)

    def _load(self, words: list[str]) -> None:
        _expect(words, "file")
        if self._loaded_file not in (None, words[0]):
            raise StimulusError(
                f"a run has one network, but this loads {show(words[0])} "
                f"after {show(self._loaded_file)}"
            )
        self._loaded_file, self._unloaded = words[0], False
        self._clear([])

    def _clear(self, words: list[str]) -> None:
        _expect(words)
        self.queued.clear()
        self.steps.append(Reset(self.now))

    def _unload(self, words: list[str]) -> None:
        self._clear(words)
        self._unloaded = True

    def _apply(self, charge_of: Callable[[float], int], words: list[str]) -> None:
        if not words or len(words) % 3:
            raise StimulusError(f"it takes threes of node, time and value, not {len(words)} words")
        for node, time, value in zip(words[::3], words[1::3], words[2::3], strict=True):
            if not 0 <= (offset := number("time", time)) <= MAX_TICK - self.now:
                raise StimulusError(f"time must be in 0..{MAX_TICK - self.now}, not {time}")
            row = self.now + int(offset), self._line(node), charge_of(number("value", value))
            heapq.heappush(self.queued, row)

    def _apply_raster(self, words: list[str]) -> None:
        _expect(words, "node", "bits")
        line, bits, charge = self._line(words[0]), words[1], self._normalised_charge(1)
        if bits.strip("01"):
            raise StimulusError(f"bits must be only 0 and 1, not {show(bits)}")
        for offset, bit in enumerate(bits):
            if bit == "1":
                heapq.heappush(self.queued, (self.now + offset, line, charge))

    def _normalised_charge(self, value: float) -> int:
        if not 0 <= value <= 1:
            raise StimulusError(f"value must be in 0..1, not {show(value)}")
        factor, table = self.nodes.processor.spike_value_factor, self.nodes.processor.weights
        if factor is None:
            return table[min(math.floor(value * len(table)), len(table) - 1)]
        return math.floor(value * factor)

    def _raw_charge(self, value: float) -> int:
        if self.nodes.processor.spike_value_factor is None:
            table = self.nodes.processor.weights
            where = "value, an index into weights,"
            return table[columns.integer(where, value, 0, len(table) - 1, StimulusError)]
        return columns.integer("value", value, -MAX_MAGNITUDE, MAX_MAGNITUDE, StimulusError)

    def _run(self, words: list[str]) -> None:
        _expect(words, "ticks")
        extra = int(self.nodes.processor.run_time_inclusive)
        stop = self.now + _whole("ticks", words[0], MAX_TICK - self.now - extra) + extra
        self.steps.append(Run(self.now, stop))
        self.now = stop
        while self.queued and self.queued[0][0] < stop:
            self.done.append(heapq.heappop(self.queued))

    def _report(self, command: str, words: list[str]) -> None:
        if command == "GT":
            _expect(words)
        asked = [_whole("node", word, MAX_ID) for word in words]
        for node in asked:
            if node not in self.nodes.addresses:
                raise StimulusError(f"the network has no node {node}")
        usual = self.nodes.outputs if command in ("OT", "OC") else self.nodes.ids
        self.steps.append(Report(command, asked or usual))

    def _line(self, word: str) -> int:
        if (node := _whole("node", word, MAX_ID)) not in self._lines:
            raise StimulusError(
                f"node must be among the Inputs {show(self.nodes.inputs)}, not {node}"
            )
        return self._lines[node]


def _whole(where: str, word: str, high: int) -> int:
    return columns.integer(where, number(where, word), 0, high, StimulusError)


def _expect(words: list[str], *names: str) -> None:
    if len(words) != len(names):
        wanted = " and ".join(names) or "nothing"
        raise StimulusError(f"it takes {wanted}, not {show(' '.join(words))}")
