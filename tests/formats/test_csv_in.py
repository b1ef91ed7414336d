# Each pinned message stays on one line.
# ruff: noqa: E501
import gzip
import io
import os
import threading

import numpy as np
import pytest

import emu
from emu.formats.csv_in import read_input_csv, read_spikes_csv, read_state_csv
from emu.formats.logs.text import rows as table
from emu.host.formats import read_stimulus
from tests.formats import samples

CLEAN = "tick,group,index\n0,entrée,3\n2,entrée,0\n2,entrée,1\n"
ROWS = [(0, "entrée", 3, 1), (2, "entrée", 0, 1), (2, "entrée", 1, 1)]


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content):
        (tmp_path / "in.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return "in.csv"

    return write


def read(path, *inputs, **options):
    network = samples.network(*inputs or ["entrée"])
    return samples.input_rows(read_input_csv(path, network, **options))


def savetxt(rows, **options):
    np.savetxt(file := io.StringIO(), rows, **options)
    return file.getvalue()


PAIRS = [(0, 3), (2, 0), (2, 1)]
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le")},
    **{name: CLEAN.encode(name) for name in ("utf-32", "cp1252", "mac-roman", "cp850")},
    "accent apart": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.strip(),
    "dos end mark": CLEAN + "\x1a",
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "aligned": "tick  group   index\n  0   entrée  3\n  2   entrée  0 \n  2\tentrée  1\n",
    "title": 'Run 7, "board B,,\n\n# by tick, group and index\n# tick,group,index\n' + CLEAN,
    "title that names columns": "Each spike by tick and index\nBoard 2\n" + CLEAN,
    "comment that names columns": CLEAN.replace("\n", "\n# by tick and index\n", 1),
    "two comments that name columns": "# " + CLEAN.replace("\n", "\n# by tick and index\n", 1),
    "comments": CLEAN.replace("\n2", "\n# 1,entrée,9\n2") + "# it's 5\" long\n",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n , , \n"),
    "row of spaces": CLEAN.replace("\n", "\n  \n"),
    "case and spacing": " Tick , GROUP,Index \n 0 , entrée , 3\n2,entrée,\t0\n2,entrée,1\xa0\n",
    "quoted": '"tick", "group", "index"\n"0", "entrée", "3"\n2,"entrée",0\n2,entrée,1\n',
    "column order": "index,tick,group\n3,0,entrée\n0,2,entrée\n1,2,entrée\n",
    "extra columns": ',tick,note,index\n0,0,"a,\n9,9,9,9",3\n1,2,5" disk,0\n2,2,,1\n',
    "short rows": "tick,index,note\n0,3\n2,0,x\n2,1\n",
    "delimiter after rows": "tick,index\n0,3,\n2,0,\n2,1,\n",
    "delimiter after header": "tick,index,\n0,3\n2,0\n2,1\n",
    "floats": "tick,index,value\n0.0,3.0,1.\n2e0,-0.0,+1\n2.000,01,1\n",
    "decimal comma": "tick;index\n0,0;3,00\n2,0;0,00\n2,0;1,00\n",
    "unsorted": "tick,index\n2,1\n0,3\n2,0\n",
    "other headings": "Time step,Neuron ID\n0,3\n2,0\n2,1\n",
    "tick before time": "time,tick,index\n0.5,0,3\n9,2,0\n9,2,1\n",
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "numpy": savetxt(PAIRS, header="tick,index", delimiter=","),
    "numpy with spaces": savetxt(PAIRS, header="tick index"),
    "numpy with commas in the header only": savetxt(PAIRS, header="tick,index"),
    "numpy with commas in the rows only": savetxt(PAIRS, header="tick index", delimiter=","),
}


