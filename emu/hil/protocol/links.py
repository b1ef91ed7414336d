"""Bytes to and from another process, with a bound on each wait, on any system.

A deadline is a time by `time.monotonic`, or None to wait for ever.
"""

import os
import select
import socket
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from emu.core.device import TimedOutError
from emu.core.errors import DeviceError

READ_BYTES = 1 << 16

# Windows hears Ctrl-C only between two waits.
_LONGEST_WAIT_SECONDS = 0.25
_SPIN_SECONDS = 2e-4

# Each system has only some of their names.
_os: Any = os
_select: Any = select


class ClosedError(DeviceError):
    """The other side has gone."""


class Link(Protocol):
    def send(self, data: bytes, deadline: float | None) -> None: ...

    def receive(self, deadline: float | None) -> bytes:
        """At least one byte."""


def on_descriptors(reading: int, writing: int, *, own: bool = False) -> Link:
    """A deadline holds only for descriptors that are our `own`, since their mode is changed."""
    if not _can_poll():
        return _Blocking(partial(os.read, reading), partial(os.write, writing))
    for descriptor in (reading, writing) if own else ():
        _os.set_blocking(descriptor, False)
    return _Polled(reading, writing)


def on_socket(connection: socket.socket) -> Link:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setblocking(not _can_poll())
    if _can_poll():
        return _Polled(connection.fileno(), connection.fileno())
    return _Blocking(connection.recv, connection.send)


def _can_poll() -> bool:
    return hasattr(select, "poll") and hasattr(os, "set_blocking")


def _next_wait(deadline: float | None) -> float:
    seconds = _LONGEST_WAIT_SECONDS if deadline is None else deadline - time.monotonic()
    if seconds < 0:
        raise TimedOutError("it took too long")
    return min(seconds, _LONGEST_WAIT_SECONDS)


class _Polled:
    def __init__(self, reading: int, writing: int) -> None:
        self._reading, self._writing = reading, writing
        self._readable, self._writable = _select.poll(), _select.poll()
        self._readable.register(reading, _select.POLLIN)
        self._writable.register(writing, _select.POLLOUT)
        self._give_way = getattr(os, "sched_yield", partial(time.sleep, 0))

    def send(self, data: bytes, deadline: float | None) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(self._writing, rest) :]
            except BlockingIOError:
                self._writable.poll(1000 * _next_wait(deadline))
            except OSError:
                raise ClosedError("it stopped reading") from None

    def receive(self, deadline: float | None) -> bytes:
        # Waking from a sleep takes longer than a quick device needs for its reply.
        until = time.monotonic() + _SPIN_SECONDS
        while not self._readable.poll(0) and time.monotonic() < until:
            self._give_way()  # The other side may be waiting for this very core.
        while True:
            if not self._readable.poll(1000 * _next_wait(deadline)):
                continue
            try:
                data = os.read(self._reading, READ_BYTES)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            if not data:
                raise ClosedError("it closed its end")
            return data


class _Blocking:
    """Windows cannot poll a pipe. A thread makes the call, and is left behind if time runs out."""

    def __init__(self, read: Callable[[int], bytes], write: Callable[[Any], int]) -> None:
        self._read, self._write = read, write

    def send(self, data: bytes, deadline: float | None) -> None:
        rest = memoryview(data)
        while rest:
            if (count := _called(partial(self._write, rest), deadline)) is None:
                raise ClosedError("it stopped reading")
            rest = rest[count:]

    def receive(self, deadline: float | None) -> bytes:
        if not (data := _called(partial(self._read, READ_BYTES), deadline)):
            raise ClosedError("it closed its end")
        return data


def _called(function: Callable[[], Any], deadline: float | None) -> Any:
    """The function's result, or None if it fails."""
    results: SimpleQueue[Any] = SimpleQueue()

    def call() -> None:
        try:
            results.put(function())
        except OSError:
            results.put(None)

    threading.Thread(target=call, daemon=True).start()
    while True:
        try:
            return results.get(timeout=_next_wait(deadline))
        except Empty:
            continue
