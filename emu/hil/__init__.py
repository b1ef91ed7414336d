"""Hardware in the loop: outside devices, lock-step, conformance and shrinking."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use: pytest imports this package at every start, for the plugin.
_HOMES = {
    "Case": "emu.cases.case",
    "Device": "emu.core.device",
    "LockstepError": "emu.hil.stepping",
    "Outcome": "emu.hil.stepping",
    "Report": "emu.hil.conformance.report",
    "UnsupportedError": "emu.core.device",
    "assert_traces_equal": "emu.hil.testing",
    "check_suite": "emu.hil.offline.suites",
    "export_suite": "emu.hil.offline.suites",
    "conform": "emu.hil.conformance.session",
    "connect": "emu.hil.protocol.client",
    "diagnose": "emu.hil.diagnosis",
    "lockstep": "emu.hil.stepping",
    "serve": "emu.hil.protocol.server",
    "shrink": "emu.hil.shrinking",
}
_MODULES = ("cocotb", "strategies")

__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from emu.cases.case import Case as Case
    from emu.core.device import Device as Device
    from emu.core.device import UnsupportedError as UnsupportedError
    from emu.hil.conformance.report import Report as Report
    from emu.hil.conformance.session import conform as conform
    from emu.hil.diagnosis import diagnose as diagnose
    from emu.hil.offline.suites import check_suite as check_suite
    from emu.hil.offline.suites import export_suite as export_suite
    from emu.hil.protocol.client import connect as connect
    from emu.hil.protocol.server import serve as serve
    from emu.hil.shrinking import shrink as shrink
    from emu.hil.stepping import LockstepError as LockstepError
    from emu.hil.stepping import Outcome as Outcome
    from emu.hil.stepping import lockstep as lockstep
    from emu.hil.testing import assert_traces_equal as assert_traces_equal


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"emu.hil.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'emu.hil' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
