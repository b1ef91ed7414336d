"""`diff` and `replay`."""

from typing import Any

from emu.host.formats import as_network
from emu.trace.diff import Comparison
from emu.trace.diff_frame import Frame, Scope, Side
from emu.verify.playback import Script, replayed
from emu.verify.result import Diff
from emu.verify.sides import listed_side, stated_side


def diff(a: Any, b: Any) -> Diff:
    """Compare two runs."""
    first, second = (stated_side(source, partial=False) for source in (a, b))
    first = first or listed_side(a, second and second.trace.header)
    second = second or listed_side(b, first.trace.header)
    return Diff(Comparison(Frame(first, second, Scope())))


def replay(trace: Any, *, backend: str = "fast") -> Diff:
    """Run a trace's stimulus again, and compare."""
    side = stated_side(trace, partial=False) or listed_side(trace, None)
    again = replayed(Script(as_network(side.trace), side.trace), side.trace, backend)
    return Diff(Comparison(Frame(side, Side(again, "its replay"), Scope())))
