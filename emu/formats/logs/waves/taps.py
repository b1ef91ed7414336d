"""The signals that the flags choose, and the spikes and state that their values stand for."""

import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from emu.core.errors import FileError, at, show, suggest
from emu.core.words import counted, listed, member
from emu.formats.logs.found import Found
from emu.formats.logs.waves.choice import Chooser, Tap
from emu.formats.logs.waves.source import Waveform

_TARGET = re.compile(r"(?:(.*?)(?:\[([0-9]{1,9})\])?=)?([^=]+)")
_OWN_NUMBER = re.compile(r"([0-9]{1,9})\]?$")
_NEEDS_GROUP = "name its group, as in GROUP=SIGNAL"


class Wire(NamedTuple):
    """Spike bits: the rightmost is that of `neuron`, and each further one `step` more."""

    tap: Tap
    group: int
    neuron: int
    step: int


class Register(NamedTuple):
    tap: Tap
    group: int
    neuron: int
    variable: int
    is_signed: bool
    is_float: bool


class Taps:
    def __init__(self, waveform: Waveform, found: Found) -> None:
        self.found, self._chooser = found, Chooser(waveform)
        reading, one = found.reading, self._chooser.one
        self._told, self._first = reading.told, reading.first_index()
        self.clock = one("clock", reading.setting("clock"), "falling")
        strobe, self.period = reading.setting("strobe"), 1
        if re.fullmatch(r"[0-9]{1,12}", str(strobe)):
            strobe, self.period = None, int(str(strobe))
            if not (self.clock and self.period):
                raise FileError(
                    "--strobe N is a tick every N cycles, so it needs --clock, and N > 0"
                )
            self._told.append(f"a tick every {counted(self.period, 'cycle')}")
        self.strobe = one("strobe", strobe, "end", "low")
        self.reset = one("reset", reading.setting("reset"), "low")
        self.valid = one("valid", reading.setting("valid"), "low")
        self.ready = one("ready", reading.setting("ready"), "low")
        for role in ("clock", "strobe", "reset", "valid", "ready"):
            if tap := getattr(self, role):
                self._told.append(f"{role} {':'.join([tap.name, *sorted(tap.options)])}")
        self.wires: list[Wire] = []
        self.registers: list[Register] = []
        self._bus: tuple[Tap, str, int] | None = None
        for given in _each(reading.setting("spikes")):
            self._add_wires(*_parts(given))
        if (given := reading.setting("address")) is not None:
            self._add_bus(*_parts(given))
        for given in _each(reading.setting("state")):
            self._add_registers(*_parts(given))
        if self.ready and not self.valid:
            raise FileError("--ready needs --valid")
        self.nets = self._chooser.nets
        self.has_spikes = bool(self.wires or self._bus)
        # The unsigned registers whose top bit was seen set, which may well be a sign.
        self.topped: set[str] = set()

    def fired(self, values: list[Any]) -> Iterator[tuple[int, int]]:
        """The (group, index) of each spike. For X or Z, a LookupError names the signal."""
        for gate in (self.valid, self.ready):
            if gate and not (level := gate.level(values)):
                if level is None:
                    raise LookupError(gate.name)
                return
        for tap, group, index, step in self.wires:
            if (bits := tap.of(values)) is None:
                raise LookupError(tap.name)
            if tap.options and "low" in tap.options:
                bits ^= (1 << tap.width) - 1
            while bits:
                lowest = bits & -bits
                yield group, index + step * (lowest.bit_length() - 1)
                bits ^= lowest
        if self._bus:
            tap, name, first = self._bus
            if (address := tap.of(values)) is None:
                raise LookupError(tap.name)
            yield self.found.hold(name, first + address, first + address), first + address

    def state(self, values: list[Any]) -> list[tuple[int, int, int, int]]:
        rows = []
        for tap, group, index, variable, is_signed, is_float in self.registers:
            if (value := tap.of(values)) is None or value != value:
                raise LookupError(tap.name)
            if tap.width and value >> tap.width - 1:
                if is_signed:
                    value -= 1 << tap.width
                elif tap.width > 1:
                    self.topped.add(tap.name)
            if is_float:
                value = bits_of(value)
            elif not -(1 << 63) <= value < 1 << 63:
                raise FileError(f"{tap.name} is {value}, which does not fit 64 bits")
            rows.append((group, index, variable, value))
        return rows

    def _add_wires(self, name: str | None, start: int | None, signal: str) -> None:
        chosen, told = self._chooser.all("spikes", signal, "low", "reversed"), []
        with at("--spikes"):
            group = self.found.group(name, _NEEDS_GROUP)
            for number, tap in chosen:
                if not tap.width or (tap.width > 1 and len(chosen) > 1):
                    raise FileError(f"{show(tap.name)} must be a vector, or one of several wires")
                left, right = tap.signal.left, tap.signal.right
                step = 1 if left >= right else -1
                index = right + step * tap.shift
                if tap.signal.width == 1:
                    own = _OWN_NUMBER.search(tap.name)
                    index = number if number is not None else int(own[1]) if own else self._first
                if "reversed" in tap.options:
                    index, step = index + step * (tap.width - 1), -step
                indices = range(index, index + step * tap.width, step)
                # One signal starts at the index that is given; several keep their distances.
                base = self._first if number is not None or start is None else min(indices)
                indices = range(
                    index - base + (start or 0), indices.stop - base + (start or 0), step
                )
                if twice := (self.found.observed or {}).get(group, set()) & {*indices}:
                    raise FileError(
                        f"{show(tap.name)} is a second signal for {member(group, min(twice))}; "
                        f"give each its neuron, as in {group}[1]=SIGNAL"
                    )
                self.found.observe(group, indices)
                self.wires.append(Wire(tap, self.found.hold(group, 0, 0), indices[0], step))
                ends = f"{indices[-1]}:{indices[0]}" if tap.width > 1 else str(indices[0])
                told.append(f"{tap.name} as {group}[{ends}]")
        self._told.append(f"spikes {_ends(told)}")

    def _add_bus(self, name: str | None, start: int | None, signal: str) -> None:
        tap = self._chooser.one("address", signal, is_wire=False)
        if self.valid is None or self.wires or tap is None:
            raise FileError("--address needs --valid, and takes the place of --spikes")
        with at("--address"):
            group = self.found.group(name, _NEEDS_GROUP)
        self.found.hold(group, 0, 0)
        self._bus = tap, group, (start or 0) - self._first
        self._told.append(f"address {tap.name} in {group}")

    def _add_registers(self, target: str | None, start: int | None, signal: str) -> None:
        terms, told = self.found.reading.terms, []
        chosen = self._chooser.all("state", signal, "signed", "unsigned")
        with at("--state"):
            own_name = re.sub(r"[_\[]?(\*|[0-9]+)\]?$", "", signal.split(":")[0].rpartition(".")[2])
            owner, _, variable = (target or own_name).rpartition(".")
            if terms.lists_variables and variable not in terms.variables:
                raise FileError(
                    f"there is no variable {show(variable)}; {suggest(variable, terms.variables)}"
                    + ("" if target else " Name it, as in VARIABLE=SIGNAL")
                )
            group = self.found.group(owner or None, "name its group, as in GROUP.VARIABLE=SIGNAL")
            is_float = any(not tap.width for _, tap in chosen)
            is_float |= bool(terms.like and variable in terms.like.float_variables)
            code = self.found.variable(variable, is_float=is_float)
            for number, tap in chosen:
                own = _OWN_NUMBER.search(tap.signal.name)
                if number is None and start is None and own:
                    number = int(own[1])  # noqa: PLW2901
                index = (start or 0) + (0 if number is None else number - self._first)
                if terms.closed and index >= terms.groups.size(group):
                    raise FileError(
                        f"{tap.name} is for {member(group, index)}, which does not exist"
                    )
                place = self.found.hold(group, index, index)
                if any(each[1:4] == (place, index, code) for each in self.registers[-4096:]):
                    raise FileError(f"{member(group, index, variable)} is given two signals")
                is_signed = "signed" in tap.options or (
                    tap.signal.is_signed and "unsigned" not in tap.options
                )
                self.registers.append(Register(tap, place, index, code, is_signed, is_float))
                sign = "real" if not tap.width else "signed" if is_signed else "unsigned"
                told.append(f"{tap.name} ({sign}) as {member(group, index, variable)}")
        self._told.append(f"state {_ends(told)}")


def bits_of(value: float) -> int:
    return struct.unpack("<q", struct.pack("<d", value))[0]


def _each(given: Any) -> list[str]:
    texts = [given] if isinstance(given, str) else given or []
    return [piece for text in texts for piece in str(text).split(",")]


def _parts(given: str) -> tuple[str | None, int | None, str]:
    """Of `NAME[INDEX]=SIGNAL`, where all before the signal may be left out."""
    if not (match := _TARGET.fullmatch(str(given).strip())):
        raise FileError(f"a signal must be given as SIGNAL or NAME=SIGNAL, not {show(given)}")
    return match[1] or None, int(match[2]) if match[2] else None, match[3]


def _ends(told: list[str]) -> str:
    return listed(told) if len(told) < 3 else f"{told[0]} to {told[-1]}"
