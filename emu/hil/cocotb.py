"""The adapter for cocotb: a bench whose `load`, `step` and `reset` are coroutines, as a device."""

import os
import secrets
import socket
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from inspect import iscoroutinefunction
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.etree import ElementTree

from emu.core.errors import DeviceError, require
from emu.core.io.files import PathLike
from emu.hil.protocol import links, server

__all__ = ["Blocking", "serve", "simulate"]

_SOCKET_VARIABLE = "EMU_BENCH_SOCKET"
_LOOPBACK = "127.0.0.1"
_ACCEPT_SECONDS = 0.05
_KEY_SECONDS = 5.0


class Blocking:
    """A bench as a `Device`, for code that runs under `cocotb.task.bridge`."""

    def __init__(self, bench: Any) -> None:
        self._bench, self._resume = bench, require("cocotb.task", extra="cocotb").resume

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._bench, name)
        return self._resume(member) if iscoroutinefunction(member) else member


async def serve(bench: Any) -> None:
    """In a cocotb test: answer JSON Lines on the standard streams of the caller of `simulate`."""
    if _SOCKET_VARIABLE not in os.environ:
        raise DeviceError("serve needs a simulation that emu.hil.cocotb.simulate has started")
    port, key = os.environ[_SOCKET_VARIABLE].split()
    with socket.create_connection((_LOOPBACK, int(port))) as connection:
        connection.sendall(key.encode())
        bridge = require("cocotb.task", extra="cocotb").bridge
        await bridge(server.serve_link)(Blocking(bench), links.on_socket(connection))


def simulate(
    bench: PathLike,
    sources: Iterable[PathLike],
    toplevel: str,
    *,
    parameters: Mapping[str, object] | None = None,
    includes: Iterable[PathLike] = (),
    defines: Mapping[str, object] | None = None,
    waves: PathLike | None = None,
    simulator: str = "icarus",
    build_args: Iterable[str] = (),
) -> None:
    """Build RTL and run the cocotb tests in the file `bench`. Raises unless they all pass.

    It runs in the current folder, and also looks for included files beside the sources. `waves`
    is a folder for the build and its waveforms, and `build_args` go to the simulator's compiler.
    What the simulator prints goes to standard error, which leaves standard output to `serve`.
    """
    runners = require("cocotb_tools.runner", extra="cocotb")
    bench, files = Path(bench).resolve(), [Path(each).resolve() for each in sources]
    with TemporaryDirectory(prefix="emu-") as folder, _relaying_streams() as variables:
        results = Path(folder, "results.xml")
        sys.path.insert(0, str(bench.parent))
        try:
            runner = runners.get_runner(simulator)
            runner.build(
                sources=files,
                includes=[*includes, *dict.fromkeys(each.parent for each in files)],
                defines=defines or {},
                build_args=[build_args] if isinstance(build_args, str) else list(build_args),
                always=True,
                waves=waves is not None,
                hdl_toplevel=toplevel,
                parameters=parameters or {},
                build_dir=folder if waves is None else waves,
                timescale=("1ns", "1ps"),
            )
            runner.test(
                bench.stem,
                toplevel,
                extra_env=variables,
                test_dir=Path.cwd(),
                waves=waves is not None,
                results_xml=str(results),
            )
        except (RuntimeError, ValueError, SystemExit) as error:
            if not results.exists():
                raise DeviceError(f"{bench.name}: the simulation did not run: {error}") from None
        finally:
            sys.path.remove(str(bench.parent))
        # Outside pytest, the runner returns normally after a failed test.
        _check_results(results, bench.name)


def _check_results(path: Path, bench: str) -> None:
    tests = list(ElementTree.parse(path).iter("testcase")) if path.exists() else []
    if all(test.find("skipped") is not None for test in tests):
        raise DeviceError(f"{bench}: the simulation ran no cocotb test")
    for test in tests:
        for failure in (*test.iter("failure"), *test.iter("error")):
            cause = " ".join((failure.get("message") or failure.get("error_msg") or "").split())
            raise DeviceError(f"{bench}: the test {test.get('name')} failed: {cause[:300]}")


@contextmanager
def _relaying_streams() -> Iterator[dict[str, str]]:
    """Join our standard input and output to a socket, since the runner passes on no other.

    Only the simulator gets the key, so no other program on the machine can be the device.
    """
    sys.stdout.flush()
    output, key, done = os.dup(1), secrets.token_hex(16).encode(), threading.Event()

    def relay() -> None:
        while not done.is_set():
            with suppress(OSError), listener.accept()[0] as connection:
                connection.settimeout(_KEY_SECONDS)
                with connection.makefile("rb", buffering=0) as file:
                    given = file.read(len(key)) or b""
                if secrets.compare_digest(given, key):
                    _relay(connection, output)

    with socket.create_server((_LOOPBACK, 0)) as listener:
        listener.settimeout(_ACCEPT_SECONDS)
        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        os.dup2(2, 1)
        try:
            yield {_SOCKET_VARIABLE: f"{listener.getsockname()[1]} {key.decode()}"}
        finally:
            sys.stdout.flush()
            os.dup2(output, 1)
            done.set()
            thread.join(_KEY_SECONDS)
            os.close(output)


def _relay(connection: socket.socket, output: int) -> None:
    def pass_requests() -> None:
        with suppress(OSError):
            while data := os.read(0, links.READ_BYTES):
                connection.sendall(data)
        with suppress(OSError):
            connection.shutdown(socket.SHUT_WR)

    connection.settimeout(None)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=pass_requests, daemon=True).start()
    while data := connection.recv(links.READ_BYTES):
        while data:
            data = data[os.write(output, data) :]
