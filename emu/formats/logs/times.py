"""From a log's times to ticks: the unit, the origin, and the side of a tick's edge."""

import math
import re
from fractions import Fraction

import numpy as np
import pyarrow.compute as pc

from emu.core.columns import Array
from emu.core.durations import SECONDS_IN
from emu.core.errors import EmuError, FileError, show
from emu.core.io import arrow
from emu.core.limits import MAX_TICK
from emu.core.words import counted
from emu.formats.logs import cells
from emu.formats.logs.reading import Reading
from emu.formats.logs.table import Cells, Table

# How far arithmetic in binary floats leaves a time from the start of its tick: as a share of the
# time, and at most in ticks. The cap keeps a late time that was measured finely in its own tick.
FLOAT64_NOISE = 1e-11, 5e-7
FLOAT32_NOISE = 2.0**-22, 0.05
_FLOAT32_DIGITS = 9
_DIVISION_ERROR = 2.0**-50
_NEAR_AN_EDGE = 0.25
# Three years, in seconds: a sensor's later time is a date, counted from 1970.
_EARLIEST_DATE = 10**8
# A sensor's first events may be out of order by so many seconds.
_USUAL_DISORDER = Fraction(1, 1000)
MILLISECOND, _MICROSECOND = SECONDS_IN["ms"], SECONDS_IN["us"]
_ORIGIN = re.compile(r"\s*([-+]?[0-9.]{1,40}(?:e[-+]?[0-9]{1,2})?)\s*([a-zμµ]*)\s*")


def ticks_of(table: Table) -> tuple[Array, Array | None]:
    """Each row's tick; and where a sensor's stamps cannot all be right, the rows to keep."""
    reading, plan = table.reading, table.plan
    low = 0 if reading.terms.exact else -MAX_TICK
    if "tick" not in plan.places:
        reading.told.append("one row a tick")
        return np.arange(len(table)), None
    if plan.has_times():
        return _ticks_of_times(table, plan.places["tick"], low)
    if reading.setting("time_origin") is None:
        return cells.integers(table, plan.places["tick"], "tick", low, MAX_TICK), None
    tick = cells.integers(table, plan.places["tick"], "tick", -(1 << 62), 1 << 62)
    origin = origin_of(reading, None, Fraction(int(tick.min())) if len(tick) else Fraction(0))
    if origin is None or origin.denominator != 1 or abs(origin) >= 1 << 62:
        raise FileError(f"for a column of ticks, --time-origin must be whole ticks, not {origin}")
    tick = tick - int(origin)
    if (bad := np.flatnonzero((tick < low) | (tick > MAX_TICK))).size:
        raise _out_of_range(table, plan.places["tick"], int(bad[0]), low)
    return tick, None


def origin_of(reading: Reading, unit: Fraction | None, first: Fraction | None) -> Fraction | None:
    """`--time-origin` in the file's own units, which last `unit` seconds or else are ticks."""
    if (given := reading.setting("time_origin")) is None:
        return None
    if given == "first" and first is not None:
        reading.told.append("tick 0 starts at the first event")
        return first
    match = _ORIGIN.fullmatch(str(given).lower())
    try:
        origin = Fraction(match[1] if match else "")
        if match and match[2]:
            origin *= SECONDS_IN[match[2].replace("µ", "u")] / (unit or tick_length(reading, ""))
    except (KeyError, ValueError):
        raise FileError(
            "--time-origin must be a time such as 2.5ms, a number in the file's own unit"
            f"{'' if first is None else ', or first'}, not {show(given)}"
        ) from None
    reading.told.append(f"tick 0 starts at {given}")
    return origin


def tick_length(reading: Reading, subject: str) -> Fraction:
    if (length := reading.terms.tick_length) is None:
        raise reading.terms.error(f"{subject}state a tick's length, as in --tick-length 1ms")
    return length


def shown_time(seconds: Fraction) -> str:
    unit = next((u for u in ("s", "ms", "us", "ns") if abs(seconds) >= SECONDS_IN[u]), "ps")
    return f"{float(seconds / SECONDS_IN[unit]):.12g} {unit}" if seconds else "0"


def _ticks_of_times(table: Table, place: int, low: int) -> tuple[Array, Array | None]:
    reading, heading = table.reading, show(table.heading(place))
    whole = cells.plain_integers(table.columns[place])
    usual = table.usual_unit or (_MICROSECOND if table.is_sensor and whole is not None else None)
    if (unit := table.plan.stated_unit() or reading.time_unit(usual)) is None:
        raise table.error(
            None,
            f"the column {heading} states no unit; name it tick, time_s, time_ms or time_us, "
            "as --columns can, or give --time-unit",
        )
    if (length := reading.terms.tick_length) is None:
        problem = f"{heading} holds times, so state a tick's length, as in --tick-length 1ms"
        if table.is_sensor:
            problem = "events have times; give --tick-length, such as 1ms (in Python, tick_seconds)"
        raise table.error(None, problem)
    nearest = reading.choice("round", "down", "nearest") == "nearest"
    rounded = "to the nearest tick" if nearest else "down to ticks"
    named_unit = shown_time(unit).removeprefix("1 ")
    reading.told.append(f"times in {named_unit}, rounded {rounded} of {shown_time(length)}")
    plain, times = cells.decimals(table, place, heading)
    if (bad := np.flatnonzero(~np.isfinite(times))).size:
        raise _out_of_range(table, place, int(bad[0]), low)
    first = Fraction(cells.exactly(plain, int(times.argmin()))) if len(times) else Fraction(0)
    origin, kept = origin_of(reading, unit, first), None
    if origin is None and table.is_sensor and len(times):
        origin, kept = _origin_of_dates(table, times, float(unit))
    origin, scale = origin or Fraction(0), unit / length
    with np.errstate(over="ignore"):
        position = (times - float(origin)) * float(scale)
    outside = (position < low - 1) | (position > MAX_TICK)
    if (bad := np.flatnonzero(outside if kept is None else outside & kept)).size:
        raise _out_of_range(table, place, int(bad[0]), low)
    position[outside] = 0
    if whole is None:
        tick, part = _of_floats(plain, times, position, origin, scale)
    else:
        tick, part = _of_integers(np.where(outside, int(origin), whole), origin, scale)
    if nearest:
        tick += part >= 0.5
    elif part.any() and not table.is_sensor:
        _warn_of_times_inside(table, place, tick, part)
    if (bad := np.flatnonzero(tick < low if kept is None else (tick < low) & kept)).size:
        raise _out_of_range(table, place, int(bad[0]), low)
    return tick, kept


