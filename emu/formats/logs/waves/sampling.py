"""Cutting a waveform into ticks, by a clock, a strobe or the time, and reading the taps in each.

An edge of the clock samples what the signals were just before it, as a flip-flop does. So the
edge that starts a tick samples that tick's input, and the next one samples its result.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from emu.core.errors import FileError, show
from emu.core.words import counted
from emu.formats.logs import times
from emu.formats.logs.waves.source import Waveform
from emu.formats.logs.waves.spool import Spool
from emu.formats.logs.waves.taps import Taps

Changes = Iterable[tuple[int, int, Any]]

_WATCHED_WIRES = 64


class Sampler:
    def __init__(self, waveform: Waveform, taps: Taps, spool: Spool) -> None:
        self._waveform, self._taps, self._spool = waveform, taps, spool
        self._reading = reading = taps.found.reading
        self._values: list[Any] = [None] * len(taps.nets)
        self._origin = times.origin_of(reading, waveform.unit or Fraction(1), None) or 0
        self._spikes: dict[tuple[int, int], int] = {}
        self._state: list[Any] | None = None
        self._time = self._state_time = 0
        self._once = reading.choice("repeats", "add", "once") == "once"
        self.repeats = self.steps = 0
        # The tick that is being gathered. Ticks before 0 come before the first edge or strobe.
        self._tick = -1
        self.first = 0
        self._was_reset, self._has_begun = False, True
        # As bits: the spike wires that are high, and those that rose since the last edge.
        self._high = self._risen = self._unseen = 0

    def run(self, changes: Changes) -> int:
        """Returns the number of ticks."""
        taps = self._taps
        (self._by_clock if taps.clock else self._by_changes)(self._moments(changes))
        if self.repeats and not self._once and not self._reading.terms.is_input:
            self._reading.told.append(
                f"{counted(self.repeats, 'repeat')} within a tick added to the value"
            )
        if self.first < 0:
            self._reading.hints.append(
                "There are spikes before the first strobe, in tick -1; if the strobe marks the "
                f"end of a tick, give --strobe {taps.strobe.name if taps.strobe else ''}:end"
            )
        return max(self._tick, 0)

    def _moments(self, changes: Changes) -> Iterator[list[Any]]:
        """The values after each time with a change. `_values` are still those before it."""
        now, started = list(self._values), False
        for time, slot, value in changes:
            if time != self._time and started:
                yield now
                self._values, now = now, now.copy()
            self._time, now[slot], started = time, value, True
        if started:
            yield now
            self._values = now

    def _by_clock(self, moments: Iterator[list[Any]]) -> None:
        taps, clock, is_input = self._taps, self._taps.clock, self._reading.terms.is_input
        assert clock
        # Whether an edge or a strobe ends the tick that it samples, or starts the next.
        closes = is_input or bool(taps.strobe and "end" in taps.strobe.options)
        self._tick, was = 0 if closes else -1, None
        # With no edge after it, a cycle has no handshake, and takes no input.
        needs_edge = bool(taps.ready or is_input)
        for now in moments:
            level, is_running = clock.level(now), self._is_running(self._values)
            if level is None and self.steps and self._is_running(now):
                raise self._unknown(clock.name)
            is_edge = level and was is False and self._time >= self._origin
            if is_edge and is_running:
                self._edge(samples=needs_edge or not self._was_reset)
            elif is_edge and self.steps:
                self._reading.skipped["in a later reset"] += 1
            if self.steps and is_running and not self._is_running(now) and not self._was_reset:
                if not needs_edge:  # The reset will clear the result of the last cycle.
                    self._sample(now if is_edge else self._values)
                self._was_reset = True
            if self.steps and not taps.valid:
                self._watch(now, bool(is_edge))
            was = level
        if not self.steps:
            raise FileError(f"the clock {show(clock.name)} has no edge, or none outside the reset")
        if self._unseen:
            pulses = counted(self._unseen, "pulse")
            self._reading.leave_out(f"{pulses} between two edges of the clock went unseen by it")
        if not (needs_edge or self._was_reset):
            self._sample(self._values)
        has_begun = (
            self._tick >= 0 and not closes and (taps.strobe or taps.period > 1 or not needs_edge)
        )
        if self._spikes or has_begun:
            self._next(self._tick + 1)

    def _edge(self, *, samples: bool) -> None:
        strobe, period, is_input = (
            self._taps.strobe,
            self._taps.period,
            self._reading.terms.is_input,
        )
        starts = strobe.level(self._values) if strobe else not (self.steps + is_input) % period
        # Before its first edge a design has computed nothing, so X is no result of a tick.
        self._has_begun = bool(self.steps or starts or is_input)
        if starts is None and strobe and self._tick >= 0 and self._has_begun:
            raise self._unknown(strobe.name)
        if samples and (self._tick >= 0 or strobe):
            self._sample(self._values)
        self.steps, self._was_reset, self._has_begun = self.steps + 1, False, True
        if starts:
            self._next(self._tick + 1)

    def _watch(self, now: list[Any], is_edge: bool) -> None:
        """Count the pulses that no edge samples, which are a sign of the wrong clock."""
        if is_edge:
            self._risen = 0
        high = 0
        for wire in self._taps.wires[:_WATCHED_WIRES]:
            high = high << wire.tap.width | (wire.tap.of(now) or 0)
        self._unseen += (self._risen & ~high).bit_count()
        self._risen = (self._risen | high & ~self._high) & high
        self._high = high

    def _by_changes(self, moments: Iterator[list[Any]]) -> None:
        """With no clock, a spike is a rising edge of its wire, or of the valid of a bus."""
        strobe, reading = self._taps.strobe, self._reading
        closes = bool(strobe and ("end" in strobe.options or reading.terms.is_input))
        self._tick = -1 if strobe and not closes else 0
        longest, since = 0, 0
        per_step, half = (Fraction(0), 0) if strobe else self._scale()
        high: set[tuple[int, int]] = set()
        for now in moments:
            if self._time < self._origin or not self._is_running(now):
                continue
            self.steps += 1
            self._state, self._state_time = self._values, self._time
            is_strobe = bool(strobe and strobe.level(now) and strobe.level(self._values) is False)
            if strobe and strobe.level(now) is None and self._tick > 0:
                raise self._unknown(strobe.name)
            if not strobe:
                self._next(math.floor((self._time - self._origin) * per_step + half))
            elif is_strobe and not closes:
                self._next(self._tick + 1)
            before, high = high, set(self._fired(now))
            self._count(high - before)
            longest = max(longest, self._tick - since) if before else longest
            since = since if before & high else self._tick
            if is_strobe and closes:
                self._state = now
                self._next(self._tick + 1)
        self._state = self._values
        end = math.ceil((self._waveform.end - self._origin) * per_step)
        if strobe and self._tick < 0:
            raise FileError(f"the strobe {show(strobe.name)} never rises")
        if self._spikes or not closes:
            self._next(max(self._tick + 1, end))
        if longest > 1 or (high and self._tick - since > 1):
            reading.warn(
                "a wire stays high for several ticks, and is one spike at its rising edge; "
                "with --clock it is a spike in each cycle"
            )

    def _scale(self) -> tuple[Fraction, Any]:
        """The ticks in a step of the file's time, and what is added before rounding down."""
        reading, unit = self._reading, self._waveform.unit
        if (unit := unit or reading.time_unit(None)) is None:
            raise FileError("it has no $timescale; give --clock, or --time-unit")
        length = times.tick_length(reading, "choose --clock or --strobe, or ")
        nearest = reading.choice("round", "down", "nearest") == "nearest"
        rounded = "to the nearest tick" if nearest else "down to ticks"
        reading.told.append(f"rising edges, rounded {rounded} of {times.shown_time(length)}")
        return unit / length, Fraction(1, 2) * nearest

    def _is_running(self, values: list[Any]) -> bool:
        reset = self._taps.reset
        if reset and reset.level(values) is None and self.steps:
            raise self._unknown(reset.name)
        return reset is None or reset.level(values) is False

    def _sample(self, values: list[Any]) -> None:
        self._count(self._fired(values))
        self._state, self._state_time = values, self._time

    def _count(self, fired: Iterable[tuple[int, int]]) -> None:
        """On a bus each transfer counts. A wire that stays high through a tick is one spike."""
        spikes, taps = self._spikes, self._taps
        adds = not self._once and (taps.valid or not taps.clock)
        for neuron in fired:
            if adds and neuron in spikes:
                spikes[neuron] += 1
                self.repeats += 1
            else:
                spikes[neuron] = 1

    def _fired(self, values: list[Any]) -> Iterator[tuple[int, int]]:
        try:
            yield from self._taps.fired(values)
        except LookupError as error:
            # Before the first tick, a design has not been reset yet.
            if self._tick >= 0 and self._has_begun:
                raise self._unknown(error.args[0]) from None

    def _next(self, tick: int) -> None:
        """End the tick that is being gathered, and any silent ones up to this one."""
        if tick <= self._tick:
            return
        try:
            state = self._taps.state(self._state) if self._state and self._tick >= 0 else []
        except LookupError as error:
            raise self._unknown(error.args[0], self._state_time) from None
        if self._tick < 0 and self._spikes:
            if self._reading.terms.exact:
                raise FileError(
                    "it has spikes before the first strobe; if that ends a tick, add :end"
                )
            self.first = self._tick
        self._spool.add(self._tick, self._spikes, state)
        for silent in range(self._tick + 1, tick) if state else ():
            self._spool.add(silent, {}, state)
        self._tick, self._spikes = tick, {}

    def _unknown(self, name: str, time: int | None = None) -> FileError:
        unit, time = self._waveform.unit, self._time if time is None else time
        return FileError(
            f"{name} is X or Z in tick {max(self._tick, 0)}, at "
            f"{times.shown_time(time * unit) if unit else time}, and that is never read as 0; "
            "if the design is not running yet, give --reset or --time-origin"
        )
