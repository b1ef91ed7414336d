import gzip
import json
import os
import subprocess
import sys
from urllib.parse import unquote

import pytest
from pyarrow import parquet

import emu
from emu.formats.csv_in import read_input_csv, read_spikes_csv, read_state_csv
from emu.formats.export.csv import write_input_csv
from tests.formats import samples
from tests.formats.samples import ODD_NAMES, bits
from tests.support import ROOT, csv_rows


@pytest.fixture
def run(tmp_path):
    head = samples.header(
        {"g2": 11, "g10": 1}, {"in": 2}, variables=("v", "u"), probes=("v", "u"), tick_seconds=25e-5
    )
    spikes = [(0, 0, 2), (0, 0, 10), (0, 1, 0), (1, 0, 2), (3, 0, 2)]
    inputs = [(0, 2, 1, 0, 1), (2, 2, 0, 0, 4), (2, 2, 0, 0, -1)]
    state = [(0, 1, 0, 1, -5), (0, 1, 0, 2, 7), (1, 1, 0, 1, 6)]
    samples.trace(head, 4, spikes, inputs, state).save(tmp_path / "run.trace")
    return tmp_path / "run.trace"


TABLES = {
    "spikes": [(0, "g10", 0), (0, "g2", 2), (0, "g2", 10), (1, "g2", 2), (3, "g2", 2)],
    "input": [(0, "in", 1, 1), (2, "in", 0, 4), (2, "in", 0, -1)],
    "state": [(0, "g10", "u", 0, 7), (0, "g10", "v", 0, -5), (1, "g10", "v", 0, 6)],
}


def table_rows(table):
    return [tuple(row.values()) for row in table.to_pylist()]


@pytest.mark.parametrize("what", TABLES)
def test_csv_parquet_and_arrow_hold_the_same_rows(what, run, cli, tmp_path):
    for name in ("out.csv", "out.CSV.gz", "out.parquet"):
        assert cli("export", run, "-o", tmp_path / name, "--what", what) == (0, "", "")
    assert csv_rows(tmp_path / "out.csv") == TABLES[what]
    assert (
        gzip.decompress((tmp_path / "out.CSV.gz").read_bytes())
        == (tmp_path / "out.csv").read_bytes()
    )
    table = parquet.read_table(tmp_path / "out.parquet")
    assert table_rows(table) == table_rows(emu.read_trace(run).to_arrow(what)) == TABLES[what]
    assert json.loads(table.schema.metadata[b"emu.header"])["version"] == 1


def test_a_data_frame_takes_the_table(run):
    polars = pytest.importorskip("polars")
    assert polars.from_arrow(emu.read_trace(run).to_arrow()).rows() == TABLES["spikes"]


def test_a_silent_trace_gives_empty_tables(tmp_path):
    trace = samples.trace(samples.header({"a": 1}), 5)
    trace.export(tmp_path / "a.csv", "input")
    trace.export(tmp_path / "a.parquet")
    assert (tmp_path / "a.csv").read_text() == "tick,group,index\n"
    assert parquet.read_table(tmp_path / "a.parquet").shape == (0, 3)


def test_floats_come_back_bit_for_bit(tmp_path):
    head = samples.header({"a": 9}, variables=("v", "n"), float_variables=("v",))
    values = [0.1 + 0.2, -0.0, 3.0, 1e-320, 1e300, float("-inf")]
    state = [(0, 0, n, 1, bits(value)) for n, value in enumerate(values)] + [(0, 0, 0, 2, 12)]
    trace = samples.trace(head, 1, state=state)
    trace.export(tmp_path / "state.csv", "state")
    assert read_state_csv(tmp_path / "state.csv", head)[1].value.tolist() == [r[4] for r in state]
    assert trace.to_arrow("state")["value"].to_pylist() == [12, *values]


def test_names_survive_csv_and_are_no_formulas(tmp_path):
    trace, path = samples.odd_trace(), tmp_path / "out.csv"
    trace.export(path)
    changed = {
        n: cell for n, (_, cell, _) in zip(ODD_NAMES, csv_rows(path), strict=True) if n != cell
    }
    assert changed == {"=1+1": "'=1+1", "-1": "'-1", "@x": "'@x", "'=x": "''=x"}
    for like in (trace._header, None):
        header, rows = read_spikes_csv(path, like)
        assert tuple(header.owners[place] for place in rows.group) == ODD_NAMES
    network, rows = (
        samples.network(*ODD_NAMES),
        [(n, name, 0, 2) for n, name in enumerate(ODD_NAMES)],
    )
    write_input_csv(path, emu.Stimulus.from_rows(network, rows))
    assert samples.input_rows(read_input_csv(path, network)) == rows


