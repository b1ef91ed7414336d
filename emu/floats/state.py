"""The arrays of a float network, and the codes in them.

The inputs and then the groups are the populations. Each has a run of cells, padded to whole strips.
Connections are links, ordered by their target. Ticks are floats here, which hold them exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array

LIF, INTEGRATOR, POISSON, REGULAR, INPUT = range(5)
DELTA, EXPONENTIAL, PULSE = range(3)
NO_INHIBITION, EACH, ONCE, RESET = range(4)
FIXED, TIMING, NORMAD = range(3)

# The CPU loop plans the sources' spikes this many ticks ahead.
CALENDAR_TICKS = 128
WORD_BITS = 64


def _record(integers: str, floats: str) -> Any:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype((np.record, fields), align=True)


# No field may be called `size`: without the compiler that is the record's own attribute.
POPULATION = _record(
    "model first length padded address stream first_link stop_link first_word synapse rises "
    "pulse_ticks first_pulse adapts excitable switch inhibition single_winner may_sleep "
    "refractory has_floor noisy driven",
    "decay gain rest resistance reset floor noise adaptation_step adaptation_decay "
    "synaptic_decay rising_decay inhibition_step deaf up down tick_seconds",
)
LINK = _record(
    "source target dense first_weight first_row first_post rule switch stream change teacher "
    "first_trace first_pending batch",
    "after_post rate eligibility_decay",
)


class State(NamedTuple):
    populations: Array
    links: Array
    learning: Array  # By the `switch` of a population or link.
    # By population.
    spikes: Array  # How many it had in the last tick that it ran.
    latest: Array  # The last tick in which any of it fired.
    # By cell.
    fired: Array  # From a population's first cell on: the `spikes` indices that fired, ascending.
    arrived: Array  # The weights that this tick brings. Zero between ticks.
    v: Array
    synaptic: Array
    rising: Array
    adaptation: Array
    jitter: Array  # The threshold's random part; negative until it is drawn.
    threshold: Array
    current: Array
    excitability: Array
    rate: Array
    spacing: Array  # A source's period, or the scale of its random intervals, in ticks.
    due: Array  # A source's next spike; in the past until it is planned.
    phase: Array  # When a regular source's last spike was due, with the fraction of a tick.
    last_spike: Array
    previous_spike: Array
    pulses: Array  # [tick modulo a pulse's length][neuron]: what arrived then.
    # By link.
    weight: Array  # Dense: [source][padded target]. Listed: by source, then target.
    row_start: Array
    post: Array
    pending: Array  # NormAD's summed changes, laid out like the weights.
    slow_trace: Array
    fast_trace: Array
    eligibility: Array
    norm: Array
    # Which work the CPU loop can skip; no result depends on them.
    awake: Array  # By strip of cells.
    stirred: Array  # By strip of traces.
    calendar: Array  # [tick][word]: a bit for each source that is due.
