"""What our other packages may ask of a trace. Unlike `Trace`'s own members, this is no promise."""

from collections.abc import Iterator, Sequence
from typing import Any

from emu.trace.header import Header
from emu.trace.rows import Block
from emu.trace.trace import Trace
from emu.trace.writer import Attachments


def trace_of(
    header: Header, blocks: Sequence[Block], attachments: Attachments | None = None
) -> Trace:
    """A complete trace in memory."""
    return Trace._of(header, blocks, attachments)


def header_of(trace: Trace) -> Header:
    return trace._header


def blocks_of(trace: Trace) -> Iterator[Block]:
    """The rows in spans of whole ticks, for work in memory that does not grow with the run."""
    return trace._blocks()


def label_of(trace: Trace) -> str:
    """What a message calls it."""
    return trace._label


def attachments_of(trace: Trace) -> Attachments:
    return trace._attachments


def attachment_of(trace: Trace, name: str) -> Any:
    """The content of the attached "network" or "snapshot", or None."""
    return trace._attachment(name)
