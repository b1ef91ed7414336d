"""Offering a device to other programs as JSON Lines, on descriptors or on a socket."""

import logging
import socket
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from emu.core.chip import Chip
from emu.core.device import Device, UnsupportedError
from emu.core.errors import DeviceError, NetworkError
from emu.core.network import Network
from emu.hil.protocol import links
from emu.hil.protocol.lines import MAX_LINE_BYTES, Lines, decode, encode
from emu.hil.protocol.links import ClosedError, Link
from emu.hil.protocol.responder import Responder
from emu.host.emulator import Emulator

MAX_CLIENTS = 32

# Windows hears Ctrl-C only between two waits.
_ACCEPT_SECONDS = 0.5

_log = logging.getLogger(__name__)


class Emulated:
    """The emulator as a device that holds no network at first."""

    def __init__(self, backend: str = "fast", chip: Chip | None = None) -> None:
        """With a `chip`, it runs each network on that, and states a variant's limits."""
        self._backend, self._design = backend, chip
        if chip and chip.base and chip.suite:
            suite = chip.suite(chip)
            self.limits = {"sizes": dict(suite.limits), "ranges": dict(suite.ranges)}

    def load(self, network: Network) -> None:
        try:
            network = network.on(self._design) if self._design else network
        except NetworkError as error:
            raise UnsupportedError(str(error)) from None
        self._chip = Emulator(network, backend=self._backend, threads=1)

    def step(self, inputs: Mapping[str, Any]) -> Mapping[str, Any]:
        return self._chip.step(inputs)

    def reset(self) -> None:
        self._chip.reset()

    def read(self, group: str, variable: str) -> Any:
        return self._chip.read(group, variable)

    def write(self, group: str, variable: str, values: Any, index: Any) -> None:
        self._chip.write(group, variable, values, index)


def serve(
    device: Device,
    *,
    reading: int = 0,
    writing: int = 1,
    state: bool = True,
    max_request: int = MAX_LINE_BYTES,
) -> None:
    """Answer requests on two file descriptors until the client goes. No request ends it."""
    serve_link(device, links.on_descriptors(reading, writing), state=state, max_request=max_request)


def serve_link(
    device: Device, link: Link, *, state: bool = True, max_request: int = MAX_LINE_BYTES
) -> None:
    lines, responder = Lines(link, max_request), Responder(device, state=state)
    with suppress(ClosedError):
        while True:
            lines.write(_next_reply(lines, responder))


def _next_reply(lines: Lines, responder: Responder) -> bytes:
    try:
        return encode(responder.answer(decode(_next_line(lines))))
    except ClosedError:
        raise
    except DeviceError as error:
        return encode({"error": str(error)})
    except Exception as error:
        _log.exception("a request failed with %r", error)
        return encode({"error": f"a fault in the device: {error!r}"})


def _next_line(lines: Lines) -> bytes:
    """The last line may lack its end, as it often does in a file."""
    try:
        return lines.read()
    except ClosedError:
        rest, lines.unread = bytes(lines.unread), bytearray()
        if not rest.strip():
            raise
        return rest


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", "") or error
        raise DeviceError(f"cannot listen on {host}, port {port}: {cause}") from None


def serve_clients(
    listener: socket.socket, make_device: Callable[[], Device], **options: Any
) -> None:
    """Give each client a device and a thread of its own, until the listener is shut down."""
    places = threading.Semaphore(MAX_CLIENTS)

    def attend(client: socket.socket) -> None:
        try:
            with client, suppress(OSError):
                client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                serve_link(make_device(), links.on_socket(client), **options)
        finally:
            places.release()

    listener.settimeout(_ACCEPT_SECONDS)
    while True:
        try:
            client, _ = listener.accept()
        except (ConnectionError, TimeoutError):
            continue
        except OSError as error:
            raise DeviceError(f"cannot accept clients: {error.strerror or error}") from None
        if places.acquire(blocking=False):
            threading.Thread(target=attend, args=(client,), daemon=True).start()
            continue
        with client, suppress(OSError):
            client.sendall(encode({"error": f"this server takes {MAX_CLIENTS} clients at once"}))
