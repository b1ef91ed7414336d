"""Logs that are arrays or typed tables: NumPy's files, Parquet, Arrow and JSON Lines."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any

import numpy as np
import pyarrow as pa
from attrs import evolve

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import FileError, at, show, suggest
from emu.core.io import arrow
from emu.core.io.files import check_unpacked, opened
from emu.core.io.json_text import parse_json
from emu.core.io.readers import File
from emu.core.limits import MAX_TICK, TRACE_ALLOWANCE
from emu.core.words import counted, listed
from emu.formats.logs import cells, events
from emu.formats.logs.found import Found, Owners
from emu.formats.logs.headings import CHANNELS, TICKS, given_names, role_of, words
from emu.formats.logs.reading import Reading
from emu.formats.logs.table import Cells, Table
from emu.formats.logs.terms import Terms
from emu.formats.logs.times import MILLISECOND
from emu.trace.diff.side import Side
from emu.trace.header import Header
from emu.trace.schema import HEADER_KEY, TICKS_KEY

NPY_MAGIC = b"\x93NUMPY"
_JSON_ROW = re.compile(r'\s*\{[^{}\n]*"\s*:[^{}\n]*\}\s*[\r\n]\s*(\{|$)')
_RASTER_NAME = re.compile(r"(.* )?(spikes?|spk|raster|fired|out|output|in|inputs?)( .*)?|arr 0|")
_DAMAGE = (ValueError, EOFError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error)


def read_npy(file: File, terms: Terms) -> Side:
    with opened(file.path) as content, _damage("NumPy"):
        array = np.lib.format.read_array(content, allow_pickle=False)
    return of_array(Reading(file, terms, "NumPy"), array)


def read_npz(file: File, terms: Terms) -> Side:
    with opened(file.path) as content, _damage("NumPy"), zipfile.ZipFile(content) as archive:
        unpacked = sum(each.file_size for each in archive.infolist())
        check_unpacked(unpacked, content.seek(0, io.SEEK_END), TRACE_ALLOWANCE)
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
            for name in archive.namelist()
        }
    return of_arrays(Reading(file, terms, "NumPy"), arrays)


def of_arrays(reading: Reading, arrays: Mapping[str, Array]) -> Side:
    """The columns of one table; or rasters, named after groups or variables."""
    wanted = reading.file and reading.file.settings.get("select")
    if wanted is not None and str(wanted) in arrays:
        reading.told.append(f"only {show(reading.setting('select'))}, as asked")
        return of_array(reading, arrays[str(wanted)], selected=True)
    inside = {
        n.removeprefix(f"{wanted}."): a for n, a in arrays.items() if n.startswith(f"{wanted}.")
    }
    if wanted is not None and inside:  # A group of an HDF5 file.
        reading.told.append(f"only {show(reading.setting('select'))}, as asked")
        arrays, wanted = inside, None
    lists = {name: array for name, array in arrays.items() if array.ndim == 1}
    has_columns = any((role_of(name) or (0, ""))[1] == "tick" for name in lists)
    is_renamed = reading.file is not None and "columns" in reading.file.settings
    if len(lists) > 1 and (has_columns or is_renamed):
        _name_unread(reading, [name for name in arrays if name not in lists])
        table = Table(reading, lists)
        table.usual_unit = MILLISECOND if "senders" in lists else None  # As NEST keeps events.
        return events.side_of(table)
    if wanted is not None and not str(wanted).isdigit():
        raise FileError(f"--select: there is no array {show(wanted)}; {suggest(wanted, arrays)}")
    terms, found, lengths, unread = reading.terms, Found(reading), set(), []
    variables = {words(name): name for name in terms.variables}
    plain = [n for n in arrays if _RASTER_NAME.fullmatch(words(n)) and n not in terms.groups]
    if len(arrays) == 1 and not {*arrays} & {*terms.groups.names, *terms.variables}:
        return of_array(reading, *arrays.values())
    has_spikes = False
    for name, array in arrays.items():
        owner, _, last = name.rpartition(".")
        with at(show(name)):
            if name in terms.groups or ([name] == plain and array.ndim):
                group, has_spikes = name if name in terms.groups else None, True
                lengths.add(_add_raster(found, _sample(reading, array), group, None))
            elif words(last) in variables:
                raster = _sample(reading, array)
                lengths.add(_add_raster(found, raster, owner or None, variables[words(last)]))
            else:
                unread.append(name)
    if not lengths:
        raise FileError(f"choose one of its arrays with --select: {listed(map(show, arrays))}")
    if len(lengths) > 1:
        raise FileError(f"its rasters must have one number of ticks, not {sorted(lengths)}")
    _name_unread(reading, unread)
    reading.told.append(f"the arrays {listed(name for name in arrays if name not in unread)}")
    ticks = lengths.pop()
    return found.side(counted(ticks, "row"), ticks=ticks, has_spikes=has_spikes)


def of_array(reading: Reading, array: Array, *, selected: bool = False) -> Side:
    """Records, a table whose columns `--columns` names, or a raster of ticks x neurons."""
    if array.dtype.names:
        records = array.reshape(-1)
        return events.side_of(Table(reading, {name: records[name] for name in array.dtype.names}))
    array, names = array if selected else _sample(reading, array), given_names(reading)
    if names in ([CHANNELS], [TICKS]):
        reading.setting("columns")
        array = array.T if names == [TICKS] else array
    elif array.ndim == 2 and (names or _is_table(array, reading.terms)):
        headings = [f"column {place + 1}" for place in range(array.shape[1])]
        headings = headings if names else ["tick", "index", "value"][: array.shape[1]]
        return events.side_of(Table(reading, dict(zip(headings, array.T, strict=True))))
    ticks = _add_raster(found := Found(reading), array, None, None)
    return found.side(counted(ticks, "row"), ticks=ticks)


def read_arrow(file: File, terms: Terms) -> Side:
    """Our own export states its groups and its length."""
    is_parquet = file.head.startswith(b"PAR1")
    with opened(file.path) as content, _damage("Parquet" if is_parquet else "Arrow"):
        if is_parquet:
            from pyarrow import parquet

            frame = parquet.ParquetFile(content).read(use_threads=False)
        else:
            frame = pa.ipc.open_file(content).read_all()
    notes, ticks, own = frame.schema.metadata or {}, None, None
    if HEADER_KEY.encode() in notes and notes.get(TICKS_KEY.encode(), b"").isdigit():
        own = Header.from_dict(parse_json(notes[HEADER_KEY.encode()].decode(errors="replace")))
        ticks = columns.integer("its ticks", int(notes[TICKS_KEY.encode()]), 0, MAX_TICK, FileError)
        terms = terms if terms.is_input else evolve(terms, like=own, closed=True, chosen=())
    reading = Reading(file, terms, "Parquet" if is_parquet else "Arrow")
    table = Table(reading, _columns_of(frame))
    table.ticks, found = ticks, Found(reading, table.where)
    found.stated = None if terms.is_input else own
    return events.side_of(table, found)


def is_json_lines(file: File) -> bool:
    match = _JSON_ROW.match(file.opening)
    keys = re.findall(r'"([^"]*)"\s*:', match[0]) if match else []
    is_named = "columns" in file.settings or any((role_of(k) or (0, ""))[1] == "tick" for k in keys)
    return bool(keys) and is_named


def read_json_lines(file: File, terms: Terms) -> Side:
    from pyarrow import json

    with _damage("JSON Lines"):
        frame = json.read_json(pa.BufferReader(file.text.encode()))
    return events.side_of(Table(Reading(file, terms, "JSON Lines"), _columns_of(frame)))


def _columns_of(frame: pa.Table) -> dict[str, Cells]:
    """A null becomes an empty cell, which is an error wherever the column is read."""
    if len(set(frame.column_names)) < frame.num_columns:
        raise FileError(f"its columns must have different names, not {show(frame.column_names)}")
    found: dict[str, Cells] = {}
    for name, column in zip(frame.column_names, frame.columns, strict=True):
        kind = column.type
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind) or kind == pa.bool_()
        if is_number and not column.null_count:
            values = arrow.to_numpy(column)
            unsigned = pa.types.is_unsigned_integer(kind)
            found[name] = values.view(f"u{values.itemsize}") if unsigned else values
        elif pa.types.is_duration(kind):
            found[f"{name} [{kind.unit}]"] = column.cast(pa.int64()).cast(pa.string()).fill_null("")
        elif pa.types.is_nested(kind):
            found[name] = np.zeros((len(column), 0))
        else:
            with _damage(f"column {show(name)}'s"):
                found[name] = column.cast(pa.string()).fill_null("")
    return found


def _is_table(array: Array, terms: Terms) -> bool:
    """A few columns may be (tick, index[, value]) as well as the raster of a few neurons."""
    width = array.shape[1]
    if array.dtype == np.bool_ or width not in (2, 3, 4):
        return False
    may_be_raster = not terms.closed or width in (terms.groups.total, *terms.groups.sizes)
    is_binary = array.dtype.kind in "iuf" and bool(np.isin(array, (0, 1)).all())
    if may_be_raster and is_binary and len(array) > 4:  # Four spikes use up the pairs of 0 and 1.
        return False
    if may_be_raster or width == 4:
        raise FileError(
            f"an array of the shape {array.shape} could be events or a raster; "
            "say which, as in --columns tick,index or --columns channels"
        )
    return True


def _sample(reading: Reading, array: Array) -> Array:
    """Of samples x ticks x neurons, the one that `--select` names."""
    if array.ndim < 3:
        return array
    if (sample := reading.setting("select")) is not None:
        number = int(sample) if str(sample).isdigit() else sample
        reading.told.append(f"sample {number}")
        return array[columns.integer("--select", number, 0, len(array) - 1, FileError)]
    return array[0] if len(array) == 1 and array.ndim == 3 else array


def _add_raster(found: Found, array: Array, group: str | None, variable: str | None) -> int:
    """Returns its number of ticks."""
    reading, terms = found.reading, found.reading.terms
    if not array.ndim or array.dtype.kind not in "biuf":
        raise FileError(f"a raster must be numbers, not {array.dtype} of the shape {array.shape}")
    raster = array.reshape(len(array), int(np.prod(array.shape[1:])))
    ticks, width = raster.shape
    reading.told.append(f"a raster of {counted(ticks, 'tick')} x {counted(width, 'neuron')}")
    groups = terms.groups
    is_flat = group is None and terms.closed and width == groups.total and not terms.chosen
    if not is_flat:
        group = found.group(
            group, "a raster must have all neurons, or its group chosen with --group"
        )
    if not width or (group and terms.closed and width != groups.size(group)):
        raise terms.error(
            f"the raster has the shape {array.shape}, but there are "
            f"{groups.size(group) if group and group in groups else 0} neurons in {show(group)}; "
            "--columns ticks reads neurons x ticks, and --select N one of several samples"
        )
    tick, address = np.indices(raster.shape).reshape(2, -1) if variable else np.nonzero(raster)
    value = raster[tick, address]
    place, index = groups.split(address) if is_flat else (0, address)
    owners = Owners([group] if group else groups.names, place)
    if group:
        found.hold(group, 0, width - 1)
    whole = value.dtype.kind != "f" or bool((np.isfinite(value) & (value == np.floor(value))).all())
    if variable and (not whole or (terms.like and variable in terms.like.float_variables)):
        found.add_state(variable, tick, owners, index, value.astype(np.float64), tick)
        return ticks
    low, high = cells.LOWEST, cells.HIGHEST
    low, high = terms.network.interface.row_limits if terms.network else (low, high)
    given = value.astype(np.int64) if value.dtype == np.bool_ else value
    value = columns.integers("the raster's value", given, low, high, error=terms.error)
    if variable:
        found.add_state(variable, tick, owners, index, value, tick)
    else:
        found.add_spikes(tick, owners, index, value, tick)
    return ticks


def _name_unread(reading: Reading, names: list[str]) -> None:
    if names:
        reading.leave_out(
            f"{listed(map(show, names))} {'is' if len(names) == 1 else 'are'} not read; "
            "--select NAME reads one array alone"
        )


@contextmanager
def _damage(kind: str) -> Iterator[Any]:
    try:
        yield
    except FileError:
        raise
    except (*_DAMAGE, pa.ArrowException, OSError, RuntimeError, TypeError, OverflowError) as error:
        if "pickle" in str(error):
            raise FileError("it holds Python objects, which are never unpickled") from None
        cause = " ".join(str(error).split())[:200]
        raise FileError(f"the {kind} data cannot be read: {cause}") from None
