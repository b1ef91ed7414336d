"""What many tests share: where the data is, running the command, and comparing with a vector."""

import csv
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
TRACES = ROOT / "traces"
SHARED = Path(os.environ.get("EMU_SHARED", ROOT.parent / "shared"))


def shared(*parts):
    """A path in other people's data, which is not part of the project; skips where it is absent."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"{'/'.join(parts)} is not in ../shared")
    return path


def csv_rows(path):
    """A CSV file's rows as tuples, read with none of our code."""
    with open(path, newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    texts = [name in ("group", "variable") for name in header]
    return [
        tuple(c if text else int(c) for c, text in zip(row, texts, strict=True)) for row in rows
    ]


def spike_rows(trace):
    return sorted(trace.spikes().tolist())


def state_rows(trace):
    """{(tick, group, variable, index): value}"""
    header = trace._header
    return {
        (tick, header.owners[group], header.variable_names[variable], index): value
        for block in trace._blocks()
        for tick, group, index, variable, value in zip(
            *(column.tolist() for column in block.state.columns), strict=True
        )
    }


def assert_matches_vector(folder, **options):
    """Run a vector folder, and compare with its CSV files as plain rows."""
    import emu
    from emu.host.vectors import read_vector

    vector = read_vector(folder)
    probes = vector.expected._header.probes
    trace = emu.run(vector.network, inputs=vector.stimulus, probes=probes, **options)
    spikes, observed = spike_rows(trace), vector.case.get("observed")
    if observed is not None:
        spikes = [row for row in spikes if row[2] in observed.get(row[1], ())]
    assert spikes == sorted(csv_rows(folder / "spikes.csv"))
    if (folder / "state.csv").exists():
        expected = {row[:4]: row[4] for row in csv_rows(folder / "state.csv")}
        actual = state_rows(trace)
        assert {key: actual.get(key) for key in expected} == expected
    # With no probes an engine runs many ticks in a call, which is another path.
    assert emu.run(vector.network, inputs=vector.stimulus, **options).digest == trace.digest
