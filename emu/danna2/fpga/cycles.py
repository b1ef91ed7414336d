"""The cycles in which the FPGA takes packets, runs ticks and answers, for a host that never waits.

All neurons update together, so only input and output cost cycles. docs/timing.md has the rules.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from emu.danna2.fpga.design import Design

IN_SPIKE, IN_RUN, IN_SYNC, IN_CLEAR, IN_FRAME = (
    f"in_{name}" for name in ("spike", "run", "sync", "clear", "frame")
)


class Packet(NamedTuple):
    """From the host. `value` is a spike's input or a run's ticks."""

    kind: str
    value: int | str = ""
    syncs: bool = False  # The flags of a frame.
    clears: bool = False


class Event(NamedTuple):
    cycle: int
    event: str
    value: int | str = ""


def events_of(
    design: Design, packets: Iterable[Packet], fired: Iterator[Sequence[int]], spacing: float = 0
) -> list[Event]:
    """`fired` has each tick's outputs. Packet n has come whole by cycle (n + 1) x `spacing`."""
    sink, taken = _Sink(design), 0
    for number, packet in enumerate(packets):
        taken = max(taken, -int(-(number + 1) * spacing // 1))
        if packet.kind == IN_FRAME:
            if packet.clears:
                sink.mark(taken, "out_clear", within_frame=True)
            taken = sink.tick(taken, next(fired))
            if packet.syncs:
                sink.mark(taken, "out_sync", within_frame=True)
        sink.events.append(Event(taken, packet.kind, packet.value))
        taken += 1
        # The next packet is taken no earlier than the last cycle of this one's work.
        if packet.kind == IN_RUN:
            for _ in range(int(packet.value)):
                taken = sink.tick(taken, next(fired))
        elif packet.kind in (IN_SYNC, IN_CLEAR):
            taken = sink.mark(taken, packet.kind.replace("in_", "out_"))
    return sorted(sink.events, key=lambda each: each[:2])


class _Sink:
    """The output side. Each method takes the first cycle that it may use, and returns its own."""

    def __init__(self, design: Design) -> None:
        self.events: list[Event] = []
        self._way, self._free, self._unreported = design.from_device, 0, 0

    def tick(self, earliest: int, outputs: Sequence[int]) -> int:
        cycle = max(earliest, self._free)
        self.events.append(Event(cycle, "tick", " ".join(map(str, outputs))))
        self._free = cycle + 1
        if self._way.stream:
            self.events.append(Event(cycle, "out_frame"))
            return cycle
        if len(outputs):
            self._report()
            self.events += [Event(self._free + output, "out_spike", output) for output in outputs]
            self._free += self._way.lines
        self._unreported += 1
        if self._unreported == self._way.longest_run:
            # The count has filled its field. No run of the RTL shows this, so it is taken as free.
            self.events.append(Event(self._free, "out_run", self._unreported))
            self._unreported = 0
        return cycle

    def mark(self, earliest: int, echo: str, *, within_frame: bool = False) -> int:
        cycle = max(earliest, self._free)
        self._free = cycle + (not within_frame)
        if not self._way.stream:
            self._report()
            self.events.append(Event(self._free, echo))
            self._free += 1
        return cycle

    def _report(self) -> None:
        if self._unreported:
            self.events.append(Event(self._free, "out_run", self._unreported))
            self._free, self._unreported = self._free + 1, 0
