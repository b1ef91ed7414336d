"""Ticks a second on each back end, `cuda` included where there is a GPU, and their one digest.

python -m benchmarks.gpu [WORKLOAD...]
"""

import sys

import emu
from benchmarks import measure, siblings, workloads
from emu.gpu import cuda_available
from emu.host.emulator import stream
from emu.host.recorder import Tally


def main() -> int:
    names = measure.parser(__doc__, [*workloads.WORKLOADS, *siblings.SIBLINGS]).parse_args().names
    backends = ["fast", "reference", *(["cuda"] if cuda_available() else [])]
    if "cuda" not in backends:
        print("There is no GPU, so the back end cuda is left out.\n")
    measure.heading("Workload", *backends, "Digest")
    status = 0
    for name in names:
        content, inputs, ticks = measure.make(name)
        network, stimulus = measure.prepare(content, inputs)
        speeds, digests = [], set()
        for backend in backends:
            tally, seconds = stream(emu.Emulator(network, backend=backend), Tally, ticks, stimulus)
            speeds.append(f"{ticks / seconds:,.0f}")
            digests.add(tally.digest)
        status |= len(digests) > 1
        measure.row(name, *speeds, "DIFFERENT" if len(digests) > 1 else digests.pop()[:16])
    return status


if __name__ == "__main__":
    sys.exit(main())