@pytest.mark.parametrize("piece_bytes", [1, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form, piece_bytes, save, monkeypatch):
    monkeypatch.setattr(table, "_PIECE_BYTES", piece_bytes)
    assert read(save(FORMS[form])) == ROWS


MESSAGES = {
    "": "it is empty, and needs at least a header such as tick,group,index,value",
    "0,a,3\n": "line 1: expected a header such as tick,group,index,value, not '0,a,3'; name the columns with --columns, or describe a row with --pattern",
    "0,a,3\ntick,group,index\n": "line 1: '0,a,3' is a row above the header, line 2",
    "tick,group\n0,a\n": "line 1: the header 'tick,group' has no column 'index'; name the columns with --columns, or describe a row with --pattern",
    "tik,group,index\n": "line 1: the header has 'tik' but no column 'tick'; correct it, or rename it",
    "tick,group,index,vaule\n": "line 1: the header has 'vaule' but no column 'value'; correct it, or rename it",
    "tick,index,Index\n": "line 1: both 'index' (column 2) and 'Index' (column 3) could be the index; rename one",
    "tick,index\n0,3\n": "line 1: the header needs a column 'group', since there are 3 inputs",
    "tick,group,variable,index,value\n": "line 1: with its column 'variable', this is a file of state, not of spikes",
    "# x\ntime,group,index\n": "line 2: the column 'time' states no unit; name it tick, time_s, time_ms or time_us, as --columns can, or give --time-unit",
    "time_s,group,index\n": "line 1: 'time_s' holds times, so state a tick's length, as in --tick-length 1ms",
    "tick,group,index\n\n1.5,a,3\n": "line 3: tick must be a whole number, not '1.5'",
    "tick,group,index\n,,\n1,a,NaN\n": "line 3: index must be a whole number, not 'NaN'",
    "tick,group,index\n1,a,1\n1,a,x\n": "line 3: index must be a whole number, not 'x'",
    "tick,group,index\n#N/A,a,1\n": "line 2: tick must be a whole number, not '#N/A'",
    "tick,group,index\n#DIV/0!,a,1\n": "line 2: tick must be a whole number, not '#DIV/0!'",
    "id,tick,group,index\n#7,1,a,1\n": "line 2: '#7' may start a comment or a row; a comment starts with '# '",
    "tick;group;index\n1,0;a;1\n2.0;a;1\n": "line 3: with '2.0', the column 'tick' has both points and commas; write numbers with one decimal mark and no other",
    "tick,group,index\n1,a\n": "line 2: index must be a whole number, not an empty cell",
    "tick,group,index\n-1,a,3\n": "line 2: tick must be in 0..281474976710656, not -1",
    "tick,group,index\n1e30,a,3\n": "line 2: tick must be in 0..281474976710656, not 1e30",
    "tick,group,index\n1,a,2000\n": "line 2: input 'a': index must be in 0..1999, not 2000",
    "tick,group,index\n1,a,1\n1,aa,1\n": "line 3: there is no input 'aa'; did you mean 'a'?",
    "tick,group,index\n1,5,a,3\n": "line 2: '1,5,a,3' has more cells than the header's 3; is there a decimal comma?",
    'tick,group,index,note\n1,a,1,"x\n2,a,1,y\n': "line 2: a quote opens and never closes",
    "tick;group;index\n5;a;1\n1.000;a;1\n": "line 3: in '1.000', '.' may mark decimals or thousands; write 'tick' with no thousands marks, and not with three decimals",
    'tick,group,index\n"1,000",a,1\n': "line 2: in '1,000', ',' may mark decimals or thousands; write 'tick' with no thousands marks, and not with three decimals",
    b"tick,group,index\n1,\xe9,1\n": r"line 2: the input '\xe9' is not UTF-8, and in a legacy code page it is 'é' or 'й'; save the file as UTF-8",
    b"tick,group,index\n1,x\xe9,1\n": r"line 2: the input 'x\xe9' is not UTF-8, and in a legacy code page it is no known input; save the file as UTF-8",
    b"tick,group,index\n1,a,1\0\0": "line 2 has a zero byte, so this is not CSV text",
}  # fmt: skip


@pytest.mark.parametrize("piece_bytes", [1, 1 << 20])
@pytest.mark.parametrize("content", MESSAGES)
def test_a_message_names_the_line_and_the_cause(content, piece_bytes, save, monkeypatch):
    monkeypatch.setattr(table, "_PIECE_BYTES", piece_bytes)
    with pytest.raises(emu.EmuError) as error:
        read(save(content), "a", "é", "й")
    assert str(error.value) == f"in.csv: {MESSAGES[content]}"


def test_a_line_number_is_right_far_into_a_file(save):
    path = save("title\r\ntick,index\r\n" + "1,1\r\n\r\n" * 400_000 + "1,-1\r\n")
    with pytest.raises(emu.StimulusError, match="line 800003: input 'entrée': index must be"):
        read(path)


def test_repeated_inputs_are_kept(save):
    rows = read(save("tick,index,value\n1,0,5\n0,0,-2\n1,0,3\n"), "a")
    assert rows == [(0, "a", 0, -2), (1, "a", 0, 5), (1, "a", 0, 3)]


def test_a_name_may_start_with_a_hash_where_names_come_first(save):
    assert read(save("group,tick,index\n# a comment\n#1,4,2\n"), "#1") == [(4, "#1", 2, 1)]


def test_a_pipe_loses_nothing_to_the_look_at_its_head(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[CLEAN, "utf-8"])
    writer.start()
    assert samples.input_rows(read_stimulus(samples.network("entrée"), pipe)) == ROWS
    writer.join()


@pytest.mark.parametrize(
    ("heading", "time", "length", "tick"),
    [
        ("time_s", "0.3", "0.1ms", 3000),
        ("time_s", "2.999999999999999889e-01", "100 µs", 3000),
        ("Time (ms)", "0.7", 0.0001, 7),
        ("t [us]", "4000", "1ms", 4),
        ("Time [µs]", "1700000000001000", "1ms", 1_700_000_000_001),
        ("timestamp_ns", "250", "50ns", 5),
        ("seconds", "0.05", "1/60", 3),
        ("time in seconds", "0,003", "1ms", 3),
    ],
)
def test_a_time_is_its_exact_tick(heading, time, length, tick, save):
    path = save(f"{heading};index\n{time};0\n")
    assert read(path, "a", tick_seconds=length) == [(tick, "a", 0, 1)]


@pytest.mark.parametrize(
    "times",
    [
        np.arange(20_000) * 1e-4,
        np.arange(20_000) / 1e4,
        np.cumsum(np.r_[0, np.full(19_999, 1e-4)]),
        np.arange(20_000, dtype=np.float32) * np.float32(1e-4),
    ],
    ids=["multiplied", "divided", "summed", "float32"],
)
def test_float_arithmetic_moves_no_spike(times, save):
    path = save(savetxt(np.c_[times, 0 * times], header="time [s] index"))
    assert [row[0] for row in read(path, tick_seconds="100us")] == list(range(20_000))


@pytest.mark.parametrize(
    ("time", "tick"),
    [("0.0025", 2), ("0.002999999", 2), ("1700000000.000999999", 1_700_000_000_000)],
)
def test_a_time_inside_a_tick_counts_for_it_with_a_warning(time, tick, save):
    with pytest.warns(emu.EmuWarning, match=f"line 2: {time} is inside tick {tick}, not at its"):
        assert read(save(f"time_s,index\n{time},0\n"), tick_seconds="1ms")[0][0] == tick


def test_the_tick_length_is_the_option_or_else_the_chip(save):
    like, path = samples.header({"a": 1}, tick_seconds=1e-3), save("time_s,index\n0.57,0\n")
    assert read_spikes_csv(path, like)[1].tick.tolist() == [570]
    assert read_spikes_csv(path, like, tick_seconds="10ms")[1].tick.tolist() == [57]


@pytest.mark.parametrize("length", ["0", "-1ms", "fast", "1 parsec", "1/0", "nan", "1e99"])
def test_a_bad_tick_length_is_refused(length, save):
    with pytest.raises(emu.EmuError, match="a tick length must be a positive time such as 1ms"):
        read(save(CLEAN), tick_seconds=length)


def test_spikes_make_their_own_header(save):
    header, rows = read_spikes_csv(save("tick,group,index\n4, b ,0\n1,b,7\n1,a,2\n"))
    assert (header.groups.names, header.groups.sizes) == (("a", "b"), (3, 8))
    assert not header.has_stimulus
    assert [column.tolist() for column in rows.columns[:3]] == [[1, 1, 4], [0, 1, 1], [2, 7, 0]]


def test_a_header_alone_is_no_rows(save):
    assert read(save("tick,group,index,value\n")) == []
    assert len(read_spikes_csv(save("tick,group,index"))[1]) == 0
    assert len(read_state_csv(save("tick,group,variable,index,value\n"))[1]) == 0


def test_a_repeated_spike_names_both_lines(save):
    with pytest.raises(emu.FileError) as error:
        read_spikes_csv(save("tick,group,index\n4,a,1\n0,a,1\n4,a,1\n"))
    assert str(error.value) == (
        "in.csv: line 4: index 1 in tick 4 repeats line 2, but a neuron fires once in a tick; --repeats add or once takes such rows"
    )


def test_state_keeps_large_integers_and_floats_exactly(save):
    path = save("tick,group,variable,index,value\n0,a,v,0,9007199254740993.0\n0,a,u,0,0.1\n")
    header, rows = read_state_csv(path)
    assert (header.variables, header.float_variables) == (("u", "v"), ("u",))
    assert rows.value.tolist() == [samples.bits(0.1), 2**53 + 1]
