"""The benchmarks still run, at a small size. Nothing here looks at a time."""

import runpy
import sys

import pytest

from benchmarks import files, lockstep


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ("speed loihi-1k --repeats 1", "| loihi-1k | 61,098 |"),
        ("gpu loihi-1k", "| loihi-1k |"),
    ],
)
def test_a_table_is_printed(line, printed, monkeypatch, capsys):
    name, *_ = words = line.split()
    monkeypatch.setattr(sys, "argv", words)
    monkeypatch.delitem(sys.modules, f"benchmarks.{name}", raising=False)
    monkeypatch.setattr(sys, "exit", lambda status: status and pytest.fail(str(status)))
    runpy.run_module(f"benchmarks.{name}", run_name="__main__")
    assert printed in capsys.readouterr().out


def test_each_device_is_stepped(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["lockstep"])
    monkeypatch.setattr(lockstep, "TICKS", 20)
    lockstep.main()
    assert capsys.readouterr().out.count("ticks a second") == len(lockstep.DEVICES)


def test_each_kind_of_file_is_written(monkeypatch, tmp_path):
    for name in ("TICKS", "VCD_TICKS"):
        monkeypatch.setattr(files, name, 1)
    files.main(tmp_path)
    assert {".csv", ".parquet", ".png", ".vcd"} <= {each.suffix for each in tmp_path.iterdir()}
