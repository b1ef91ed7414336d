"""The packets. Fields fill a word from its top bit, and the word travels low byte first."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from attrs import frozen

from emu.core.errors import DeviceError, StimulusError

MODES = ("DIDO", "DISO", "SIDO", "SISO")
RUN, SPK, SNC, CLR = range(4)

_OPCODE_BITS = 2


class Command(NamedTuple):
    """A dispatch packet. `number` is RUN's ticks, or SPK's input or output."""

    opcode: int
    number: int = 0
    charge: int = 0


class Frame(NamedTuple):
    """A stream packet: one tick's charges, or a 1 for each output that fired."""

    sync: bool
    clear: bool
    values: list[int]


@frozen(slots=False)
class Direction:
    """One way along the line. Packets to the device carry charges, and those from it do not."""

    stream: bool
    lines: int
    charge_bits: int = 0

    @cached_property
    def size(self) -> int:
        """A packet's bytes."""
        return -(-(_OPCODE_BITS + sum(self._widths)) // 8)

    @cached_property
    def longest_run(self) -> int:
        return (1 << (8 * self.size - _OPCODE_BITS)) - 1

    def command(self, opcode: int, number: int = 0, charge: int = 0) -> bytes:
        if opcode == SPK:
            return self._pack(opcode, (number, self._checked(charge)), self._widths)
        return self._pack(opcode, (number,), (8 * self.size - _OPCODE_BITS,))

    def runs(self, ticks: int) -> bytes:
        full, rest = divmod(ticks, self.longest_run)
        return self.command(RUN, self.longest_run) * full + self.command(RUN, rest) * (rest > 0)

    def frame(self, values: Mapping[int, int], *, sync: bool, clear: bool) -> bytes:
        fields = (self._checked(values.get(line, 0)) for line in range(self.lines))
        return self._pack(2 * sync + clear, fields, self._widths)

    def read_command(self, packet: bytes) -> Command:
        opcode = packet[-1] >> (8 - _OPCODE_BITS)
        if opcode == RUN:
            return Command(RUN, int.from_bytes(packet, "little"))
        if opcode != SPK:
            self._unpack(packet, ())
            return Command(opcode)
        number, charge = self._unpack(packet, self._widths)
        if number >= self.lines:
            raise DeviceError(
                f"the packet {packet.hex()} names an unknown neuron: "
                f"line {number}, where there are 0..{self.lines - 1}"
            )
        return Command(SPK, number, self._signed(charge))

    def read_frame(self, packet: bytes) -> Frame:
        values = [self._signed(field) for field in self._unpack(packet, self._widths)]
        return Frame(bool(packet[-1] & 0x80), bool(packet[-1] & 0x40), values)

    @cached_property
    def _widths(self) -> tuple[int, ...]:
        if self.stream:
            return (self.charge_bits or 1,) * self.lines
        return max(self.lines - 1, 0).bit_length(), self.charge_bits

    def _pack(self, head: int, fields: Iterable[int], widths: Sequence[int]) -> bytes:
        word = head
        for field, width in zip(fields, widths, strict=True):
            word = word << width | field & ((1 << width) - 1)
        return (word << 8 * self.size - _OPCODE_BITS - sum(widths)).to_bytes(self.size, "little")

    def _unpack(self, packet: bytes, widths: Sequence[int]) -> list[int]:
        word, left, fields = int.from_bytes(packet, "little"), 8 * self.size - _OPCODE_BITS, []
        for width in widths:
            left -= width
            fields.append(word >> left & ((1 << width) - 1))
        if word & ((1 << left) - 1):
            raise DeviceError(
                f"the packet {packet.hex()} has bits set in its padding: "
                "a byte was lost, or the I/O mode or a width is wrong"
            )
        return fields

    def _checked(self, charge: int) -> int:
        if self.charge_bits and not -(limit := 1 << self.charge_bits - 1) <= charge < limit:
            raise StimulusError(
                f"a {self.charge_bits}-bit charge must be in {-limit}..{limit - 1}, not {charge}"
            )
        return charge

    def _signed(self, field: int) -> int:
        negative = self.charge_bits and field >> self.charge_bits - 1
        return field - (1 << self.charge_bits) if negative else field
