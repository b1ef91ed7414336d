"""Generated graphs, run in real Lava and converted.

EMU_LAVA_PYTHON names a Python 3.10 that has lava-nc, and EMU_LAVA_SEEDS the number of graphs.
"""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import emu
from emu.cli.main import invoke

SEEDS = [str(seed) for seed in range(int(os.environ.get("EMU_LAVA_SEEDS", "1")))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not (python := os.environ.get("EMU_LAVA_PYTHON")):
        pytest.skip("EMU_LAVA_PYTHON is not set")
    folder = tmp_path_factory.mktemp("lava")
    assert invoke(["lava", "-o", str(folder / "lava_to_emu.py")]) == 0
    # -I keeps neuroemu out of reach, as it is for Lava's users.
    command = [python, "-I", Path(__file__).with_name("lava_graphs.py"), folder, *SEEDS]
    subprocess.run(command, check=True, timeout=900 * len(SEEDS))
    return folder


@pytest.mark.filterwarnings("ignore:input .* has no graded connection")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_converted_graph_gives_lavas_outputs(folder, seed):
    network, recorded = (
        emu.load(folder / seed / "network.json"),
        np.load(folder / seed / "lava.npz"),
    )
    sinks = network.origin["lava"]["sinks"]
    assert set(sinks) == set(recorded)
    trace = emu.run(network, 30, folder / seed / "input.csv")
    for sink, group in sinks.items():
        where = f"{group}, of the model {network.part(group).model}"
        np.testing.assert_array_equal(trace.raster(group, values=True), recorded[sink], where)
    assert sum(recorded[sink].any() for sink in sinks) > 0.7 * len(sinks)


def test_what_has_no_exact_form_is_refused_by_name(folder):
    refusals = json.loads((folder / "refusals.json").read_text())
    assert refusals["refractory"].startswith("LIFRefractory")
    assert "no fixed-point model" in refusals["refractory"]
    assert "RefPort" in refusals["watched"]
    assert "ConcatPort" in refusals["concatenated"]
    assert "a loop with no synapse" in refusals["looped"]
