"""For your own tests: the fixtures `emu_device` and `emu_golden`.

pytest imports this at every start, so the rest of the package is imported only where it is used.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import pytest

_LONGEST_NAME = 120


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("neuroemu")
    group.addoption(
        "--emu-device",
        metavar="ADDRESS",
        help="What the fixture emu_device is: cmd:COMMAND, tcp:HOST:PORT or serial:PATH. "
        "Default: the emulator.",
    )
    group.addoption(
        "--emu-update-golden", action="store_true", help="Write golden traces, not compare them."
    )


# One device serves all tests: a load starts it afresh, and Hypothesis refuses a narrower scope.
@pytest.fixture(scope="session")
def emu_device(request: pytest.FixtureRequest) -> Iterator[Any]:
    """The device that --emu-device names, or else the emulator. Load a network first."""
    from emu.hil.protocol.client import TIMEOUT_SECONDS, opened
    from emu.hil.protocol.server import Emulated

    address = request.config.getoption("--emu-device")
    with opened(address or Emulated(), TIMEOUT_SECONDS) as device:
        # The emulator stands for a right device, so it runs a variant as that variant.
        device._reads_chip_files = not address
        yield device


@pytest.fixture
def emu_golden(request: pytest.FixtureRequest) -> Callable[..., None]:
    """Call it with a trace, to compare that with the test's own in `golden/` beside the test."""
    from emu.hil.testing import assert_traces_equal

    calls = 0

    def check(trace: Any) -> None:
        nonlocal calls
        __tracebackhide__ = True
        calls += 1
        test = request.node.nodeid.partition("::")[2].replace("::", ".")
        name = _file_name(test) + (f"-{calls}" if calls > 1 else "")
        path = request.path.parent / "golden" / request.path.stem / f"{name}.trace"
        if request.config.getoption("--emu-update-golden"):
            path.parent.mkdir(parents=True, exist_ok=True)
            trace.save(path)
        elif path.exists():
            assert_traces_equal(path, trace)
        else:
            pytest.fail(f"there is no {path}; --emu-update-golden writes it", pytrace=False)

    return check


def _file_name(test: str) -> str:
    """Two tests never share a name, whatever their parameters hold."""
    safe = re.sub(r"[^\w.\[\]]", "_", test)[:_LONGEST_NAME]
    return safe if safe == test else f"{safe}.{hashlib.sha256(test.encode()).hexdigest()[:8]}"
