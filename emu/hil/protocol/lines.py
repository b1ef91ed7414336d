"""JSON Lines on a link, with a bound on each wait and on each line."""

import json
from collections.abc import Mapping
from typing import Any

from emu.core.errors import DeviceError, show
from emu.hil.protocol.links import Link

VERSION = 1
MAX_LINE_BYTES = 1 << 26

_encode = json.JSONEncoder(separators=(",", ":")).encode


class LongLineError(DeviceError):
    """A line passed the limit before it ended."""


def encode(message: Mapping[str, Any]) -> bytes:
    return _encode(message).encode() + b"\n"


def decode(line: bytes) -> dict[str, Any]:
    try:
        message = json.loads(line.decode().removeprefix("\ufeff"))
    except (ValueError, RecursionError):
        raise DeviceError(f"a line must be JSON, not {shown(line)}") from None
    if not isinstance(message, dict):
        raise DeviceError(f"a line must be a JSON object, not {shown(line)}")
    return message


def shown(data: bytes | bytearray) -> str:
    return show(bytes(data[:200]).decode(errors="replace").strip())


class Lines:
    def __init__(self, link: Link, limit: int = MAX_LINE_BYTES) -> None:
        self._link, self._limit = link, limit
        self.unread = bytearray()
        self._skipping = False

    def write(self, data: bytes, deadline: float | None = None) -> None:
        self._link.send(data, deadline)

    def read(self, deadline: float | None = None) -> bytes:
        """The next line that is not blank. The rest of a line that was too long is skipped."""
        searched = 0
        while True:
            end = self.unread.find(b"\n", searched)
            if end < 0:
                if self._skipping:
                    self.unread.clear()
                elif len(self.unread) > self._limit:
                    self._skipping = True
                    raise self._too_long(self.unread)
                searched = len(self.unread)
                self.unread += self._link.receive(deadline)
                continue
            line, skipped = bytes(self.unread[:end]), self._skipping
            del self.unread[: end + 1]
            searched, self._skipping = 0, False
            if end > self._limit and not skipped:
                raise self._too_long(line)
            if line.strip() and not skipped:
                return line

    def _too_long(self, line: bytes | bytearray) -> LongLineError:
        return LongLineError(
            f"a line must end within {self._limit:,} bytes; this one starts {shown(line)}"
        )
