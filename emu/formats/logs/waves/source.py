"""A waveform file: the signals that it declares, and the changes of chosen ones."""

import gzip
import json
import os
import re
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from fractions import Fraction
from typing import Any, NamedTuple

from emu.core.durations import SECONDS_IN
from emu.core.errors import FileError, require, show
from emu.core.io.files import GZIP_MAGIC
from emu.formats.logs.waves import child

VCD_START = re.compile(rb"(?m)^\s*\$(date|version|timescale|comment|scope|var)\s")

_END_OF_HEADER = re.compile(rb"\$enddefinitions\s+\$end")
_COMMAND = re.compile(r"\$(\w+)\s(.*?)(?<!\S)\$end(?!\S)", re.DOTALL)
_RANGE = re.compile(r"(.*?)\s*\[(-?[0-9]{1,9}):(-?[0-9]{1,9})\]")
_TIMESCALE = re.compile(r"\s*([0-9]{1,9})(?:\.0*)?\s*([munpf]?s)\s*")
_UNITS = SECONDS_IN | {"fs": Fraction(1, 10**15)}
_SIGNED = ("integer", "int", "shortint", "longint", "byte")
_MOST_HEADER_BYTES, _MOST_BITS = 1 << 28, 1 << 24


class Signal(NamedTuple):
    name: str  # With its scopes.
    width: int  # 0 for a real number.
    kind: str
    # Signals with one code are the same net. `number` is the place among all signals.
    code: str
    number: int
    # The declared numbers of the leftmost and the rightmost bit. FST files do not give them.
    left: int
    right: int

    @property
    def is_signed(self) -> bool:
        return self.kind in _SIGNED


class Waveform:
    """`unit` is the seconds in one step of its times, and `end` the last time, once it is read."""

    def __init__(self, path: str, *, is_vcd: bool) -> None:
        require("pywellen", extra="vcd")
        self._path, self.format = path, "VCD" if is_vcd else "FST"
        self.signals: list[Signal] = []
        self.notes: list[tuple[str, str]] = []  # The version and the comments.
        self.unit: Fraction | None = None
        self.end = self._start = 0
        self.may_be_cut = False
        if is_vcd:
            self._declare(self._header())
            return
        ((scale, listed),) = self._answers({"path": path})
        self.unit = scale and scale[0] * Fraction(10) ** scale[1]
        for number, (name, width, kind, code) in enumerate(listed):
            plain = name.replace(".[", "[").replace("\\", "")
            self.signals.append(Signal(plain, width, kind.lower(), code, number, width - 1, 0))

    def changes(self, chosen: list[Signal]) -> Iterator[tuple[int, int, Any]]:
        """The time, the place in `chosen`, and the value: a number, or a text if it has X or Z."""
        job: dict[str, Any] = {"path": self._path, "signals": [each.number for each in chosen]}
        with tempfile.TemporaryDirectory() as folder:
            if self.format == "VCD":
                declared = "".join(
                    f"$var {'wire' if each.width else 'real'} {each.width or 64} "
                    f"{each.code} s{n} $end\n"
                    for n, each in enumerate(chosen)
                )
                job["header"] = (
                    f"$scope module m $end\n{declared}$upscope $end\n$enddefinitions $end\n"
                )
                job |= {"start": self._start, "scratch": os.path.join(folder, "piece.vcd")}
            with closing(self._answers(job)) as answers:
                for answer in answers:
                    if isinstance(answer, list):
                        yield from zip(answer[::3], answer[1::3], answer[2::3], strict=True)
                    else:
                        self.end = answer

    def _answers(self, job: dict[str, Any]) -> Any:
        # -P keeps this folder's modules from hiding others of their names.
        command = [sys.executable, "-P", child.__file__]
        with (
            tempfile.TemporaryFile() as said,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=said,
                env=os.environ | {"RUST_BACKTRACE": "0"},
            ) as process,
        ):
            assert process.stdin
            assert process.stdout
            try:
                with suppress(BrokenPipeError), process.stdin:
                    process.stdin.write(json.dumps(job).encode())
                yield from (json.loads(line) for line in process.stdout if line.endswith(b"\n"))
                process.wait()
            finally:
                process.kill()
            said.seek(max(said.seek(0, os.SEEK_END) - 1000, 0))
            last_words = said.read().decode(errors="replace").strip().rpartition("\n")[2]
        if process.returncode or "WARN" in last_words:
            cause = re.sub(r"^\S*(Error|Exception|WARN): | Skipping!", "", last_words)[:200]
            raise FileError(f"the {self.format} data is damaged or cut short: {cause}")

    def _header(self) -> str:
        data = bytearray()
        with open(self._path, "rb") as stored:
            is_packed = stored.read(2) == GZIP_MAGIC
            stored.seek(-1, os.SEEK_END)
            self.may_be_cut = not is_packed and not stored.read().isspace()
            stored.seek(0)
            file: Any = gzip.GzipFile(fileobj=stored) if is_packed else stored
            with suppress(EOFError, zlib.error, gzip.BadGzipFile):
                while len(data) < _MOST_HEADER_BYTES and (more := file.read(1 << 16)):
                    data += more
                    if end := _END_OF_HEADER.search(data, max(len(data) - len(more) - 99, 0)):
                        self._start = end.end()
                        return data[: end.start()].decode("latin-1")
        raise FileError("the VCD data is damaged or cut short: it has no $enddefinitions")

    def _declare(self, header: str) -> None:
        """pywellen keeps no bit's declared number, so `[0:7]` would pass for `[7:0]`."""
        scopes: list[str] = []
        for keyword, text in _COMMAND.findall(header):
            parts = text.split()
            if keyword == "scope":
                scopes.append("".join(parts[1:]).removeprefix("\\"))
            elif keyword == "upscope":
                del scopes[-1:]
            elif keyword == "timescale" and (scale := _TIMESCALE.fullmatch(text)):
                self.unit = int(scale[1]) * _UNITS[scale[2]]
            elif keyword == "var":
                if len(parts) < 4 or not re.fullmatch("[0-9]{1,9}", parts[1]):
                    raise FileError(f"the VCD data is damaged: it declares {show(text.strip())}")
                kind, size, code, *name = parts
                self._add(scopes, kind.lower(), int(size), code, "".join(name).removeprefix("\\"))
            else:
                self.notes.append((keyword, " ".join(parts)))

    def _add(self, scopes: list[str], kind: str, width: int, code: str, name: str) -> None:
        if kind in ("string", "port") or width > _MOST_BITS:
            return
        left, right = width - 1, 0
        if match := _RANGE.fullmatch(name):
            name = match[1]
            if abs(int(match[2]) - int(match[3])) == width - 1:
                left, right = int(match[2]), int(match[3])
        width = 0 if "real" in kind else max(width, 1)
        full_name = ".".join([*filter(None, scopes), name])
        self.signals.append(Signal(full_name, width, kind, code, len(self.signals), left, right))
