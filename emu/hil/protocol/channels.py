"""The ways to reach a device with requests: a child process, a socket, or a call."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypeAlias

from emu.core.device import TimedOutError
from emu.core.errors import DeviceError, show
from emu.hil.protocol import links
from emu.hil.protocol.lines import Lines, decode, encode, shown
from emu.hil.protocol.links import ClosedError

Message: TypeAlias = dict[str, Any]

_EXIT_SECONDS = 2.0
_LAST_WORDS_SECONDS = 0.05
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
            words = split_command(command, backslashes=sys.platform == "win32")
            if not words:
                raise ValueError("the command is empty")
            pipe = subprocess.PIPE
            process: Any = subprocess.Popen(
                words, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, start_new_session=True
            )
        except (OSError, ValueError) as error:
            raise DeviceError(f"cannot start it: {getattr(error, 'strerror', error)}") from None
        self._process, self._errors = process, said
        said.clear()
        self._drain = threading.Thread(target=self._keep_errors, daemon=True)
        self._drain.start()
        pipes = process.stdout.fileno(), process.stdin.fileno()
        self._lines = Lines(links.on_descriptors(*pipes, own=True))

    def close(self, *, gently: bool) -> None:
        try:
            if gently:
                self._process.stdin.close()
                self._status()
        finally:
            _end_tree(self._process)
            self._drain.join(_EXIT_SECONDS)
            self._process.stdin.close()
            self._process.stdout.close()

    def _keep_errors(self) -> None:
        with self._process.stderr as errors:
            while data := errors.read(links.READ_BYTES):
                self._errors += data
                del self._errors[:-_KEPT_ERROR_BYTES]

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
        has_ended = self._process.returncode is not None
        self._drain.join(_EXIT_SECONDS if has_ended else _LAST_WORDS_SECONDS)
        said = bytes(self._errors).decode(errors="replace").strip()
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
        self._lines = Lines(links.on_socket(self._socket))

    def close(self, *, gently: bool) -> None:
        with self._socket, suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # It wakes a thread that still waits.


def split_command(command: str, *, backslashes: bool) -> list[str]:
    """With `backslashes`, they are part of the words, as in a path on Windows."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if backslashes:
        lexer.escape = ""
    return list(lexer)


def _end_tree(process: "subprocess.Popen[bytes]") -> None:
    if end_group := getattr(os, "killpg", None):
        with suppress(ProcessLookupError, PermissionError):
            end_group(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    elif process.poll() is None and (taskkill := shutil.which("taskkill")):
        words = [taskkill, "/F", "/T", "/PID", str(process.pid)]
        subprocess.run(words, capture_output=True, check=False)
    process.terminate()  # On Windows this is as hard an end as any.
    process.wait()
