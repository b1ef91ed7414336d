"""Serves the drawing page on loopback, and takes bounded requests from that page alone."""

import json
import socket
import sys
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from emu.core.errors import EmuError
from emu.studies.normad.drawing import DRAWING_BYTES, Sketchpad, page_part

_LOOPBACK = "127.0.0.1"
_FILES = {
    "/": ("html", "text/html"),
    "/page.css": ("css", "text/css"),
    "/page.js": ("js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class PageServer(ThreadingTCPServer):
    """A connection has a thread and carries one request, so a stalled one holds up no other."""

    daemon_threads = True
    # On Windows this would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = most_connections = 32
    connection_seconds = 10.0

    def __init__(self, sketchpad: Sketchpad, port: int) -> None:
        try:
            super().__init__((_LOOPBACK, port), _Handler)
        except OSError as error:
            raise EmuError(
                f"cannot listen on port {port}: {error.strerror}; choose another with --port"
            ) from None
        port = self.server_address[1]
        self.sketchpad, self.url = sketchpad, f"http://{_LOOPBACK}:{port}/"
        # Browsers leave out the default port.
        self.hosts = [name if port == 80 else f"{name}:{port}" for name in (_LOOPBACK, "localhost")]
        self._places = threading.Semaphore(self.most_connections)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        # A socket's own time-out would start again with each byte of a trickle.
        deadline = threading.Timer(self.connection_seconds, _hang_up, [request])
        deadline.daemon = True
        try:
            deadline.start()
            with suppress(ConnectionError):
                super().finish_request(request, client_address)
        finally:
            deadline.cancel()
            self._places.release()


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer

    def do_GET(self) -> None:
        if not self._names_this_server():
            self._refuse(HTTPStatus.FORBIDDEN, f"the page is at {self.server.url}")
        elif found := _FILES.get(self.path.partition("?")[0]):
            self._reply(HTTPStatus.OK, found[1], page_part(found[0]))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "there is no such page")

    def do_POST(self) -> None:
        sized = self.headers.get_all("Content-Length") == [str(DRAWING_BYTES)]
        # Read before any refusal: closing on unread bytes would cost the sender the reply.
        drawing = self.rfile.read(DRAWING_BYTES) if sized else b""
        own_origin = [f"http://{self.headers['Host']}"]
        if not self._names_this_server() or self.headers.get_all("Origin") != own_origin:
            self._refuse(HTTPStatus.FORBIDDEN, f"only the page at {self.server.url} may ask")
        elif self.path != "/look":
            self._refuse(HTTPStatus.NOT_FOUND, "drawings go to /look")
        elif len(drawing) != DRAWING_BYTES:
            self._refuse(HTTPStatus.BAD_REQUEST, f"a drawing must be {DRAWING_BYTES} bytes")
        else:
            seen = json.dumps(self.server.sketchpad.look(drawing), separators=(",", ":"))
            self._reply(HTTPStatus.OK, "application/json", seen.encode())

    def log_message(self, format: str, *args: Any) -> None:
        """Every stroke makes requests, which would flood the terminal."""

    def _names_this_server(self) -> bool:
        """Another site can point its own name at loopback, but its requests then bear that name."""
        return self.headers.get_all("Host") in [[host] for host in self.server.hosts]

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._reply(status, "text/plain", reason.encode())

    def _reply(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (own | _HEADERS).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
