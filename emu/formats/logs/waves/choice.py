"""Which of a waveform's signals the flags name, and the candidates where they name none."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from emu.core.errors import FileError, at, show, suggest
from emu.core.io.log import flag_of
from emu.core.words import listed
from emu.formats.logs.waves.source import Signal, Waveform

_SLICE = re.compile(r"(.+)\[([0-9]{1,9})(?::([0-9]{1,9}))?\]")
_LAST_NUMBER = re.compile(r"([0-9]{1,9})[^0-9]*$")
_CANDIDATES = {
    "--clock": r"clk|clock",
    "--strobe": r"tick|strobe|step|done|sync",
    "--reset": r"rst|reset",
    "--spikes": r"spik|spk|fire",
    "--address": r"addr|aer|(^|_)(id|idx|index)$",
    "--valid": r"valid|vld|req",
    "--ready": r"ready|rdy|ack",
    "--state": r"mem|potential|volt|charge|current|^[uv]_?[0-9]*$",
}
_WEAK = str.maketrans("hlHL", "1010")
_MOST_OTHERS = 24


class Tap(NamedTuple):
    """Some bits of a signal. `slot` is the place of its net among those that are read."""

    signal: Signal
    name: str
    slot: int
    shift: int
    width: int
    options: frozenset[str]

    def of(self, values: list[Any]) -> Any:
        """Its number now, or None if any of its bits is X or Z."""
        value = values[self.slot]
        if type(value) is int:
            return value >> self.shift & (1 << self.width) - 1
        if type(value) is not str:
            return value
        bits = value[len(value) - self.shift - self.width : len(value) - self.shift]
        bits = bits.translate(_WEAK)
        return None if bits.strip("01") or not bits else int(bits, 2)

    def level(self, values: list[Any]) -> bool | None:
        """Whether a control wire is active."""
        value = self.of(values)
        return None if value is None else bool(value) != bool({"low", "falling"} & self.options)


class Chooser:
    def __init__(self, waveform: Waveform) -> None:
        self._signals = waveform.signals
        self.nets: list[Signal] = []
        self._slots: dict[str, int] = {}

    def tap(self, signal: Signal, options: Iterable[str] = (), bits: Any = None) -> Tap:
        if signal.code not in self._slots:
            self._slots[signal.code] = len(self.nets)
            self.nets.append(signal)
        name, shift, width = signal.name, 0, signal.width
        if bits:
            low, high = sorted((signal.left, signal.right))
            if not all(low <= bit <= high for bit in bits):
                raise FileError(f"{show(name)} has the bits {signal.left}:{signal.right} only")
            shifts = [abs(bit - signal.right) for bit in bits]
            name += f"[{':'.join(map(str, bits))}]"
            shift, width = min(shifts), max(shifts) - min(shifts) + 1
        return Tap(signal, name, self._slots[signal.code], shift, width, frozenset(options))

    def one(self, setting: str, given: Any, *known: str, is_wire: bool = True) -> Tap | None:
        """The signal of a flag that takes one, or None if the flag is not given."""
        if given is None:
            return None
        taps = self.all(setting, str(given), *known)
        with at(flag_of(setting)):
            if len(taps) > 1:
                raise FileError(f"it takes one signal, not {listed(tap.name for _, tap in taps)}")
            tap = taps[0][1]
            if tap.width != 1 if is_wire else not tap.width:
                rule = "one bit" if is_wire else "bits"
                raise FileError(f"{show(tap.name)} must be {rule}, and has {tap.width or 'none'}")
        return tap

    def all(self, setting: str, given: str, *known: str) -> list[tuple[int | None, Tap]]:
        """The signals that a name or a pattern with * stands for, each with the number in it."""
        name = given.strip()
        options: list[str] = []
        with at(flag_of(setting)):
            while match := re.fullmatch(r"(.+):([a-z]+)", name):
                if match[2] not in known:
                    raise FileError(f"there is no option :{match[2]}; {suggest(match[2], known)}")
                name, options = match[1], [*options, match[2]]
            if "*" not in name:
                if signal := _nearest_to_the_top(self._matching(re.escape(name))):
                    return [(None, self.tap(signal, options))]
                part = _SLICE.fullmatch(name)
                if part and (signal := _nearest_to_the_top(self._matching(re.escape(part[1])))):
                    bits = [int(bit) for bit in part.groups()[1:] if bit]
                    return [(None, self.tap(signal, options, bits))]
            # Some simulators write each bit of a vector as a signal of its own.
            pattern = (
                re.escape(name).replace(r"\*", "([^.]*)")
                if "*" in name
                else re.escape(name) + r"\[([0-9]+)\]"
            )
            numbered: dict[int, list[Signal]] = {}
            for signal in self._matching(pattern):
                wild = " ".join(re.search(rf"(?:^|\.){pattern}$", signal.name).groups())  # type: ignore[union-attr]
                if not (number := _LAST_NUMBER.search(wild)):
                    raise FileError(
                        f"{show(name)} takes in {show(signal.name)}, which has no number"
                    )
                numbered.setdefault(int(number[1]), []).append(signal)
            if not numbered:
                names = [each.name for each in self._signals]
                names = names if "." in name else [each.rpartition(".")[2] for each in names]
                raise FileError(
                    f"there is no signal {show(name)}; {suggest(name, dict.fromkeys(names))}"
                )
            chosen = {n: _nearest_to_the_top(each) for n, each in sorted(numbered.items())}
            return [(n, self.tap(signal, options)) for n, signal in chosen.items() if signal]

    def _matching(self, pattern: str) -> list[Signal]:
        """A name may leave out its outer scopes."""
        ending = re.compile(rf"(?:^|\.){pattern}$")
        return [signal for signal in self._signals if ending.search(signal.name)]


def _nearest_to_the_top(signals: Sequence[Signal]) -> Signal | None:
    """A test bench's wire before the port of that name inside it."""
    depth = min((signal.name.count(".") for signal in signals), default=0)
    outer = {each.code: each for each in signals if each.name.count(".") == depth}
    if len(outer) > 1:
        names = listed(show(each.name) for each in outer.values())
        raise FileError(f"it could be {names}; give more of the name")
    return next(iter(outer.values()), None)


def candidates(waveform: Waveform) -> dict[str, list[str]]:
    """By flag, the signals whose names suit it; and all the others."""
    nets: dict[str, Signal] = {}
    for signal in sorted(waveform.signals, key=lambda each: each.name.count(".")):
        if signal.kind != "parameter":
            nets.setdefault(signal.code, signal)
    found: dict[str, list[str]] = {flag: [] for flag in (*_CANDIDATES, "others")}
    for signal in nets.values():
        short = signal.name.rpartition(".")[2].lower()
        flags = [flag for flag, pattern in _CANDIDATES.items() if re.search(pattern, short)]
        suits = [
            flag
            for flag in flags
            if flag == "--spikes" or (flag in ("--address", "--state")) == (signal.width != 1)
        ]
        bits = f"[{signal.left}:{signal.right}]" * (signal.width > 1)
        found[suits[-1] if suits else "others"].append(signal.name + bits)
    return {flag: names for flag, names in found.items() if names}


def no_choice(waveform: Waveform) -> FileError:
    lines = [
        f"\n  {flag:<10} {', '.join(names[:_MOST_OTHERS])}{', ...' * (len(names) > _MOST_OTHERS)}"
        for flag, names in candidates(waveform).items()
    ]
    return FileError(
        f"this is a {waveform.format} waveform, so choose its signals, as in --clock clk "
        f"--spikes out. The candidates are:{''.join(lines) or ' none'}"
    )
