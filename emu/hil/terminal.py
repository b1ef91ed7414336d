"""An emulated board on a pseudo-terminal."""

import logging
import os
import select
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, Protocol

from emu.core.errors import DeviceError

# After this long, half a packet or an unread reply is taken for that of a host that has gone.
_PATIENCE_SECONDS = 2.0

_os: Any = os  # Windows lacks the names for terminals.
_log = logging.getLogger(__name__)


class EmulatedBoard(Protocol):
    unread: bytearray

    def answer(self, data: bytes) -> Iterator[bytes]: ...


@contextmanager
def pseudo_terminal() -> Iterator[tuple[int, int, str]]:
    """Our end, and the one that hosts open, with its path.

    We hold that open too, so that they can come and go.
    """
    try:
        tty = import_module("tty")
    except ImportError:
        raise DeviceError("this system has no pseudo-terminals; serve with --tcp") from None
    ours, theirs = _os.openpty()
    try:
        tty.setraw(theirs)
        _os.set_blocking(ours, False)
        yield ours, theirs, _os.ttyname(theirs)
    finally:
        os.close(ours)
        os.close(theirs)


def serve_terminal(board: EmulatedBoard, ours: int, theirs: int) -> None:
    termios = import_module("termios")
    while True:
        if not select.select([ours], [], [], _PATIENCE_SECONDS if board.unread else None)[0]:
            _log.warning("warning: the packet that starts %s did not end", board.unread.hex())
            board.unread.clear()
            continue
        for piece in board.answer(os.read(ours, 4096)):
            if not _sent(ours, piece):
                _log.warning("warning: the host has stopped reading, so its run is dropped")
                termios.tcflush(theirs, termios.TCIFLUSH)
                termios.tcflush(ours, termios.TCIFLUSH)
                board.unread.clear()
                break


def _sent(descriptor: int, data: bytes) -> bool:
    while data and select.select([], [descriptor], [], _PATIENCE_SECONDS)[1]:
        data = data[os.write(descriptor, data) :]
    return not data
