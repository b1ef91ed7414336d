"""The device's end: the emulator behind the FPGA's packets, on a pseudo-terminal."""

import logging
import os
import select
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager

from emu.core.errors import DeviceError
from emu.danna2.fpga.design import Design
from emu.danna2.fpga.packets import CLR, RUN, SNC, SPK
from emu.host.emulator import Emulator

# After this long, half a packet or an unread reply is taken for that of a host that has gone.
_PATIENCE_SECONDS = 2.0

_log = logging.getLogger(__name__)


class EmulatedFpga:
    def __init__(self, chip: Emulator, design: Design) -> None:
        self._chip, self._design = chip, design
        inputs = chip.network.input_layout
        self._lines = [(name, i) for name in inputs.names for i in range(inputs.size(name))]
        self._charges: dict[int, int] = {}
        self._unreported, self._was_cleared = 0, False
        self.unread = bytearray()

    def answer(self, data: bytes) -> Iterator[bytes]:
        """The reply to any bytes, in pieces. A bad packet is reported and left out."""
        way = self._design.to_device
        self.unread += data
        while len(self.unread) >= way.size:
            packet = bytes(self.unread[: way.size])
            del self.unread[: way.size]
            try:
                yield from self._frame(packet) if way.stream else self._command(packet)
            except DeviceError as error:
                _log.warning("warning: %s", error)

    def _frame(self, packet: bytes) -> Iterator[bytes]:
        frame = self._design.to_device.read_frame(packet)
        if frame.clear:
            yield self._clear()
        self._charges = {line: charge for line, charge in enumerate(frame.values) if charge}
        yield self._tick(sync=frame.sync)
        if frame.sync:
            yield self._marker(SNC)

    def _command(self, packet: bytes) -> Iterator[bytes]:
        opcode, number, charge = self._design.to_device.read_command(packet)
        if opcode == SPK:
            self._charges[number] = charge
        elif opcode == RUN:
            yield from (self._tick(sync=False) for _ in range(number))
        else:
            yield self._clear() if opcode == CLR else self._marker(SNC)

    def _clear(self) -> bytes:
        self._chip.reset()
        self._charges, self._was_cleared = {}, True
        return self._marker(CLR)

    def _marker(self, opcode: int) -> bytes:
        way = self._design.from_device
        return b"" if way.stream else self._report() + way.command(opcode)

    def _report(self) -> bytes:
        ticks, self._unreported = self._unreported, 0
        return self._design.from_device.runs(ticks)

    def _tick(self, *, sync: bool) -> bytes:
        inputs: dict[str, dict[int, int]] = {}
        for line, charge in self._charges.items():
            name, index = self._lines[line]
            inputs.setdefault(name, {})[index] = charge
        start, way = self._chip.network.group_layout.start, self._design.from_device
        fired = {
            start(name) + int(i) for name, each in self._chip.step(inputs).items() for i in each
        }
        outputs = [n for n, address in enumerate(self._design.outputs) if address in fired]
        clear, self._was_cleared, self._charges = self._was_cleared, False, {}
        if way.stream:
            return way.frame(dict.fromkeys(outputs, 1), sync=sync, clear=clear)
        data = self._report() + b"".join(way.command(SPK, n) for n in outputs) if outputs else b""
        self._unreported += 1
        return data + (self._report() if self._unreported == way.longest_run else b"")


@contextmanager
def pseudo_terminal() -> Iterator[tuple[int, int]]:
    """Our end, and the one that hosts open. We hold that open too, so that they can come and go."""
    ours, theirs = os.openpty()
    try:
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        yield ours, theirs
    finally:
        os.close(ours)
        os.close(theirs)


def serve_terminal(fpga: EmulatedFpga, ours: int, theirs: int) -> None:
    while True:
        if not select.select([ours], [], [], _PATIENCE_SECONDS if fpga.unread else None)[0]:
            _log.warning("warning: the packet that starts %s did not end", fpga.unread.hex())
            fpga.unread.clear()
            continue
        for piece in fpga.answer(os.read(ours, 4096)):
            if not _sent(ours, piece):
                _log.warning("warning: the host has stopped reading, so its run is dropped")
                termios.tcflush(theirs, termios.TCIFLUSH)
                termios.tcflush(ours, termios.TCIFLUSH)
                fpga.unread.clear()
                break


def _sent(descriptor: int, data: bytes) -> bool:
    while data and select.select([], [descriptor], [], _PATIENCE_SECONDS)[1]:
        data = data[os.write(descriptor, data) :]
    return not data
