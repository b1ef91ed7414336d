"""The device's end: the emulator behind the FPGA's packets."""

import logging
from collections.abc import Iterator
from typing import Any, Self

from emu.core.errors import DeviceError
from emu.danna2.fpga.design import DEFAULT_MODE, Design
from emu.danna2.fpga.packets import CLR, RUN, SNC, SPK

_log = logging.getLogger(__name__)


class EmulatedFpga:
    def __init__(self, chip: Any, design: Design) -> None:
        self._chip, self._design = chip, design
        inputs = chip.network.input_layout
        self._lines = [(name, i) for name in inputs.names for i in range(inputs.size(name))]
        self._charges: dict[int, int] = {}
        self._unreported, self._was_cleared = 0, False
        self.unread = bytearray()

    @classmethod
    def of(cls, emulator: Any, io: str | None, charge_bits: int | None) -> Self:
        return cls(emulator, Design.of(emulator.network, io or DEFAULT_MODE, charge_bits))

    @property
    def settings(self) -> str:
        """What a host must give after the path in its `serial:` address."""
        ways = self._design.to_device, self._design.from_device
        mode = "{}I{}O".format(*("DS"[way.stream] for way in ways))
        return f"io={mode}&charge_bits={ways[0].charge_bits}"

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
