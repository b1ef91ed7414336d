"""The reading of one log: its settings, and all that there is to tell about it afterwards."""

import logging
from collections import Counter
from fractions import Fraction
from typing import Any

from emu.core import columns, durations, limits
from emu.core.errors import EmuError, FileError, warn
from emu.core.io.log import flag_of
from emu.core.io.readers import File
from emu.core.words import printable
from emu.formats.logs.terms import Terms

TITLE_LINES = "above the rows"

_log = logging.getLogger(__name__)


class Reading:
    """`file` is None for arrays that are in memory."""

    def __init__(self, file: File | None, terms: Terms, format_name: str = "") -> None:
        self.file, self.terms, self.format = file, terms, format_name
        # The parts of the line that says how it was read.
        self.told: list[str] = []
        self.skipped: Counter[str] = Counter()
        # Sentences for a report: what was not read, and what may explain a difference.
        self.left_out: list[str] = []
        self.hints: list[str] = []
        self._warnings: list[str] = []
        # Whether the file is known to stop inside a row, and whether it may.
        self.is_cut = self.may_be_cut = False

    def setting(self, name: str) -> Any:
        return self.file.setting(name) if self.file else None

    def choice(self, name: str, *choices: str) -> str | None:
        given = self.setting(name)
        return None if given is None else columns.choice(flag_of(name), given, choices)

    def first_index(self) -> int:
        most = limits.MAX_MAGNITUDE
        first = columns.integer("--first-index", self.setting("first_index") or 0, -most, most)
        if first:
            self.told.append(f"indices count from {first}")
        return first

    def time_unit(self, usual: Fraction | None) -> Fraction | None:
        """The seconds in one unit of the file's times, where it does not state that."""
        given = self.setting("time_unit")
        if given is None:
            return usual
        try:
            return durations.SECONDS_IN.get(str(given).replace("µ", "u")) or durations.seconds(
                given
            )
        except EmuError:
            raise FileError(
                f"--time-unit must be a unit or a time, such as ms or 200ns, not {given!r}"
            ) from None

    def warn(self, message: str) -> None:
        """Once the reading has succeeded: an error makes warnings beside the point."""
        self._warnings.append(printable(message))

    def leave_out(self, message: str) -> None:
        self.warn(message)
        self.left_out.append(printable(message))

    def finish(self, used: str) -> str:
        """Give the warnings, and return the line that says how the log was read."""
        for message in self._warnings:
            warn(f"{self.file.path}: {message}" if self.file else message)
        self._warnings.clear()
        reasons = ", ".join(f"{count:,} {why}" for why, count in self.skipped.items() if count)
        skipped = f"{self.skipped.total():,} skipped" + (reasons and f" ({reasons})")
        line = printable("; ".join([self.format, *self.told, f"{used} used, {skipped}"]))
        # Outside a diff no report has this line.
        if self.terms.exact and self.file and self.skipped.total() > self.skipped[TITLE_LINES]:
            _log.info(f"read {self.file.path} as {line}")
        return line
