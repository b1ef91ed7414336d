"""The output text of RANC's simulator: a line a tick, with the pins that fired a tick before."""

import codecs
import logging
import re

import numpy as np

from emu.core.errors import FileError, TraceError, show, warn
from emu.core.io.files import PathLike, replacing
from emu.trace.internal import blocks_of, header_of
from emu.trace.trace import Trace
from emu.truenorth.foreign import recordings
from emu.truenorth.foreign.ranc import reading
from emu.truenorth.network import NO_PIN, Network

_FIRST_LINE = re.compile(r"\s*[01](?:[ \t]+[01])*[ \t]*(?:[\r\n]|\Z)")
_PIECE_BYTES = 1 << 24

_log = logging.getLogger(__name__)


def is_output(opening: str) -> bool:
    return bool(_FIRST_LINE.match(opening))


def output_trace(content: str, network: Network) -> Trace:
    """The last tick of a run is on no line, so N lines are a trace of N - 1 ticks."""
    lines = [line.split() for line in content.strip().splitlines()]
    pins = len(lines[0])
    for line_number, words in enumerate(lines, 1):
        if len(words) != pins or not {"0", "1"}.issuperset(words):
            raise FileError(
                f"line {line_number} must be {pins} times 0 or 1, not {show(' '.join(words))}"
            )
    digits = np.frombuffer("".join(map("".join, lines)).encode(), np.uint8).reshape(-1, pins)
    line, pin = np.nonzero(digits == ord("1"))
    if line.size and line[0] == 0:
        raise FileError(f"line 1 comes before the first tick, so pin {pin[0]} must be 0, not 1")
    spare, on_spare = reading.spare_pin_of(network)
    if on_spare.any() and pins == spare + 1:
        _log.info(
            f"pin {spare} is the spare pin of the neurons with no destination; it is not read"
        )
        line, pin = line[pin != spare], pin[pin != spare]
    return recordings.of_pins(network, "RANC", len(lines) - 1, pins, line - 1, pin)


def write_output(trace: Trace, network: Network, path: PathLike) -> None:
    """What RANC's simulator writes in a run of as many ticks."""
    header, pin_of = header_of(trace), network.column("output_pin")
    if header.groups != network.group_layout:
        raise TraceError("the trace and the network have different groups")
    bus = reading.bus_of(network)
    pins = bus.outputs if bus else int(pin_of.max()) + 1
    if not 0 < pins <= reading.MAX_OUTPUTS:
        raise TraceError(
            f"RANC's output needs 1..{reading.MAX_OUTPUTS:,} output pins, not {pins:,}"
        )
    wired = (pin_of != NO_PIN) & (pin_of < pins)
    if unseen := int((wired & ~header.observed_mask).sum()):
        warn(f"{unseen:,} neurons with output pins were not observed, and are written as silent")
    blank = np.frombuffer(b"0 " * pins + b"\n", np.uint8)
    step = max(_PIECE_BYTES // blank.size, 1)
    with replacing(path) as file:
        file.write(codecs.BOM_UTF8 + blank.tobytes() * (trace.ticks > header.first_tick))
        for block in blocks_of(trace):
            for start in range(block.start, min(block.stop, trace.ticks - 1), step):
                stop = min(start + step, block.stop, trace.ticks - 1)
                spikes = block.spikes.between(start, stop)
                neuron = header.groups.offsets[spikes.group] + spikes.index
                shown, lines = wired[neuron], np.tile(blank, (stop - start, 1))
                lines[spikes.tick[shown] - start, 2 * pin_of[neuron[shown]]] = ord("1")
                file.write(lines.tobytes())
