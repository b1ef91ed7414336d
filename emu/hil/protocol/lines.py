"""JSON Lines on a pair of file descriptors, with a bound on each wait and on each line."""

import json
import os
import select
import time
from collections.abc import Callable, Mapping
from typing import Any

from emu.core.device import TimedOutError
from emu.core.errors import DeviceError, show

VERSION = 1
MAX_LINE_BYTES = 1 << 26

_READ_BYTES = 1 << 16
_LONGEST_POLL_SECONDS = 3600
_SPIN_SECONDS = 2e-4
_encode = json.JSONEncoder(separators=(",", ":")).encode


class ClosedError(DeviceError):
    """The other side has gone."""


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
    """A deadline is a time by `time.monotonic`, or None to wait for ever.

    While it waits, it calls `drain` whenever the descriptor `aside` has data, until that is false.
    """

    def __init__(
        self,
        reading: int,
        writing: int,
        limit: int = MAX_LINE_BYTES,
        aside: tuple[int, Callable[[], bool]] | None = None,
    ) -> None:
        self._reading, self._writing, self._limit, self._aside = reading, writing, limit, aside
        self.unread = bytearray()
        self._skipping = False
        self._readable, self._writable = select.poll(), select.poll()
        self._readable.register(reading, select.POLLIN)
        self._writable.register(writing, select.POLLOUT)
        if aside:
            for poll in (self._readable, self._writable):
                poll.register(aside[0], select.POLLIN)

    def write(self, data: bytes, deadline: float | None = None) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(self._writing, rest) :]
            except BlockingIOError:
                self._wait(self._writable, self._writing, deadline)
            except OSError:
                raise ClosedError("it stopped reading") from None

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
                self._fill(deadline)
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

    def _fill(self, deadline: float | None) -> None:
        # Waking from a sleep takes longer than a quick device needs for its reply.
        until = time.monotonic() + _SPIN_SECONDS
        while not self._readable.poll(0) and time.monotonic() < until:
            os.sched_yield()  # The other side may be waiting for this very core.
        self._wait(self._readable, self._reading, deadline)
        try:
            data = os.read(self._reading, _READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            raise ClosedError("it closed its end")
        self.unread += data

    def _wait(self, poll: "select.poll", wanted: int, deadline: float | None) -> None:
        while True:
            seconds = _LONGEST_POLL_SECONDS if deadline is None else deadline - time.monotonic()
            if seconds < 0:
                raise TimedOutError("it took too long")
            ready = False
            for descriptor, _ in poll.poll(1000 * min(seconds, _LONGEST_POLL_SECONDS)):
                if descriptor == wanted:
                    ready = True
                elif self._aside and not self._aside[1]():
                    self._readable.unregister(descriptor)
                    self._writable.unregister(descriptor)
            if ready:
                return
