"""The constants of the thesis and its author's code, and those that we tuned."""

from collections.abc import Mapping
from typing import NamedTuple

from attrs import evolve, frozen

# (bits, of which after the point)
FORMATS = {"q1.15": (16, 15), "q1.7": (8, 7), "q0.4": (4, 4), "q0.2": (2, 2)}
# (lowest Hz, highest Hz, ticks an image)
MODES = {"slow": (1, 22, 500), "fast": (5, 78, 100)}


class Chances(NamedTuple):
    potentiation_chance: float
    potentiation_tau_ms: float
    depression_chance: float
    depression_tau_ms: float


@frozen(kw_only=True)
class Preset:
    pulse_ms: int
    # Rates differ by up to this share between pixels, or all black ones would pulse together.
    detuning: float
    # Factors on the current, and the inhibition in mV: while learning, and afterwards.
    gain: float
    recall_gain: float
    inhibition: float
    recall_inhibition: float
    inhibition_ms: int
    single_winner: bool
    # Whether v starts each image at its reset value.
    is_cleared: bool
    # The mV by which an image raises the thresholds of those that fire, at the cost of all.
    homeostasis: float
    first: tuple[float, float]
    potentiation: float
    depression: float
    # With equal steps and no chances, ink must be within the window more often than not.
    deterministic_window_ms: int
    chances: Mapping[str, Chances]


# Table 4.1. It has no column for floats, which take that of 16 bits.
_THESIS = Preset(
    pulse_ms=25,
    detuning=0,
    gain=1,
    recall_gain=1,
    inhibition=7,
    recall_inhibition=7,
    inhibition_ms=10,
    single_winner=False,
    is_cleared=False,
    homeostasis=0,
    first=(0.2, 0.7),
    potentiation=0.01,
    depression=0.005,
    deterministic_window_ms=25,
    chances={
        "float": Chances(0.9, 30, 0.9, 10),
        "q1.15": Chances(0.9, 30, 0.9, 10),
        "q1.7": Chances(0.5, 30, 0.5, 10),
        "q0.4": Chances(0.3, 30, 0.3, 10),
        "q0.2": Chances(0.2, 20, 0.2, 10),
    },
)
_THESIS_FAST = evolve(_THESIS, chances=dict.fromkeys(_THESIS.chances, Chances(0.3, 80, 0.2, 5)))

_TUNED = Preset(
    pulse_ms=25,
    detuning=0.1,
    gain=1.5,
    recall_gain=2,
    inhibition=14.5,
    recall_inhibition=11,
    inhibition_ms=0,
    single_winner=True,
    is_cleared=True,
    homeostasis=0.02,
    first=(0.4, 0.5),
    potentiation=0.07,
    depression=0.05,
    deterministic_window_ms=70,
    chances={
        "float": Chances(0.5, 0, 0.5, 0),
        "q1.15": Chances(0.5, 0, 0.5, 0),
        "q1.7": Chances(1, 0, 0.3, 0),
        "q0.4": Chances(0.25, 0, 0.07, 0),
        "q0.2": Chances(0.08, 0, 0.016, 0),
    },
)
_TUNED_FAST = evolve(_TUNED, pulse_ms=10, gain=4, recall_gain=6, deterministic_window_ms=22)

# The thesis's chances, which depend on the spikes' ages. A pixel that is on is then potentiated
# in 6 of 10 cases, and one that is off is nearly always depressed. The steps make up for that.
_TIMED = evolve(_TUNED, potentiation=0.057, depression=0.025, chances=_THESIS.chances)
_TIMED_FAST = evolve(_TUNED_FAST, potentiation=0.12, depression=0.027, chances=_THESIS_FAST.chances)

PRESETS = {
    "tuned": {"slow": _TUNED, "fast": _TUNED_FAST},
    "timed": {"slow": _TIMED, "fast": _TIMED_FAST},
    "thesis": {"slow": _THESIS, "fast": _THESIS_FAST},
}
