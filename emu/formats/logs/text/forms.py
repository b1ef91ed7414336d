"""The forms that a text log takes: with a header or without, in a transcript, or by a pattern."""

import re
from contextlib import suppress

import pyarrow as pa
from attrs import evolve

from emu.core.errors import FileError, show
from emu.core.io import arrow, text
from emu.core.io.files import plain_name, read_bytes
from emu.core.io.readers import File
from emu.core.words import counted
from emu.formats.logs import cells
from emu.formats.logs.headings import given_names, given_renames, has_rest, words
from emu.formats.logs.reading import TITLE_LINES, Reading
from emu.formats.logs.table import Table
from emu.formats.logs.text.header import TextHeader, find_header, find_rows
from emu.formats.logs.text.rows import HIDDEN_ROWS, OTHER_LINES, TextTable
from emu.formats.logs.times import MILLISECOND

_DOS_END_OF_FILE = b"\x1a"
# ModelSim prints a lone 1 before it says where it stopped.
_TRANSCRIPT_MARK = re.compile(rb"(?m)^(?:# 1(?=\r?\n# Break)|#+[ \t]?)")
_ALDEC_MARK = re.compile(rb"(?m)^(?:# )?KERNEL: ?")
_OPENING_BYTES = 1 << 16
_PYNN = re.compile(r"(?m)^# (first_id|first_index|last_id|last_index) = ")
_PYNN_VARIABLE = re.compile(r"(?m)^# variable = (?!spikes)(\S+)")
_FIELD = re.compile(r"\{([^{}]*)\}")
_NAMED_NUMBER = re.compile(r"[^\W\d]\w*\s*=\s*[-+]?[0-9]")
_SHORTEST_ORDERED_LOG = 8


def header_names(file: File) -> list[str]:
    """The columns, where a text file says itself what they are."""
    with suppress(FileError):
        known = _known_columns(file)
        return known[1] if known else find_header(file.opening.encode()).headings
    return []


def text_table(file: File, reading: Reading) -> Table:
    data, reading.format = _checked_text(read_bytes(file.path)), "text"
    reading.may_be_cut = bool(data) and not data[-1:].isspace()
    table: Table
    if (pattern := reading.setting("pattern")) is not None:
        table = _MatchedTable(reading, data, str(pattern))
    else:
        table = _rows(reading, *_with_header(file, reading, data))
    if "node_ids" in table.plan.names:
        reading.format, table.usual_unit = "SONATA text", MILLISECOND
    if reading.may_be_cut:
        _check_last_row(table, data)
    return table


def _rows(reading: Reading, data: bytes, header: TextHeader) -> Table:
    table = TextTable(reading, data, header)
    reading.skipped[TITLE_LINES] += header.lines_above
    others, hidden = reading.skipped[OTHER_LINES], reading.skipped[HIDDEN_ROWS]
    comments = reading.skipped["comments"] + hidden
    if table.first_other:
        line, content = table.first_other
        if not len(table) and any(map(str.isdigit, content)) and reading.format == "text":
            raise FileError(
                f"line {line}: {show(content)} does not fit the header, and no other line does; "
                "describe a row with --pattern"
            )
        reading.leave_out(
            f"{counted(others, 'line')} between the rows {'is' if others == 1 else 'are'} skipped, "
            f"such as line {line}: {show(content)}"
        )
    if comments and not len(table):
        reading.leave_out(f"it has no row, only {counted(comments, 'line')} behind a '#'")
    elif table.first_hidden:
        # People comment rows out on purpose, so a report names them, but no warning does.
        line, content = table.first_hidden
        reading.left_out.append(
            f"{counted(hidden, 'row')} behind a '#' {'is' if hidden == 1 else 'are'} skipped, "
            f"such as line {line}: {show(content)}"
        )
    return table


def _with_header(file: File, reading: Reading, data: bytes) -> tuple[bytes, TextHeader]:
    """ModelSim and Questa put '# ' before every line, so that the rows look like comments."""
    names, terms = given_names(reading), reading.terms
    known = None if names else _known_columns(file)

    def found(content: bytes) -> TextHeader:
        if names:
            return find_rows(content, names, has_rest=has_rest(names, reading))
        if known:
            return evolve(find_rows(content, known[1], has_rest=False), headings=known[1])
        example = "tick,group,index" + ",value" * terms.is_input
        return find_header(content, [*map(words, terms.variables)], example, given_renames(reading))

    if _ALDEC_MARK.search(data, 0, _OPENING_BYTES):
        reading.format = "a transcript with '# KERNEL: ' before each line"
        data = _ALDEC_MARK.sub(b"", data)
    header = found(data)
    reading.format = known[0] if known else reading.format
    if not header.has_rows and (header.is_comment or names):
        bare = _TRANSCRIPT_MARK.sub(b"", data)
        if (behind := found(bare)).has_rows:
            reading.format = "a transcript with '# ' before each line"
            return bare, behind
    if not header.has_rows and names and header.lines_above:
        raise FileError(f"no line has the {counted(len(names), 'column')} that --columns names")
    return data, header


