"""A system of many TrueNorth chips on MPI ranks: one digest, the speed, memory and traffic.

python -m benchmarks.ranks [--chips 16] [--ticks 100] [RANKS...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import measure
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
    parser.add_argument("ranks", nargs="*", type=int, default=[1, 2, 3])
    parser.add_argument("--chips", type=int, default=16)
    parser.add_argument("--ticks", type=int, default=100)
    options = parser.parse_args()
    mpiexec, ticks, digests = Path(sys.executable).with_name("mpiexec"), options.ticks, set()
    measure.heading(
        "Ranks", "Spikes", "Digest", "Ticks/s", "Set-up s", "Bytes between ranks a tick"
    )
    with tempfile.TemporaryDirectory() as folder:
        system(options.chips).save(Path(folder, "system.npz"))
        for ranks in options.ranks:
            arguments = "run", Path(folder, "system.npz"), "--ticks", ticks, "--mpi"
            done = measure.command(
                *arguments, launcher=[mpiexec if mpiexec.exists() else "mpiexec", "-n", ranks]
            )
            digests.add(done["digest"])
            speed = f"{ticks / done['run_seconds']:.1f}", f"{done['setup_seconds']:.0f}"
            measure.row(
                ranks,
                f"{done['spikes']:,}",
                done["digest"][:12],
                *speed,
                f"{done['bytes_sent'] / ticks:,.0f}",
            )
    if len(digests) > 1:
        sys.exit("the digests differ")


if __name__ == "__main__":
    main()
