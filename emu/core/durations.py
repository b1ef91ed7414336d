"""Lengths of time as people write them, held exactly."""

import re
import unicodedata
from fractions import Fraction
from typing import TypeAlias

from emu.core.errors import EmuError, show

Duration: TypeAlias = Fraction | float | str

_PREFIXES = {"": 0, "m": 3, "milli": 3, "u": 6, "μ": 6, "micro": 6, "n": 9, "nano": 9, "p": 12}
SECONDS_IN = {
    prefix + unit: Fraction(1, 10**digits)
    for prefix, digits in _PREFIXES.items()
    for unit in ("s", "sec", "secs", "second", "seconds")
}

_DURATION = re.compile(r"\s*([0-9./]{1,40}(?:e[-+]?[0-9]{1,2})?)\s*(\w*)\s*")
_SHORTEST, _LONGEST = Fraction(1, 10**15), 10**6


def seconds(duration: Duration) -> Fraction:
    """`1ms`, `100 us`, `1/60` or a number of seconds. A float counts as the decimal it shows."""
    match = _DURATION.fullmatch(unicodedata.normalize("NFKC", str(duration)).lower())
    try:
        length = Fraction(match[1]) * SECONDS_IN[match[2] or "s"] if match else Fraction(0)
    except (KeyError, ValueError, ZeroDivisionError):
        length = Fraction(0)
    if not _SHORTEST <= length <= _LONGEST:
        raise EmuError(
            f"a tick length must be a positive time such as 1ms, 100us or 0.001, "
            f"not {show(duration)}"
        )
    return length
