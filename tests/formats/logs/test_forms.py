"""In every form, a right log exits 0, and one with a changed spike or value never does."""

import json
import zlib

import numpy as np
import pytest

import emu
from emu.trace.internal import blocks_of, header_of, trace_of
from tests.formats.logs.forms import FORMS, NETWORK, SIZE, TICKS, WITH_STATE, save_network
from tests.support import csv_rows


def changes(raster, state, seed, has_state):
    """A lost spike, an extra one, one at each end of the run, and a wrong value."""
    rng = np.random.default_rng(seed)
    places = [rng.choice(np.argwhere(raster == fired)) for fired in (True, False)]
    for tick, index in [*places, (0, 0), (TICKS - 1, SIZE - 1)]:
        changed = raster.copy()
        changed[tick, index] ^= True
        yield changed, state, (tick, index)
    if has_state:
        tick, index, changed = rng.integers(TICKS), rng.integers(SIZE), state.copy()
        changed[tick, index] += 1
        yield raster, changed, (tick, index)


@pytest.mark.parametrize("name", FORMS)
def test_only_a_right_log_is_equal(name, run, cli, tmp_path):
    raster, state, path = run.raster(), run.state("a", "potential"), tmp_path / name

    def diff(raster, state):
        status, out, err = cli(
            "diff", run.path, path, *FORMS[name](path, raster, state), "--json", "--brief"
        )
        assert status != 2, err
        return status, json.loads(out)

    status, report = diff(raster, state)
    values = state.size * (name in WITH_STATE)
    compared = {"ticks": [0, TICKS], "spikes": [raster.sum()] * 2, "values": values}
    assert (status, report["compared"]) == (0, compared)
    assert "used" in report["read"][1]
    for *changed, (tick, index) in changes(raster, state, zlib.crc32(name.encode()), values):
        status, report = diff(*changed)
        assert (status, report["first"]) == (1, {"tick": tick, "group": "a", "index": index})


@pytest.mark.parametrize("name", ["b.csv", "b.parquet", "b.vcd", "b.vcd.gz", "b.nir"])
def test_our_own_exports_read_back_with_no_flag(name, run, tmp_path):
    run.export(path := tmp_path / name)
    assert emu.diff(run, path).equal
    assert emu.diff(path, path).equal
    for raster, _, place in changes(run.raster(), None, 0, False):
        emu.Trace.from_spikes(emu.load(NETWORK), raster, TICKS).export(path)
        first = emu.diff(run, path).first
        assert (first.tick, first.index) == place


@pytest.mark.parametrize("name", ["b.parquet", "b.vcd"])
def test_our_own_exports_keep_length_state_and_input(name, run, tmp_path):
    emu.Trace.from_spikes(emu.load(NETWORK), run.spikes(), TICKS + 1).export(
        path := tmp_path / name
    )
    assert "the tick counts differ" in repr(emu.diff(run, path))
    run.export(path, "input")
    assert emu.run(NETWORK, inputs=path).digest == run.digest
    (block,) = blocks_of(run)
    run.export(path, "state")
    assert repr(emu.diff(run, path)) == "<diff. Equal: 192 values of state in ticks 0..23.>"
    value = block.state.value.copy()
    value[-1] = -(2**63)
    wrong = type(block)(0, TICKS, block.spikes, state=block.state.with_value(value))
    trace_of(header_of(run), [wrong]).export(path, "state")
    assert emu.diff(run, path).first.b == -(2**63)


@pytest.mark.parametrize("name", FORMS)
def test_every_form_converts_and_serves_as_input(name, run, cli, tmp_path):
    raster, path, output = run.raster(), tmp_path / name, tmp_path / "out.trace"
    flags = FORMS[name](path, raster, run.state("a", "potential"))
    network = save_network(tmp_path / "net.json")
    assert cli("convert", path, *flags, "--network", network, "-o", output).status == 0
    assert emu.read_trace(output).spikes().tolist() == run.spikes().tolist()
    if name.endswith(".vcd") or name in WITH_STATE:
        return  # Their input is sampled an edge sooner, or has state; see test_waves.py.
    network.write_text(network.read_text().replace('"a"', '"b"').replace('"in"', '"a"'))
    assert cli("run", network, "--ticks", TICKS, "--input", path, *flags, "-o", output).status == 0
    emu.read_trace(output).export(listed := tmp_path / "in.csv", "input")
    assert csv_rows(listed) == run.spikes().tolist()
