"""Arrays, frames, folders and file names as people give them."""

import json
import pickle

import numpy as np
import polars as pl
import pytest

import emu
from tests.support import spike_rows

SIZE = 8
RELAY = {
    "chip": "loihi",
    "inputs": [{"name": "in", "size": SIZE}],
    "groups": [{"name": "a", "size": SIZE, "threshold_mantissa": 1}],
    "connections": [
        {"name": "c", "source": "in", "target": "a", "weight": 2}
        | {"pre": range(SIZE), "post": range(SIZE)}
    ],
}


@pytest.mark.parametrize("kind", [np.float32, np.int64, np.uint8])
def test_a_row_of_numbers_is_not_stepped_as_indices(kind):
    row = (np.arange(SIZE) == 5).astype(kind)
    for given in (row, row.tolist(), tuple(row.tolist())):
        with pytest.raises(emu.StimulusError, match="looks like a value for each line"):
            emu.Emulator(RELAY).step({"in": given})
    chip = emu.Emulator(RELAY)
    chip.step({"in": np.arange(SIZE)[::-1].astype(kind)})
    assert len(chip.step()["a"]) == SIZE


def test_values_that_loihi_does_not_carry_get_a_warning():
    with pytest.warns(
        emu.EmuWarning, match="a plain spike whatever its value, which is not 1 in 1"
    ):
        emu.run(RELAY, 3, [(0, "in", 0, 3), (0, "in", 1, 1)])


def test_a_frame_counts_by_its_names():
    trace = emu.run(RELAY, 12, pl.DataFrame({"index": [3], "tick": [10]}))
    assert spike_rows(trace) == [(11, "a", 3)]
    table = trace.to_arrow("input")
    assert {emu.run(RELAY, 12, x).digest for x in (table, pl.from_arrow(table))} == {trace.digest}


def test_a_frame_is_read_as_a_csv_file_is():
    frame = pl.DataFrame({"Neuron": [3, 4], "step": [1, 2], "fired": [True, False]})
    assert spike_rows(emu.run(RELAY, 5, frame)) == [(2, "a", 3)]
    for given, words in [
        (pl.DataFrame({"time_ms": [1], "index": [3]}), "holds times"),
        (pl.DataFrame({"a": [1], "b": [3]}), "no column 'tick'"),
        (pl.DataFrame({"tick": [1], "index": [3], "valeu": [5]}), "no column 'value'"),
        (frame.lazy(), "lazy frame"),
    ]:
        with pytest.raises(emu.StimulusError, match=words):
            emu.run(RELAY, 5, given)


def test_a_step_takes_repeats_and_a_list_of_booleans():
    for given, fired in ([2, 3] * 4, [2, 3]), ([False] * 7 + [True], [7]):
        chip = emu.Emulator(RELAY)
        chip.step({"in": given})
        assert chip.step()["a"].tolist() == fired


def test_images_are_flattened():
    images = np.zeros((3, 2, 2, 2), bool)
    images[1, 1, 0, 1] = True
    assert spike_rows(emu.run(RELAY, 3, images)) == [(2, "a", 5)]
    assert emu.Batch(RELAY).run(3, np.stack([images] * 2)).counts()[:, 5].tolist() == [1, 1]


def test_a_batch_takes_a_tuple_of_stimuli():
    raster = np.eye(SIZE, dtype=bool)
    assert emu.Batch(RELAY).run(9, (raster, ~raster)).counts()[:, 0].tolist() == [1, 7]


def test_a_network_saved_with_learning_off_learns_no_more():
    chip = emu.Emulator(emu.load(RELAY).replace("c", learning={"dw": "2*x0"}))
    chip.run(3, [(0, "in", 0)])
    assert chip.to_network().part("c").learning is not None
    chip.set_learning(False)
    frozen = chip.to_network().part("c")
    assert (frozen.learning, frozen.weight[:2].tolist()) == (None, [4, 2])


def test_a_trace_in_a_file_goes_to_another_process(tmp_path):
    trace = emu.run(RELAY, 3, [(0, "in", 2)], output=tmp_path / "run.trace")
    copy = pickle.loads(pickle.dumps(trace))
    assert (spike_rows(copy), emu.load(copy)) == ([(1, "a", 2)], emu.load(RELAY))


def test_no_file_passes_for_another_format(tmp_path):
    writers = {
        "a.nir": emu.load(RELAY).save,
        "a.csv": emu.run(RELAY, 1).save,
        "a.parquet": lambda path: emu.run(RELAY, 1, output=path),
        "a.trace.gz": lambda path: emu.run(RELAY, 1, output=path),
    }
    for name, write in writers.items():
        with pytest.raises(emu.FileError, match=name):
            write(tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_a_vector_runs_with_its_resets_and_a_misspelt_key_is_refused(cli, tmp_path):
    emu.load(RELAY).save(tmp_path / "network.json")
    (tmp_path / "input.csv").write_text("tick,index\n0,0\n1,1\n")
    (tmp_path / "spikes.csv").write_text("tick,index\n2,1\n")
    (tmp_path / "case.json").write_text('{"ticks": 5, "resets": [1]}')
    assert spike_rows(emu.run(tmp_path)) == [(2, "a", 1)]
    assert json.loads(cli("run", tmp_path, "--json").out)["spikes"] == 1
    assert cli("info", tmp_path).status == 0
    assert cli("convert", tmp_path, "-o", tmp_path / "a.npz").status == 0
    with pytest.warns(emu.EmuWarning, match="the resets and writes in case.json"):
        emu.run(tmp_path / "network.json", 5, tmp_path / "input.csv")
    (tmp_path / "case.json").write_text('{"ticks": 5, "reset": [1]}')
    assert "did you mean 'resets'?" in cli("run", tmp_path).err


def test_results_are_true_only_if_all_is_well():
    wide = {"chip": "truenorth", "groups": [{"name": "a", "size": 1, "leak": 300}]}
    assert (bool(emu.check(RELAY)), bool(emu.check(wide))) == (True, False)


def test_check_says_which_weights_loading_cuts():
    notes = emu.check(emu.load(RELAY).replace("c", weight=[3] + [2] * 7)).notes
    assert notes == ("connection 'c' holds only multiples of 2, so loading cuts 1 of its weights",)
