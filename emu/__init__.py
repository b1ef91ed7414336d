"""Tick-exact emulators of spiking chips, and traces that can be compared bit for bit."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emu.core.version import __version__ as __version__

# Names load on first use, so that `emu --help` and a diff start at once.
_HOMES = {
    "Batch": "emu.host.batch",
    "Chip": "emu.core.chip",
    "DeviceError": "emu.core.errors",
    "Diff": "emu.verify",
    "EmuError": "emu.core.errors",
    "EmuWarning": "emu.core.errors",
    "Emulator": "emu.api",
    "FileError": "emu.core.errors",
    "IncompleteTraceError": "emu.trace.reader",
    "Input": "emu.core.network",
    "Log": "emu.core.io.log",
    "Network": "emu.core.network",
    "NetworkError": "emu.core.errors",
    "Snapshot": "emu.host.snapshot",
    "Stimulus": "emu.core.stimulus",
    "StimulusError": "emu.core.errors",
    "Trace": "emu.trace.trace",
    "TraceError": "emu.core.errors",
    "check": "emu.host.check",
    "crosscheck": "emu.verify.crosschecks",
    "diagnose": "emu.verify",
    "diff": "emu.verify",
    "evaluate": "emu.port.evaluation.evaluating",
    "load": "emu.api",
    "read_trace": "emu.trace.reader",
    "replay": "emu.verify",
    "run": "emu.api",
    "time": "emu.host.timing",
    "transcript": "emu.host.transcript",
}
_PACKAGES = (
    "codes",
    "danna2",
    "floats",
    "gpu",
    "hil",
    "loihi",
    "plugin",
    "port",
    "studies",
    "truenorth",
)

__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from emu.api import Emulator as Emulator
    from emu.api import load as load
    from emu.api import run as run
    from emu.core.chip import Chip as Chip
    from emu.core.errors import DeviceError as DeviceError
    from emu.core.errors import EmuError as EmuError
    from emu.core.errors import EmuWarning as EmuWarning
    from emu.core.errors import FileError as FileError
    from emu.core.errors import NetworkError as NetworkError
    from emu.core.errors import StimulusError as StimulusError
    from emu.core.errors import TraceError as TraceError
    from emu.core.io.log import Log as Log
    from emu.core.network import Input as Input
    from emu.core.network import Network as Network
    from emu.core.stimulus import Stimulus as Stimulus
    from emu.host.batch import Batch as Batch
    from emu.host.check import check as check
    from emu.host.snapshot import Snapshot as Snapshot
    from emu.host.timing import time as time
    from emu.host.transcript import transcript as transcript
    from emu.port.evaluation.evaluating import evaluate as evaluate
    from emu.trace.reader import IncompleteTraceError as IncompleteTraceError
    from emu.trace.reader import read_trace as read_trace
    from emu.trace.trace import Trace as Trace
    from emu.verify import Diff as Diff
    from emu.verify import diagnose as diagnose
    from emu.verify import diff as diff
    from emu.verify import replay as replay
    from emu.verify.crosschecks import crosscheck as crosscheck


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"emu.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'emu' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
