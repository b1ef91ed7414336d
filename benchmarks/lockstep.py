"""Ticks a second in lock-step over `cmd:`, with both traces written: the median of five runs.

python -m benchmarks.lockstep
"""

import shlex
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

import emu
from benchmarks import measure
from emu.hil import connect, lockstep

ROOT = Path(__file__).resolve().parent.parent
TICKS = 10_000
DEVICES = {
    "examples/risp_device.py": [str(ROOT / "examples" / "risp_device.py")],
    "emu serve": ["-m", "emu", "serve"],
    "emu serve --state": ["-m", "emu", "serve", "--state"],
}


def main() -> None:
    measure.parser(__doc__).parse_args()
    network = emu.load(ROOT / "traces" / "risp" / "integrate_and_fire" / "network.json")
    random = np.random.default_rng(0)
    shape = TICKS, network.input_layout.total
    inputs = emu.Stimulus.from_raster(
        network, random.integers(1, 8, shape) * (random.random(shape) < 0.5)
    )
    for name, arguments in DEVICES.items():
        with (
            TemporaryDirectory() as folder,
            connect(f"cmd:{shlex.join([sys.executable, *arguments])}") as device,
        ):
            runs = [lockstep(network, device, TICKS, inputs, output=folder) for _ in range(5)]
            if not runs[-1].equal:
                raise SystemExit(str(runs[-1]))
            spikes = runs[-1].device_trace.spike_count / TICKS
        rate = median(run.ticks / run.run_seconds for run in runs)
        print(f"{name:24} {rate:7,.0f} ticks a second, {spikes:.1f} spikes a tick")


if __name__ == "__main__":
    main()
