"""A log's path, together with what the file does not say about itself."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from attrs import asdict, field, frozen

from emu.core.durations import Duration
from emu.core.io.files import PathLike


@frozen
class Log:
    """A file of spikes or state, and how to read it. It serves wherever a path does.

    Each keyword is the flag of that name: `Log("board.txt", columns="index,tick")` is
    `board.txt --columns index,tick`. docs/logs.md explains them.
    """

    path: PathLike
    columns: str | Sequence[str] | Mapping[str, str] | None = field(default=None, kw_only=True)
    pattern: str | None = field(default=None, kw_only=True)
    select: str | int | None = field(default=None, kw_only=True)
    sensor: str | Sequence[int] | None = field(default=None, kw_only=True)
    first_index: int | None = field(default=None, kw_only=True)
    repeats: str | None = field(default=None, kw_only=True)
    time_unit: Duration | None = field(default=None, kw_only=True)
    time_origin: Duration | None = field(default=None, kw_only=True)
    round: str | None = field(default=None, kw_only=True)
    clock: str | None = field(default=None, kw_only=True)
    strobe: str | int | None = field(default=None, kw_only=True)
    reset: str | None = field(default=None, kw_only=True)
    spikes: str | Sequence[str] | None = field(default=None, kw_only=True)
    address: str | None = field(default=None, kw_only=True)
    valid: str | None = field(default=None, kw_only=True)
    ready: str | None = field(default=None, kw_only=True)
    state: str | Sequence[str] | None = field(default=None, kw_only=True)

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    __str__ = __fspath__


def settings_of(log: Log) -> dict[str, Any]:
    """Those that were given."""
    given = asdict(log, recurse=False)
    return {name: value for name, value in given.items() if name != "path" and value is not None}


def flag_of(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"