def _out_of_range(table: Table, place: int, row: int, low: int) -> EmuError:
    cell, heading = cells.quoted(table.cell(place, row)), show(table.heading(place))
    return table.error(
        row,
        f"{heading} must be a time in ticks {low}..{MAX_TICK}, not {cell}; "
        "--time-origin says when tick 0 starts",
    )


def _of_integers(times: Array, origin: Fraction, scale: Fraction) -> tuple[Array, Array]:
    """Each time's tick, and how far into it the time lies. Nothing is rounded on the way."""
    start = -origin * scale
    divisor = math.lcm(scale.denominator, start.denominator)
    factor, added = int(scale * divisor), int(start * divisor)
    largest = max(-int(times.min(initial=0)), int(times.max(initial=0)), 1)
    exact = times.astype(object) if (largest * factor + abs(added) + divisor) >> 62 else times
    exact = exact * factor + added
    return (exact // divisor).astype(np.int64), (exact % divisor / divisor).astype(np.float64)


def _of_floats(
    plain: Cells, times: Array, position: Array, origin: Fraction, scale: Fraction
) -> tuple[Array, Array]:
    nearest = np.rint(position)
    distance, size = np.abs(position - nearest), (np.abs(times) + abs(float(origin))) * float(scale)
    share, cap = FLOAT32_NOISE if _are_float32(plain, times) else FLOAT64_NOISE
    between = distance > np.minimum(share * size, cap)
    tick = np.where(between, np.floor(position), nearest).astype(np.int64)
    part = np.where(between, position - tick, 0)
    # So late that our own floats cannot tell the side of the tick's start.
    error = _DIVISION_ERROR * size
    for row in np.flatnonzero((error > cap) & (distance <= error)).tolist():
        # A float stands for the decimal that it shows.
        time = str(plain[row]) if isinstance(plain, np.ndarray) else cells.exactly(plain, row)
        tick[row], part[row] = divmod((Fraction(time) - origin) * scale, 1)
    return tick, part


def _are_float32(plain: Cells, times: Array) -> bool:
    """Whether these are 32-bit floats; in text, printed with more digits than they hold."""
    if isinstance(plain, np.ndarray):
        return plain.dtype.itemsize <= 4
    with np.errstate(over="ignore"):
        if not (times.astype(np.float32) == times).all() or (times == np.floor(times)).all():
            return False
    digits = pc.binary_length(
        pc.ascii_trim(pc.replace_substring_regex(plain, r"[eE].*|\.", ""), "0")
    )
    return bool(arrow.to_numpy(digits).max() > _FLOAT32_DIGITS)


def _warn_of_times_inside(table: Table, place: int, tick: Array, part: Array) -> None:
    reading, early = table.reading, part > 1 - _NEAR_AN_EDGE
    at_edges = early.any() and (early | (part < _NEAR_AN_EDGE)).all()
    row = int((early if at_edges else part > 0).argmax())
    message = (
        f"{table.where(row)}: {table.cell(place, row)} is inside tick {tick[row]}, not at its "
        f"start; such times ({np.count_nonzero(part):,} in all) "
        "count for the tick that they fall in"
    )
    if at_edges:
        advice = "--round nearest takes each to the nearest tick"
        message += f". Some lie just under the start of a tick: {advice}"
        reading.hints.append(
            f"{counted(int(early.sum()), 'time')} just under the start of a tick, such as "
            f"{table.cell(place, row)}, went to the tick before; {advice}"
        )
    reading.warn(message)


def _origin_of_dates(table: Table, times: Array, unit: float) -> tuple[Fraction, Array | None]:
    """Dates count from the first event. A few stamps that go back before it are faulty."""
    dated = times * unit > _EARLIEST_DATE
    if 2 * np.count_nonzero(dated) < len(times):
        return Fraction(0), None
    table.reading.told.append("tick 0 starts at the first event")
    early = dated & (times < times[dated.argmax()] - float(_USUAL_DISORDER) / unit)
    # Many early ones are no fault: the events are in some other order.
    kept = dated & ~early if np.count_nonzero(early) <= max(1, len(times) // 100) else dated
    place, first = table.plan.places["tick"], int(np.where(kept, times, np.inf).argmin())
    if not kept.all():
        row, count = int(kept.argmin()), int(np.count_nonzero(~kept))
        table.reading.skipped["stamps that go back"] += count
        table.reading.leave_out(
            f"{counted(count, 'event')} with a time stamp that goes back before the first event's "
            f"{table.cell(place, first)} {'is' if count == 1 else 'are'} left out, "
            f"such as {table.where(row)} at {table.cell(place, row)}"
        )
    return Fraction(table.cell(place, first)), None if kept.all() else kept
