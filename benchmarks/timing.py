"""The speed of `emu time`: beside SANA-FE on its gesture network, and on a full clocked chip.

    python -m benchmarks.timing [sanafe] [clocked] [--gesture FOLDER] [--peer PYTHON]

SANA-FE is installed on its own, unless --peer names a Python that has it. Times are CPU seconds on
one thread. The ticks include the neurons on both sides; set-up is building, mapping and checking.
"""

import json
import os
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import emu
from benchmarks import measure, peers, workloads
from emu.core.placement import as_placement
from emu.host.timing import planned
from emu.loihi.timing.activity import formats_of, recorded, synapses_of
from emu.loihi.timing.mesh import Mesh

SANAFE = "sanafe==2.2.9 numpy pyyaml"
FORMATS = ["convolution", "l5=dense"]
GESTURE_TICKS = 128
FULL_CHIP_CORES = 4096
CLOCKED_TICKS = 200


def peer_arrays(network: emu.Network, placement: Any) -> dict[str, Any]:
    """In SANA-FE a potential counts in units of 64."""
    layout, formats = network.group_layout, formats_of(network, FORMATS)
    onto = {each.target: kind for each, kind in zip(network.connections, formats, strict=True)}
    arrays = {
        "sizes": layout.sizes,
        "formats": [onto.get(name, "dense") for name in layout.names],
        "threshold": network.column("threshold_mantissa"),
        "bias": network.column("bias_mantissa") * 2.0 ** network.column("bias_exponent") / 64,
        "leak_decay": 1 - network.column("voltage_decay") / 4096,
        "ends": [(layout.place(c.source), layout.place(c.target)) for c in network.connections],
        "order": placement.order,
        "cores": placement.cores,
    }
    for number, each in enumerate(network.connections):
        arrays |= {f"{name}{number}": getattr(each, name) for name in ("pre", "post", "weight")}
    return arrays


def ours(network: emu.Network, placement: Any, ticks: int) -> dict[str, float]:
    """The whole of `emu.time`, and its ticks alone: the steps of its Loihi model after set-up."""
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # This placement breaks limits.
        report = emu.time(network, ticks, placement=placement, synapse_format=FORMATS)
    whole = time.process_time() - began
    job = planned(network, ticks, None, None, placement, {})
    synapses = synapses_of(network, formats_of(network, FORMATS))
    mesh = Mesh(job, synapses, placement)
    began = time.process_time()
    mesh.timed(recorded(job, synapses))
    run = time.process_time() - began
    found = {"seconds": report.seconds or 0.0, "spikes": report.counts["spikes"]}
    return {"run": run, "setup": whole - run} | found


def beside_sanafe(folder: Path, python: Path, ticks: int, scratch: Path) -> None:
    network = emu.load(folder / "network.npz")
    placement = as_placement(folder / "placement.csv", network.group_layout)
    np.savez(scratch / "arrays.npz", **peer_arrays(network, placement))
    own = min((ours(network, placement, ticks) for _ in range(3)), key=lambda each: each["run"])
    script, models = peers.HERE / "peer_scripts" / "with_sanafe.py", ("detailed", "cycle")
    line = [python, script, scratch / "arrays.npz", *(f"{model}:{ticks}" for model in models)]
    printed = subprocess.run(
        line, check=True, stdout=subprocess.PIPE, text=True, cwd=scratch
    ).stdout
    theirs = [json.loads(each) for each in printed.splitlines() if each.startswith("{")]
    measure.heading(
        "Simulator", "Spikes", "Chip's time, us", "Ticks, s", "Ours is", "With set-up, s", "Ours is"
    )
    for name, each in zip(
        ("neuroemu", *(f"SANA-FE, {m}" for m in models)), (own, *theirs), strict=True
    ):
        whole = each["run"] + each["setup"]
        measure.row(
            *(name, f"{each['spikes']:,}", f"{each['seconds'] * 1e6:,.1f}"),
            *(f"{each['run']:.3f}", f"{each['run'] / own['run']:,.1f}x"),
            *(f"{whole:.2f}", f"{whole / (own['run'] + own['setup']):,.1f}x"),
        )


def clocked(cores: int, ticks: int, scratch: Path) -> None:
    """Whole commands. The rate is that of the ticks after the first 100, once all cores fire."""
    emu.load(workloads.truenorth(cores, 0)[0]).save(network := scratch / "network.npz")
    warm = min(100, ticks)

    def command(length: int) -> dict[str, Any]:
        began = sum(os.times()[2:4])
        found = measure.command("time", network, "--clocked", "--ticks", length)
        return found | {"seconds": sum(os.times()[2:4]) - began}

    command(1)  # It may have to compile.
    short, long = command(warm), command(warm + ticks)
    counts = {name: (n - short["counts"][name]) / ticks for name, n in long["counts"].items()}
    rate = ticks / (long["seconds"] - short["seconds"])
    measure.heading("Cores", "Hz", "Hops a tick", "Ticks a second", "Whole command", "Peak MB")
    measure.row(
        *(f"{cores:,}", f"{counts['spikes'] / cores / 0.256:.1f}", f"{counts['mesh_hops']:,.0f}"),
        *(f"{rate:.1f}", f"{warm + ticks} ticks in {long['seconds']:.1f} s"),
        f"{long['peak_mb']:,.0f}",
    )


def main() -> None:
    parser = measure.parser(__doc__, ("sanafe", "clocked"), "PART")
    parser.add_argument("--gesture", type=Path, default="../shared/public/timing/dvs_gesture")
    parser.add_argument("--peer", type=Path, metavar="PYTHON")
    parser.add_argument("--cores", type=int, default=FULL_CHIP_CORES)
    parser.add_argument("--ticks", type=int)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if "sanafe" in given.names:
            python = given.peer or peers.environment("SANA-FE", peers.HERE / ".peers", SANAFE)
            beside_sanafe(given.gesture, python, given.ticks or GESTURE_TICKS, Path(scratch))
        if "clocked" in given.names:
            clocked(given.cores, given.ticks or CLOCKED_TICKS, Path(scratch))


if __name__ == "__main__":
    main()
