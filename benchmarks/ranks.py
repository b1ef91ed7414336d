"""Several TrueNorth chips, or loihi-128k, on MPI ranks: one digest, the speed, memory and traffic.

python -m benchmarks.ranks [--chips 4 | --loihi] [--ticks 100] [RANKS...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import emu
from benchmarks import measure, workloads
from emu.truenorth import Core, Network

CORES_A_CHIP = 4096


def system(chips: int) -> Network:
    """As the TrueNorth workloads. Targets lie anywhere: the worst case for traffic."""
    rng, cores = np.random.default_rng(1), chips * CORES_A_CHIP
    targets = rng.permutation(np.arange(cores * 256, dtype=np.int32)).reshape(cores, 256)
    shared = {"size": 256, "weight_0": 1, "weight_1": -1, "weight_2": 3, "weight_3": -3, "leak": 4}
    shared |= {"negative_threshold": 255, "negative_saturate": True, "reset_mode": "linear"}
    return Network(
        groups=[
            Core(
                name=f"core{number}",
                crossbar=np.frombuffer(rng.bytes(256 * 32), np.uint8),
                axon_type=rng.integers(0, 4, 256),
                threshold=rng.integers(150, 256, 256),
                initial_potential=rng.integers(0, 150, 256),
                target_core=target // 256,
                target_axon=target % 256,
                **shared,
            )
            for number, target in enumerate(targets)
        ]
    )


def main() -> None:
    parser = measure.parser(__doc__)
    parser.add_argument("ranks", nargs="*", type=int, default=[1, 2, 4])
    parser.add_argument("--chips", type=int, default=4)
    parser.add_argument("--loihi", action="store_true")
    parser.add_argument("--ticks", type=int, default=100)
    options = parser.parse_args()
    mpiexec, ticks, digests = Path(sys.executable).with_name("mpiexec"), options.ticks, set()
    measure.heading("Ranks", "Ticks/s", "Set-up s", "Peak MB a rank", "Bytes between ranks a tick")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if options.loihi:
            files = measure.save(*measure.prepare(*workloads.loihi(131_072, ticks)), folder)
        else:
            files = measure.save(system(options.chips), None, folder)
        for ranks in options.ranks:
            done = measure.command(
                *("run", *files, "--ticks", ticks, "--mpi", "--parts", "-o", folder / "run.trace"),
                launcher=[mpiexec if mpiexec.exists() else "mpiexec", "-n", ranks],
            )
            digests.add(emu.read_trace(folder / "run.trace").digest)
            speed = f"{ticks / done['run_seconds']:.0f}", f"{done['setup_seconds']:.1f}"
            sizes = f"{done['peak_mb']:.0f}", f"{done['bytes_sent'] / ticks:,.0f}"
            measure.row(ranks, *speed, *sizes)
    if len(digests) > 1:
        sys.exit("the digests differ")


if __name__ == "__main__":
    main()