def _known_columns(file: File) -> tuple[str, list[str]] | None:
    """The name and the columns of a format that has no header."""
    if _PYNN.search(file.opening):
        if variable := _PYNN_VARIABLE.search(file.opening):
            raise FileError(f"this is PyNN's recording of {show(variable[1])}, not of spikes")
        return "PyNN's spikes", ["time_ms", "neuron"]
    if plain_name(file.path).lower().endswith(".gdf") and "sender" not in file.opening:
        return "NEST 2's spikes", ["sender", "time_ms"]
    return None


class _MatchedTable(Table):
    """The lines that have a pattern such as `spike t={tick} n={index}`."""

    def __init__(self, reading: Reading, data: bytes, pattern: str) -> None:
        parts = _FIELD.split(pattern)
        literals, names = parts[::2], parts[1::2]
        if not names or len({*names} - {""}) < len([name for name in names if name]):
            raise FileError(
                f"--pattern must be like 't={{tick}} n={{index}}', "
                f"each field once, not {show(pattern)}"
            )
        fields = (r"\s*([^\s,;]+?)" if after else r"\s*([^\s,;]+)" for after in literals[1:])
        spaced = [r"\s+".join(map(re.escape, re.split(r"\s+", each))) for each in literals]
        whole = spaced[0] + "".join(map("".join, zip(fields, spaced[1:], strict=True)))
        start = "" if literals[0] else r"(?<![^\s,;])"
        row, opening = re.compile(start + whole), literals[0].strip()
        rows, self._lines, damaged = [], [], []
        longer: list[tuple[int, str]] = []
        lines = data.decode(errors="replace").split("\n")
        for number, line in enumerate(lines, 1):
            if found := [match.groups() for match in row.finditer(line)]:
                rows += found
                self._lines += [number] * len(found)
                if not longer and _NAMED_NUMBER.search(row.sub(" ", line)):
                    longer.append((number, line.strip()))
            elif line.strip():
                reading.skipped["without the pattern"] += 1
                damaged += [(number, line.strip())] * bool(opening and opening in line)
        if not rows and reading.skipped.total():
            raise FileError(f"no line has the pattern {show(pattern)}")
        if damaged:
            reading.leave_out(
                f"{counted(len(damaged), 'line')} with only the start of the pattern "
                f"{'is' if len(damaged) == 1 else 'are'} skipped, "
                f"such as line {damaged[0][0]}: {show(damaged[0][1])}"
            )
            reading.is_cut = reading.may_be_cut and damaged[-1][0] == len(lines)
            if reading.is_cut and reading.terms.exact:
                raise FileError(f"line {len(lines)} seems to be cut short; delete it, or end it")
        if longer:
            reading.leave_out(
                f"numbers beside the pattern are not read, as in line {longer[0][0]}: "
                f"{show(longer[0][1])}; a further field reads one, and {{}} drops it"
            )
        columns = {
            name: pa.chunked_array([arrow.from_texts(each[place] for each in rows)])
            for place, name in enumerate(names)
            if name
        }
        super().__init__(reading, columns)

    def where(self, row: int) -> str:
        return f"line {self._lines[row]}"


def _check_last_row(table: Table, data: bytes) -> None:
    """With no line break at the end, a last tick that is too short and goes back has been cut."""
    reading, place, last = table.reading, table.plan.places.get("tick"), len(table) - 1
    reading.told.append("no line break at the end")
    if place is None or place != len(table.columns) - 1 or last < _SHORTEST_ORDERED_LOG:
        return
    cell, before = table.cell(place, last), table.cell(place, last - 1)
    if len(cell) >= len(before) or not data.endswith(cell.encode()):
        return
    times = cells.decimals(table, place, "tick")[1]
    if times[-1] >= times[-2] or (times[1:-1] < times[:-2]).any():
        return
    problem = (
        f"the file seems to be cut short inside its last number, {cell}, which has no line break "
        f"after it and is less than the {before} before it"
    )
    if reading.terms.exact:
        raise table.error(last, f"{problem}; delete that line, or end it if it is whole")
    reading.leave_out(f"{table.where(last)} is not read: {problem}")
    table.columns = [column[:last] for column in table.columns]
    reading.skipped["cut short"] += 1
    reading.is_cut = True


def _checked_text(data: bytes) -> bytes:
    if text.is_binary(data):
        raise FileError("this is a binary file of no known format; docs/logs.md lists those")
    data = text.as_utf8(data).removesuffix(_DOS_END_OF_FILE)
    if (zero := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, zero) + 1
        raise FileError(f"line {line} has a zero byte, so this is not CSV text")
    return data if b"\n" in data else data.replace(b"\r", b"\n")
