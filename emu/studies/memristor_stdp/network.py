"""The Lund report's network: Poisson pixels, memristor synapses, and one layer of LIF neurons."""

from typing import Any

from attrs import frozen

from emu.core.columns import Array
from emu.floats import Connection, Group, Network, WindowSTDP
from emu.studies.settings import option

STEP_MS = 0.1
ADAPTATION_MS = 40

_INHIBITIONS: dict[str, dict[str, Any]] = {
    "wta": {"inhibition": "reset"},
    "soft": {"inhibition": "each", "inhibition_step": 1.0},
    "none": {},
}
# The report's equations 7 and 8 give both directions the full learning rate.
_RULES = {
    "linear": WindowSTDP(),
    "nonlinear": WindowSTDP(response="nonlinear", depression=0.01),
    "printed": WindowSTDP(response="nonlinear-inverted", depression=0.01),
}


@frozen(kw_only=True)
class Settings:
    neurons: int = option(196, "Output neurons.", low=1, high=10_000)
    inhibition: str = option("wta", "Lateral inhibition.", choices=tuple(_INHIBITIONS))
    adaptive: bool = option(True, "Each spike raises the threshold by 10 mV for a time.")
    variation: bool = option(False, "Thresholds differ between devices, from 40 to 50 mV.")
    update: str = option(
        "linear",
        "The memristor's response; printed is nonlinear with the sign of the report's equation 8.",
        choices=tuple(_RULES),
    )
    tau: float = option(20.0, "The membrane's time constant in ms.", low=1, high=100)
    label_images: int = option(1000, "Training images that label the neurons.", low=1)


def describe(settings: Settings, weights: Array, thresholds: Array, *, learning: bool) -> Network:
    adaptation: dict[str, Any] = {"adaptation_step": 10, "adaptation_ms": ADAPTATION_MS}
    neurons = Group(
        name="neurons",
        size=settings.neurons,
        tau_ms=settings.tau,
        threshold=thresholds,
        **_INHIBITIONS[settings.inhibition],
        **(adaptation if learning and settings.adaptive else {}),
    )
    rule = _RULES[settings.update] if learning else None
    return Network(
        step_ms=STEP_MS,
        groups=(Group(name="pixels", size=len(weights), model="poisson"), neurons),
        connections=(Connection(source="pixels", target="neurons", weight=weights, rule=rule),),
    )
