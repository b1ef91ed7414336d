"""Trained NetX networks beside real Lava, and beside PyTorch's float layers.

    python -m benchmarks.netx FOLDER [NETWORK...] [--lava PYTHON]

FOLDER has a folder for each network, with network.net, input.npz and case.json. PYTHON is a
Python 3.10 on Linux that has lava-dl. All times are CPU time a tick, with one thread a process.
Ours is the whole of `Emulator.run`, which keeps the spikes of every layer.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import emu
from benchmarks import measure

NETWORKS = ("pilotnet_snn", "pilotnet_sdnn", "oxford", "ndns", "yolo_kp4")
LAVA_SCRIPT = Path(__file__).parent / "peer_scripts" / "with_lava.py"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# It runs in a process of its own, so that its time and memory are those of a user's first load.
_LOADING = """
import resource, sys, time, numpy, emu
began = time.perf_counter()
chip = emu.Emulator(emu.load(sys.argv[1] + "/network.net", **{options}))
loaded = time.perf_counter() - began
frames = numpy.load(sys.argv[1] + "/input.npz")["in"]
chip.run({ticks}, emu.Stimulus.from_raster(chip.network, frames))
print(loaded, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def cpu_seconds(function: Callable[[], object]) -> float:
    began = time.process_time()
    function()
    return time.process_time() - began


def float_layers(network: Any) -> Callable[[], object]:
    """One frame through the convolutions and matrices, each with a ReLU, and no neuron's state."""
    import torch

    torch.set_num_threads(1)
    layers: list[Any] = []
    forms = [each.form for each in network.connections if each.form]
    for form in forms:
        filters, depth, *window = form.kernel_shape
        if form.is_matrix:
            layers += [torch.nn.Flatten(), torch.nn.Linear(depth, filters)]
        else:
            settings = form.stride, form.padding, form.dilation, form.groups
            layers.append(torch.nn.Conv2d(form.input_shape[0], filters, tuple(window), *settings))
        layers.append(torch.nn.ReLU())
    model, frame = torch.nn.Sequential(*layers).eval(), torch.rand(1, *forms[0].input_shape)
    return torch.inference_mode()(lambda: model(frame))


def in_lava(python: str, folder: Path, chip: emu.Emulator, trace: emu.Trace) -> float:
    """It must give our last layer's spikes, and our state in every layer."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [python, "-I", LAVA_SCRIPT, folder, result := Path(scratch, "result.npz")]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | ONE_THREAD)
        theirs = dict(np.load(result))
    seconds, names = float(theirs.pop("seconds")), chip.network.group_layout.names
    for key, expected in theirs.items():
        place, _, variable = key.partition(".")
        ours = (
            chip.read(names[int(place)], variable)
            if variable
            else trace.raster(names[-1], values=True)
        )
        if not np.array_equal(ours, expected):
            sys.exit(f"{folder.name}: Lava's {key} differs from ours")
    return seconds


def compare(folder: Path, lava: str | None, repeats: int) -> None:
    case = json.loads((folder / "case.json").read_text())
    network, ticks = emu.load(folder / "network.net", **case["netx"]), case["ticks"]
    stimulus = emu.Stimulus.from_raster(network, np.load(folder / "input.npz")["in"])
    chip, layers = emu.Emulator(network), float_layers(network)
    start = chip.snapshot()
    ours, floats = [], []
    for _ in range(repeats):
        chip.restore(start)
        ours.append(cpu_seconds(lambda: chip.run(ticks, stimulus)) / ticks)
        floats.append(cpu_seconds(lambda: [layers() for _ in range(ticks)]) / ticks)
    chip.restore(start)
    theirs = lava and in_lava(lava, folder, chip, chip.run(ticks, stimulus))
    script = _LOADING.format(options=case["netx"], ticks=ticks)
    printed = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", script, folder], text=True
    )
    loading, peak_kb = map(float, printed.split())
    measure.row(
        *(folder.name, f"{network.group_layout.total:,}", f"{1e3 * min(ours):.3g}"),
        *((f"{1e3 * theirs:.3g}", f"{theirs / min(ours):,.0f}x") if theirs else ("", "")),
        *(f"{1e3 * min(floats):.3g}", f"{min(ours) / min(floats):.2f}"),
        *(f"{loading:.1f}", f"{peak_kb / 1024:,.0f}"),
    )


def main() -> None:
    parser = measure.parser(__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("names", nargs="*", default=NETWORKS, metavar="NETWORK")
    parser.add_argument("--lava", metavar="PYTHON")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    measure.heading(
        *("Network", "Neurons", "We, ms", "Lava, ms", "Lava / we", "PyTorch, ms", "We / PyTorch"),
        *("Load, s", "Peak MB"),
    )
    for name in options.names:
        compare(options.folder / name, options.lava, options.repeats)


if __name__ == "__main__":
    main()
