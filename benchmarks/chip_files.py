"""Neurons as text: beside the tuned kernels, and Xylo beside its vendor's simulator.

    python -m benchmarks.chip_files [WORKLOAD...]

The workload xylo installs xylosim in an environment of its own, which needs a C++ compiler.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import emu
from benchmarks import measure, peers
from emu.custom.chip import from_text

NAMES = ["risp-busy", "loihi-1k", "xylo"]
XYLO = {"bias": 12, "v_decay": 7, "i1_decay": 2}
XYLO_NEURONS, XYLO_LINES, XYLO_FAN_OUT, XYLO_TICKS = 1000, 16, 32, 3000


def beside_tuned(name: str, repeats: int) -> None:
    content, inputs, ticks = measure.make(name)
    tuned, stimulus = measure.prepare(content, inputs)
    text = tuned.on(from_text(tuned.design.file().text))
    if emu.run(text, ticks, stimulus).digest != emu.run(tuned, ticks, stimulus).digest:
        sys.exit(f"{name}: the text and the tuned kernel gave different spikes")
    seconds = measure.medians(
        repeats,
        tuned=lambda: measure.run_seconds(tuned, stimulus, ticks),
        text=lambda: measure.run_seconds(text, stimulus, ticks),
    )
    report(name, "the tuned kernel", text, ticks, seconds["text"], seconds["tuned"])


def beside_xylosim(repeats: int, environments: Path) -> None:
    """1,000 hidden neurons with a fan-out of 32, of which about 2% fire in a tick."""
    rng, arrays, connections = np.random.default_rng(1), {}, []
    for name, source, count, port, delay in (
        ("drive", "in", XYLO_LINES, "input_1", 0),
        ("loop", "hidden", XYLO_NEURONS, "recurrent_1", 1),
    ):
        post = np.sort([rng.choice(XYLO_NEURONS, XYLO_FAN_OUT, False) for _ in range(count)])
        weight = rng.integers(-20, 21, post.shape)
        arrays |= {f"{name}_post": post, f"{name}_weight": weight}
        connections.append(
            {"source": source, "target": "hidden", "port": port, "delay": delay}
            | {"pre": np.repeat(np.arange(count), XYLO_FAN_OUT)}
            | {"post": post.ravel(), "weight": weight.ravel()}
        )
    fields = XYLO | {"threshold": rng.integers(400, 600, XYLO_NEURONS)}
    raster = (rng.random((XYLO_TICKS, XYLO_LINES)) < 0.1).astype(int)
    network = emu.load(
        {
            "chip": "xylo",
            "inputs": [{"name": "in", "size": XYLO_LINES}],
            "groups": [{"name": "hidden", "size": XYLO_NEURONS, **fields}],
            "connections": connections,
        }
    )
    stimulus = emu.Stimulus.from_raster(network, raster)
    python = peers.environment("xylosim", environments, "xylosim==0.1.3 numpy")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(job := Path(folder, "job.npz"), raster=raster, **arrays, **fields)
        line = [python, peers.HERE / "peer_scripts" / "with_xylosim.py", job, str(repeats)]
        theirs = json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)
    ours = measure.checksum(emu.run(network, XYLO_TICKS, stimulus))
    if tuple(theirs["checksum"]) != ours:
        sys.exit(f"xylosim gave the checksum {theirs['checksum']}, and we gave {ours}")
    mine = measure.medians(repeats, we=lambda: measure.run_seconds(network, stimulus, XYLO_TICKS))
    name = f"xylo, {ours[0] / XYLO_TICKS / XYLO_NEURONS:.1%} firing"
    report(name, "xylosim", network, XYLO_TICKS, mine["we"], np.median(theirs["run_seconds"]))


def report(
    name: str, peer: str, network: emu.Network, ticks: int, seconds: float, peers_seconds: float
) -> None:
    """An edit makes it a rule that has never been compiled."""
    edited = from_text(
        network.design.file().text.replace('tick = """', 'tick = """\nspike = time == 9')
    )
    new = network.on(edited)
    loading = measure.wall_seconds(lambda: emu.Emulator(new))
    rates = (f"{ticks / each:,.0f}" for each in (seconds, peers_seconds))
    measure.row(name, peer, *rates, f"{peers_seconds / seconds:.2f}x", f"{loading:.2f}")


def main() -> None:
    parser = measure.parser(__doc__, NAMES)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--environments", type=Path, default=peers.HERE / ".peers")
    options = parser.parse_args()
    measure.heading(
        *("Workload", "Beside", "The text, ticks/s", "The other", "The text's speed"),
        "A new rule loads in, s",
    )
    for name in options.names:
        if name == "xylo":
            beside_xylosim(options.repeats, options.environments)
        else:
            beside_tuned(name, options.repeats)


if __name__ == "__main__":
    main()
