"""The ways to reach a device with requests: a child process, a socket, or a call."""

import os
import re
import shlex
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypeAlias

from emu.core.device import TimedOutError
from emu.core.errors import DeviceError, show
from emu.hil.protocol.lines import ClosedError, Lines, decode, encode, shown

Message: TypeAlias = dict[str, Any]

_EXIT_SECONDS = 2.0
_KEPT_ERROR_BYTES = 1 << 20
# A compiler or simulator names the cause early, as in "core.v:36: syntax error".
_CAUSE = re.compile(r"^\S+:\d+: .*\b(?i:error)\b.*|^FATAL: .*", re.MULTILINE)
_SHOWN_ERROR_CHARACTERS = 200


class Channel(Protocol):
    """Sending and receiving are apart, so that the emulator can run while the device does."""

    def send(self, request: Message, seconds: float) -> None: ...

    def receive(self, seconds: float) -> Message: ...

    def close(self, *, gently: bool) -> None: ...


class Direct:
    """A function from a request to its reply. No time-out can stop it."""

    def __init__(
        self, answer: Callable[[Message], Message], close: Callable[[], None] | None = None
    ) -> None:
        self._answer, self._close = answer, close

    def send(self, request: Message, seconds: float) -> None:
        self._request = request

    def receive(self, seconds: float) -> Message:
        return self._answer(self._request)

    def close(self, *, gently: bool) -> None:
        if self._close:
            self._close()


class _Stream:
    _lines: Lines

    def send(self, request: Message, seconds: float) -> None:
        if self._lines.unread.strip():
            raise DeviceError(f"it sent more than its one reply: {shown(self._lines.unread)}")
        try:
            self._lines.write(encode(request), time.monotonic() + seconds)
        except TimedOutError:
            raise TimedOutError(f"it did not read the request within {seconds:g} s") from None
        except ClosedError:
            pass  # What it said before it went is still to be read, and tells more.

    def receive(self, seconds: float) -> Message:
        try:
            return decode(self._lines.read(time.monotonic() + seconds))
        except TimedOutError:
            if self._lines.unread.strip():
                cause = (
                    f"its reply had no end of line after {seconds:g} s: {shown(self._lines.unread)}"
                )
            else:
                cause = f"timed out: no reply within {seconds:g} s (is its output flushed?)"
            raise TimedOutError(cause + self._last_words()) from None
        except ClosedError:
            cause, part = self._ending(), self._lines.unread
            when = f"in the middle of the reply {shown(part)}" if part.strip() else "with no reply"
            raise ClosedError(f"{cause} {when}{self._last_words()}") from None

    def _ending(self) -> str:
        return "it closed the connection"

    def _last_words(self) -> str:
        return ""


class Child(_Stream):
    """It has a process group of its own, so that closing ends whatever it started too."""

    def __init__(self, command: str, said: bytearray) -> None:
        """`said` gets the end of its standard error."""
        try:
            words = shlex.split(command)
            if not words:
                raise ValueError("the command is empty")
            pipe = subprocess.PIPE
            process: Any = subprocess.Popen(
                words, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, start_new_session=True
            )
        except (OSError, ValueError) as error:
            raise DeviceError(f"cannot start it: {getattr(error, 'strerror', error)}") from None
        self._process = process
        self._pipes = process.stdout, process.stdin, process.stderr
        reading, writing, errors = (each.fileno() for each in self._pipes)
        for descriptor in (reading, writing, errors):
            os.set_blocking(descriptor, False)
        self._errors = said
        said.clear()
        self._lines = Lines(reading, writing, aside=(errors, self._drain))

    def close(self, *, gently: bool) -> None:
        try:
            self._process.stdin.close()
            if gently:
                self._status()
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._drain()
            for pipe in self._pipes:
                pipe.close()

    def _drain(self) -> bool:
        data = self._process.stderr.read(1 << 16)
        self._errors += data or b""
        del self._errors[:-_KEPT_ERROR_BYTES]
        return data != b""

    def _status(self) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        return self._process.returncode

    def _ending(self) -> str:
        status = self._status()
        if status is None:
            return "it closed its output"
        return f"it exited with status {status}" if status >= 0 else f"it died of signal {-status}"

    def _last_words(self) -> str:
        self._drain()
        said = self._errors.decode(errors="replace").strip()
        if cause := _CAUSE.search(said):
            return f"; it said {cause[0][:_SHOWN_ERROR_CHARACTERS]!r}"
        return (
            f"; it last said {said.splitlines()[-1][-_SHOWN_ERROR_CHARACTERS:]!r}" if said else ""
        )


class Socket(_Stream):
    def __init__(self, place: str, seconds: float) -> None:
        host, _, port = place.rpartition(":")
        if not host or not (port.isascii() and port.isdigit() and int(port[:6]) < 1 << 16):
            raise DeviceError(f"the address must be tcp:HOST:PORT, not {show(f'tcp:{place}')}")
        try:
            self._socket = socket.create_connection((host.strip("[]"), int(port)), seconds)
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"cannot connect: {getattr(error, 'strerror', '') or error}"
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)
        self._lines = Lines(self._socket.fileno(), self._socket.fileno())

    def close(self, *, gently: bool) -> None:
        self._socket.close()
