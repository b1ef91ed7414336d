"""The adapter for cocotb: a bench whose `load`, `step` and `reset` are coroutines, as a device."""

import os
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
from emu.hil.protocol import server

__all__ = ["Blocking", "serve", "simulate"]

_SOCKET_VARIABLE = "EMU_BENCH_SOCKET"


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
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(os.environ[_SOCKET_VARIABLE])
        _, (reading, writing), *_ = socket.recv_fds(link, 1, 2)
    device: Any = Blocking(bench)
    await require("cocotb.task", extra="cocotb").bridge(server.serve)(
        device, reading=reading, writing=writing
    )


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
) -> None:
    """Build RTL and run the cocotb tests in the file `bench`. Raises unless they all pass.

    It runs in the current folder, and also looks for included files beside the sources. `waves`
    is a folder for the build and its waveforms. What the simulator prints goes to standard error,
    which leaves standard output to `serve`.
    """
    runners = require("cocotb_tools.runner", extra="cocotb")
    bench, files = Path(bench).resolve(), [Path(each).resolve() for each in sources]
    with TemporaryDirectory(prefix="emu-") as folder, _lending_streams(f"{folder}/s") as variables:
        results = Path(folder, "results.xml")
        sys.path.insert(0, str(bench.parent))
        try:
            runner = runners.get_runner(simulator)
            runner.build(
                sources=files,
                includes=[*includes, *dict.fromkeys(each.parent for each in files)],
                defines=defines or {},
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
def _lending_streams(address: str) -> Iterator[dict[str, str]]:
    """Hand our standard input and output to whoever connects: the runner passes on no other."""
    sys.stdout.flush()
    output = os.dup(1)

    def lend() -> None:
        with suppress(OSError):
            while True:
                with listener.accept()[0] as link:
                    socket.send_fds(link, [b"1"], [0, output])

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen()
        threading.Thread(target=lend, daemon=True).start()
        os.dup2(2, 1)
        try:
            yield {_SOCKET_VARIABLE: address}
        finally:
            sys.stdout.flush()
            os.dup2(output, 1)
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            os.close(output)
