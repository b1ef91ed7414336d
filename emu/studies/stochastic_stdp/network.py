"""She's network: regular pulse trains, one layer of LIF neurons, and subtractive inhibition."""

from typing import Any

from attrs import frozen

from emu.core.columns import Array
from emu.floats import Connection, Group, Network, SoftBoundSTDP
from emu.studies.settings import option
from emu.studies.stochastic_stdp.presets import FORMATS, MODES, PRESETS, Preset

ROUNDINGS = ("truncate", "nearest", "stochastic")
VOTES = ("hard", "soft")
PRESET_HELP = "Our constants, ours with the thesis's timed chances, or the thesis's."

# dv/dt = a + b v + c I, of which the author's code takes 0.04 in each step of 1 ms.
_A, _B, _C, _EULER_FACTOR = -6.77, -0.0989, 0.314, 0.04
THRESHOLD, RESET, _INITIAL = -60.2, -74.7, -70.0
_MOST_BITS_WITH_FIXED_STEP = 8


@frozen(kw_only=True)
class Settings:
    preset: str = option("tuned", PRESET_HELP, choices=tuple(PRESETS))
    neurons: int = option(1000, "Neurons.", low=1, high=10_000)
    rule: str = option("stochastic", "The kind of STDP.", choices=("stochastic", "deterministic"))
    precision: str = option("float", "The weights' format.", choices=("float", *FORMATS))
    rounding: str = option("stochastic", "For fixed-point weights.", choices=ROUNDINGS)
    mode: str = option("slow", "1-22 Hz for 500 ms, or 5-78 Hz for 100 ms.", choices=tuple(MODES))
    label_images: int = option(10_000, "Training images that label the neurons.", low=1)
    vote: str = option(
        "hard", "A spike counts for one class, or for each by its odds.", choices=VOTES
    )
    highest_hz: float | None = option(
        None, "A white pixel's rate. Default: the mode's.", kind=float, low=5, high=1000
    )

    @property
    def constants(self) -> Preset:
        return PRESETS[self.preset][self.mode]


def rule_of(settings: Settings) -> SoftBoundSTDP:
    preset = settings.constants
    fields: dict[str, Any] = {
        "window_ms": preset.pulse_ms,
        "potentiation": preset.potentiation,
        "depression": preset.depression,
    }
    if settings.precision != "float":
        bits, fraction_bits = FORMATS[settings.precision]
        resolution = 2.0**-fraction_bits
        fields |= {"rounding": settings.rounding, "resolution": resolution}
        fields["maximum"] = min(1.0, (2**bits - 1) * resolution)
        if bits <= _MOST_BITS_WITH_FIXED_STEP:
            fields |= {"potentiation": 2.0**-bits, "depression": 2.0**-bits, "softness": 0}
            if settings.rule == "deterministic":
                fields["window_ms"] = preset.deterministic_window_ms
    if settings.rule == "stochastic":
        fields |= preset.chances[settings.precision]._asdict()
    return SoftBoundSTDP(**fields)


def describe(settings: Settings, weights: Array, thresholds: Any, *, learning: bool) -> Network:
    preset = settings.constants
    neurons = Group(
        name="neurons",
        size=settings.neurons,
        method="euler",
        tau_ms=-1 / (_B * _EULER_FACTOR),
        rest=-_A / _B,
        resistance=-_C / _B * (preset.gain if learning else preset.recall_gain),
        threshold=thresholds,
        reset=RESET,
        initial=RESET if preset.is_cleared else _INITIAL,
        synapse="pulse",
        synapse_ms=preset.pulse_ms,
        inhibition="once",
        inhibition_step=preset.inhibition if learning else preset.recall_inhibition,
        inhibition_ms=preset.inhibition_ms,
        single_winner=preset.single_winner,
    )
    rule = rule_of(settings) if learning else None
    return Network(
        groups=(Group(name="pixels", size=len(weights), model="regular"), neurons),
        connections=(Connection(source="pixels", target="neurons", weight=weights, rule=rule),),
    )
