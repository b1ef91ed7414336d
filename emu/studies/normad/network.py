"""The three layers, in mV above rest and pA. The constants are those of the authors' code."""

import math

import numpy as np

from emu.core.columns import Array
from emu.core.network import Input
from emu.floats import Connection, Group, Network, NormAD

SIDE = 28
MAP_SIDE = SIDE - 2
FINEST_STEP_MS = 0.1
MEMBRANE_MS = 10.0
LEAK_NS = 30.0
THRESHOLD_MV = 90.0
REFRACTORY_MS = 3.0
# Each divides the refractory time, and is a multiple of the finest.
STEPS_MS = (0.1, 0.2, 0.3, 0.5, 0.6, 1.0, 1.5, 3.0)

# The cells of a 3 x 3 patch, row by row, that excite each filter.
_STROKES = ("147", "345", "048", "246", "145", "347", "134", "457", "024", "046", "248", "468")
FILTERS_PA = 5000 * np.array(
    [[2.5 if str(cell) in stroke else -1.5 for cell in range(9)] for stroke in _STROKES]
)
# The filter comes last, so that the neurons of a blank patch are neighbours, which the CPU skips.
HIDDEN_SHAPE = (MAP_SIDE, MAP_SIDE, len(FILTERS_PA))
HIDDEN = math.prod(HIDDEN_SHAPE)
LATERAL_PA = -1000.0


def _time_constant_ms(decay: float) -> float:
    """The authors round the decays of 5, 1.25 and 1 ms to four digits."""
    return -FINEST_STEP_MS / math.log(decay)


def _layer(name: str, size: int) -> Group:
    return Group(
        name=name,
        size=size,
        method="rk2",
        tau_ms=MEMBRANE_MS,
        resistance=1 / LEAK_NS,
        threshold=THRESHOLD_MV,
        floor=0,
        refractory_ms=REFRACTORY_MS,
        synapse="exponential",
        synapse_ms=_time_constant_ms(0.9802),
        rise_ms=_time_constant_ms(0.9231),
    )


def learning_rule(rate: float, presentation_ms: float) -> NormAD:
    tau_ms = _time_constant_ms(0.9048)
    return NormAD(teacher="teacher", rate=rate, tau_ms=tau_ms, batch_ms=presentation_ms)


def describe(weight: Array, step_ms: float, rule: NormAD | None = None) -> Network:
    """`weight` is [hidden neuron, class], in pA."""
    classes = weight.shape[1]
    row, column, kind, cell = np.indices((*HIDDEN_SHAPE, 9)).reshape(4, -1)
    filters = Connection(
        source="pixels",
        target="hidden",
        pre=(row + cell // 3) * SIDE + column + cell % 3,
        post=np.ravel_multi_index((row, column, kind), HIDDEN_SHAPE),
        weight=FILTERS_PA[kind, cell],
    )
    return Network(
        step_ms=step_ms,
        inputs=(Input(name="pixels", size=SIDE * SIDE), Input(name="teacher", size=classes)),
        groups=(_layer("hidden", HIDDEN), _layer("out", classes)),
        connections=(
            filters,
            Connection(source="hidden", target="out", weight=weight, rule=rule),
            Connection(source="out", target="out", weight=LATERAL_PA * (1 - np.eye(classes))),
        ),
    )