def waves(path):
    """{(scope, signal): [(time, value)]}, the timescale, and the last time; by pyvcd's reader."""
    reader = pytest.importorskip("vcd.reader")
    kinds, by_code, found, scope, time, scale = reader.TokenKind, {}, {}, None, 0, None
    with open(path, "rb") as file:
        for token in reader.tokenize(file):
            if token.kind is kinds.SCOPE:
                scope = unquote(token.data.ident.removeprefix("\\"))
            elif token.kind is kinds.VAR:
                by_code[token.data.id_code] = found[scope, token.data.reference] = []
            elif token.kind is kinds.TIMESCALE:
                scale = str(token.data)
            elif token.kind is kinds.CHANGE_TIME:
                time = token.data
            elif token.kind in (kinds.CHANGE_SCALAR, kinds.CHANGE_VECTOR, kinds.CHANGE_REAL):
                by_code[token.data.id_code].append((time, token.data.value))
    return found, scale, time


def test_vcd_has_spikes_inputs_and_state_on_the_chips_time(run, cli, tmp_path):
    pytest.importorskip("vcd")
    assert cli("export", run, "-o", tmp_path / "out.vcd") == (0, "", "")
    found, scale, end = waves(tmp_path / "out.vcd")
    assert (scale, end, len(found)) == ("10 us", 100, 12 + 2 + 2)
    assert found["g2", "spike2"] == [(0, "1"), (50, "0"), (75, "1"), (100, "0")]
    assert found["g2", "spike3"] == [(0, "0")]
    assert found["in", "line0"] == [(0, 0), (50, 3), (75, 0)]
    assert found["g10", "v_0"] == [(0, 2**64 - 5), (25, 6)]
    cli("export", run, "-o", tmp_path / "out.vcd", "--what", "spikes", "--tick-length", "1ns")
    found, scale, end = waves(tmp_path / "out.vcd")
    assert (scale, end, len(found)) == ("1 ns", 4, 12)


def test_vcd_is_the_same_for_any_blocks_and_leaves_out_a_silent_crowd(tmp_path):
    pytest.importorskip("vcd")
    head = samples.header({"a": 5000}, variables=("v",), float_variables=("v",), first_tick=10)
    spikes, state = [(11, 0, 7), (12, 0, 7), (14, 0, 7)], [(10, 0, 0, 1, bits(0.25))]
    for cuts in ((), range(11, 16)):
        samples.trace(head, 16, spikes, state=state, cuts=cuts).export(tmp_path / "out.vcd")
        assert waves(tmp_path / "out.vcd")[0] == {
            ("a", "spike7"): [(10, "0"), (11, "1"), (13, "0"), (14, "1"), (15, "0")],
            ("a", "v_0"): [(10, 0.25)],
        }


def test_names_survive_vcd(tmp_path):
    pytest.importorskip("vcd")
    samples.odd_trace().export(tmp_path / "out.vcd", "spikes")
    found = waves(tmp_path / "out.vcd")[0]
    assert all((n, "1") in found[name, "spike1"] for n, name in enumerate(ODD_NAMES))


def test_a_refused_export_leaves_the_old_file(cli, tmp_path):
    samples.trace(samples.header({"a": 1}, has_stimulus=False), 1).save(run := tmp_path / "a.trace")
    (out := tmp_path / "out.csv").write_text("old")
    for arguments, message in (
        ((out, "--what", "state"), "it has no probed state; run with --probe"),
        ((out, "--what", "input"), "it records no inputs"),
        ((tmp_path / "out.xls",), "the extension must be .csv, .parquet, .vcd or .nir, not '.xls'"),
    ):
        result = cli("export", run, "-o", *arguments)
        assert (result.status, result.err.endswith(f"{message}\n")) == (2, True)
    assert out.read_text() == "old"


def test_an_incomplete_trace_needs_partial(run, cli, tmp_path):
    run.write_bytes(run.read_bytes()[:-20])
    assert cli("export", run, "-o", tmp_path / "out.csv").status == 2
    assert not (tmp_path / "out.csv").exists()
    result = cli("export", run, "-o", tmp_path / "out.csv", "--partial")
    assert (result.status, "only the ticks before 4 are whole" in result.err) == (0, True)
    assert csv_rows(tmp_path / "out.csv") == TABLES["spikes"]


def test_csv_in_and_out_import_neither_pandas_nor_numba(run, tmp_path):
    for name in ("pandas", "numba"):
        (tmp_path / f"{name}.py").write_text(f"import os; print('{name}', flush=True); os._exit(1)")
    (tmp_path / "in.csv").write_text("time_s;index\n 0,5;1\n;\n")
    script = (
        "import emu; from emu.formats.csv_in import *\n"
        "emu.read_trace('run.trace').export('out.csv', 'state'); read_state_csv('out.csv')\n"
        "print(read_spikes_csv('in.csv', tick_seconds=0.25)[1].tick)"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        check=False,
    )
    assert (done.stdout, done.stderr) == (b"[2]\n", b"")
