"""`python -m tests.gpu.simulated FOLDER`, under the CUDA simulator: runs small cases on `cuda`.

It leaves a trace and a last snapshot of each, for the compiled kernels to be compared with.
"""

import sys
import warnings
from pathlib import Path

import emu
from emu.cases.generation import generate
from emu.cases.scope import Scope
from emu.gpu import engine
from tests.gpu.agreement import assert_backends_agree, state_names

KINDS = {
    "truenorth": {"chip": "truenorth", "disable": ("large_values",)},
    "loihi1": {"chip": "loihi", "profile": "loihi1"},
    "lava": {"chip": "loihi", "profile": "lava"},
    "danna2": {"chip": "danna2"},
    "risp": {"chip": "risp"},
}

# Spikes with values, a rule for each arrival, and a second wave.
VALUED = {
    "chip": "xylo",
    "inputs": [{"name": "in", "size": 2}],
    "groups": [
        {"name": name, "size": 2, "threshold": [9, 20], "v_decay": 3, "i1_decay": 1}
        for name in "ab"
    ],
    "connections": [
        {"source": "in", "target": "a", "pre": [0, 1, 1], "post": [0, 0, 1], "weight": 50},
        {"source": "a", "target": "b", "pre": [0, 1], "post": [1, 0], "weight": 9},
    ],
}


def small_case(kind):
    """One with every feature of its chip."""
    scope = Scope(**KINDS[kind], enable="all", max_ticks=24, max_delay=5, max_groups=2)
    return generate(scope, scope.features, 5, seed=1)


def busy_network():
    """Neuron n fires in every (n + 1)-th tick."""
    core = {"name": "a", "size": 5, "leak": 1, "threshold": [1, 2, 3, 4, 5]}
    return emu.load({"chip": "truenorth", "groups": [core]})


def main(folder):
    warnings.simplefilter("error", emu.EmuWarning)
    for kind in KINDS:
        case = small_case(kind)
        chip = emu.Emulator(case.network, backend="cuda", probes=state_names(case.network))
        chip.run(inputs=case.stimulus, output=folder / f"{kind}.trace")
        chip.snapshot().save(folder / f"{kind}.snapshot")
        assert_backends_agree(case.network, case.stimulus, 3, backends=("reference", "cuda"))
    for spare in (0, 3, 14):
        engine.SPARE_SPIKE_SLOTS = spare
        emu.run(busy_network(), 30, backend="cuda", output=folder / f"spare{spare}.trace")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
