"""The tuned kernels beside their chip files' text, on many generated networks.

    python -m benchmarks.agreement [CHIP...] [--networks 20000]

Each network has a random choice of its chip's features, writes and resets among them. The back ends
fast and reference must give the same spikes and the same last snapshot.
"""

import sys
from random import Random

import emu
from benchmarks import measure
from emu.cases.generation import generate
from emu.cases.scope import Scope

CHIPS = ["risp", "danna2", "truenorth", "loihi"]


def spikes_in_agreement(scope: Scope, seed: int) -> int:
    dice = Random(seed)
    features = [name for name in scope.features if dice.random() < 0.7]
    case = generate(scope, features, dice.randint(1, 8), seed)
    chips = [emu.Emulator(case.network, backend=name) for name in ("fast", "reference")]
    tuned, text = (chip.run(inputs=case.stimulus) for chip in chips)
    difference = chips[0].snapshot().difference(chips[1].snapshot())
    if difference or tuned.digest != text.digest:
        sys.exit(f"{scope.chip.name}, seed {seed}: {difference or 'the spikes differ'}")
    return tuned.spike_count


def main() -> None:
    parser = measure.parser(__doc__, CHIPS, "CHIP")
    parser.add_argument("--networks", type=int, default=20_000)
    options = parser.parse_args()
    measure.heading("Chip", "Networks that agree", "Spikes")
    for name in options.names:
        # Loihi 2's other models have no tuned kernel.
        scope = Scope(
            chip=name, enable="all", disable=["loihi2", "compact"] if name == "loihi" else []
        )
        spikes = sum(spikes_in_agreement(scope, seed) for seed in range(options.networks))
        measure.row(name, f"{options.networks:,}", f"{spikes:,}")


if __name__ == "__main__":
    main()
