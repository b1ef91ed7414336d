"""The host's end: the bytes for some ticks, and the spikes in the bytes that come back."""

from collections.abc import Callable, Mapping, Sequence

from emu.core.errors import DeviceError
from emu.danna2.fpga.design import Design
from emu.danna2.fpga.packets import CLR, RUN, SNC, SPK

_LOST = "a byte was lost, or the I/O mode or a width is wrong"


def request(design: Design, charges: Sequence[Mapping[int, int]], *, clear: bool) -> bytes:
    """One run, from each tick's `{input: charge}`."""
    way, last = design.to_device, len(charges) - 1
    if way.stream:
        return b"".join(
            way.frame(each, sync=tick == last, clear=clear and tick == 0)
            for tick, each in enumerate(charges)
        )
    packets, now = [way.command(CLR)] if clear else [], 0
    for tick, each in enumerate(charges):
        if each:
            packets += [way.runs(tick - now), *(way.command(SPK, n, each[n]) for n in sorted(each))]
            now = tick
    return b"".join([*packets, way.runs(len(charges) - now), way.command(SNC)])


def reply(
    design: Design, read: Callable[[int], bytes], ticks: int, *, clear: bool
) -> list[list[int]]:
    """The outputs that fired in each tick of a run. `read` gives exactly as many bytes as asked."""
    if design.from_device.stream:
        return [
            _frame(design, read, clear=clear and tick == 0, last=tick == ticks - 1)
            for tick in range(ticks)
        ]
    way, now = design.from_device, 0
    fired: list[list[int]] = [[] for _ in range(ticks)]
    if clear and way.read_command(packet := read(way.size)).opcode != CLR:
        raise DeviceError(f"it must answer CLR with CLR, not {packet.hex()}: {_LOST}")
    # Each packet must move on in time or in outputs, so that even endless garbage ends.
    while (command := way.read_command(packet := read(way.size))).opcode != SNC:
        if command.opcode == RUN and 0 < command.number <= ticks - now:
            now += command.number
        elif command.opcode == SPK and now < ticks and [command.number] > fired[now][-1:]:
            fired[now].append(command.number)
        else:
            raise DeviceError(f"the packet {packet.hex()} is out of place: {_LOST}")
    if now < ticks:
        raise DeviceError(f"it sent SNC after {now} of {ticks} ticks: {_LOST}")
    return fired


def _frame(design: Design, read: Callable[[int], bytes], *, clear: bool, last: bool) -> list[int]:
    way = design.from_device
    frame = way.read_frame(packet := read(way.size))
    # A dispatched SNC comes after the last tick's packet has left, so no flag answers it.
    if frame.clear != clear or (design.to_device.stream and frame.sync != last):
        raise DeviceError(f"the packet {packet.hex()} does not echo CLR and SNC: {_LOST}")
    return [output for output, bit in enumerate(frame.values) if bit]
