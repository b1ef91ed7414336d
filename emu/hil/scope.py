"""What generated cases may hold: each chip's optional features, and limits on sizes."""

from collections.abc import Iterable
from typing import NamedTuple

from attrs import field, frozen

from emu.core import columns
from emu.core.errors import EmuError, show, suggest
from emu.loihi.network import PROFILES

RANDOMNESS = "randomness"
# The state that a neuron has on every device of its chip; the rest is how our engines keep count.
NEURON_STATE = ("potential", "u", "v")


class Feature(NamedTuple):
    grade: str
    rule: str
    # Off where the arithmetic is our guess, which a right device may fairly do otherwise.
    default: bool = True


_HOST = {
    "resets": Feature("C", "a reset clears state and spikes in flight"),
    "writes": Feature("C", "the host writes state between ticks", False),
    "parameter_writes": Feature("C", "the host writes weights and thresholds", False),
}
_TRUENORTH = {
    "leak": Feature("V", "the leak is added after the input"),
    "leak_reversal": Feature("P", "a reversed leak follows the sign of V and stops at 0"),
    "linear_reset": Feature("V", "a linear reset subtracts the threshold"),
    "saturate_reset": Feature("V", "a saturating reset caps V at the threshold"),
    "no_reset": Feature("P", "reset mode none leaves V alone"),
    "reset_potential": Feature("P", "a normal reset gives R, or -R below the floor"),
    "negative_threshold": Feature("P", "V below -beta takes the negative reset"),
    "negative_saturate": Feature("V", "kappa holds V at -beta"),
    "inclusive_floor": Feature("P", "RANC's variant resets at -beta too"),
    "initial_potential": Feature("P", "V starts at a given value"),
    "recurrence": Feature("V", "a spike makes its target axon active"),
    "delays": Feature("P", "delays of up to 15 ticks"),
    "high_axons": Feature("V", "axons beyond the first 16"),
    "large_values": Feature("P", "potentials and thresholds beyond 15 bits"),
    "repeated_inputs": Feature("P", "a repeated input row is one spike"),
    "wide_values": Feature("C", "parameters beyond the chip's ranges", False),
    RANDOMNESS: Feature("C", "stochastic synapses, leaks and thresholds", False),
}
_LOIHI = {
    "current_decay": Feature("H", "u decays, rounded toward zero"),
    "voltage_decay": Feature("H", "v decays, rounded toward zero"),
    "bias": Feature("P", "the bias is added to v"),
    "refractory": Feature("P", "v is held at 0 while u goes on"),
    "voltage_limits": Feature("P", "v is clamped before the comparison"),
    "sign_modes": Feature("P", "excitatory and inhibitory weights keep all 8 bits"),
    "weight_bits": Feature("P", "a mantissa is cut to its bits"),
    "weight_exponent": Feature("P", "a weight is scaled, rounded down"),
    "recurrence": Feature("H", "a spike arrives in the next tick"),
    "delays": Feature("P", "delays of up to 62 ticks, or 63 in lava"),
    "large_values": Feature("H", "sums large enough to wrap q or u"),
    "repeated_synapses": Feature("C", "a synapse that is listed twice adds twice"),
    "graded": Feature("V", "a graded spike multiplies its weights (lava)"),
    "learning": Feature("P", "rules for dw at epoch 1; in lava, all rules"),
    "learning_extras": Feature("C", "loihi1 epochs, dd, dt, reward and plastic delays", False),
    "trees": Feature("C", "multi-compartment neurons", False),
    "repeated_inputs": Feature("C", "repeated input rows are one spike", False),
    "wide_values": Feature("C", "more input than lava's one correction of u undoes", False),
    RANDOMNESS: Feature("C", "noise, and random rounding of traces and weights", False),
}
_RISP = {
    "other_comparison": Feature("H", "threshold_inclusive false fires on > only"),
    "every_tick": Feature("H", "the threshold is tested with no arrival too"),
    "floor": Feature("H", "the floor applies after the test"),
    "low_thresholds": Feature("V", "thresholds of 0 and below need an arrival"),
    "leak_all": Feature("H", "the potential is lost at the end of the tick"),
    "fire_like_ravens": Feature("H", "a spike is reported and reset a tick late"),
    "recurrence": Feature("H", "a spike arrives after its synapse's delay"),
    "delays": Feature("H", "delays beyond the least"),
    "input_values": Feature("H", "an input's value multiplies its weights"),
    "input_synapses": Feature("C", "inputs with weights, delays and fan-out"),
    "repeated_inputs": Feature("V", "repeated input rows add"),
    "repeated_synapses": Feature("C", "a synapse that is listed twice adds twice"),
    "large_values": Feature("V", "sums are exact beyond 16 and 32 bits"),
}
_DANNA2 = {
    "other_comparison": Feature("C", "threshold_inclusive true fires on >="),
    "every_tick": Feature("C", "the threshold is tested with no arrival too"),
    "floor": Feature("C", "the floor applies after the test"),
    "low_thresholds": Feature("P", "thresholds of 0 and below need an arrival"),
    "leak": Feature("C", "the leak moves v toward 0 and stops there"),
    "refractory": Feature("C", "a refractory neuron discards its arrivals"),
    "recurrence": Feature("P", "a spike arrives a tick after its delay"),
    "delays": Feature("P", "delays beyond the least"),
    "input_values": Feature("C", "an input's value multiplies its weights"),
    "input_synapses": Feature("C", "inputs with weights, delays and fan-out"),
    "repeated_inputs": Feature("C", "repeated input rows add"),
    "repeated_synapses": Feature("C", "a synapse that is listed twice adds twice"),
    "large_values": Feature("C", "sums are exact beyond 16 and 32 bits"),
}
FEATURES = {
    "truenorth": _TRUENORTH | _HOST,
    "loihi": _LOIHI | _HOST,
    "danna2": _DANNA2 | _HOST,
    "risp": _RISP | _HOST,
}
_EDGES = {
    "threshold": "a potential ends one step short of firing",
    "saturation": "a potential is held at a limit",
    "collision": "two spikes arrive at one place in one tick",
    "longest_delay": "a spike arrives after the longest delay",
    "reset_after_reset": "a reset follows a reset at once",
}
# What may happen in a case with any features. The grades are in the order of _EDGES.
EDGES = {
    chip: {
        name: Feature(grade, rule)
        for (name, rule), grade in zip(_EDGES.items(), grades, strict=True)
    }
    for chip, grades in (
        ("truenorth", "VPPPC"),
        ("loihi", "HPHPC"),
        ("danna2", "PCCCC"),
        ("risp", "HHHVC"),
    )
}
# What the generators keep to where the user sets no limit.
USUAL_LIMITS = {"neurons": 16, "groups": 3, "inputs": 6, "axons": 256, "delay": 70, "ticks": 160}


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    texts = (given,) if isinstance(given, str) else given
    return tuple(name.strip() for each in texts for name in each.split(","))


@frozen(kw_only=True)
class Scope:
    """The options of `strategies.cases` and of `conform`, checked."""

    chip: str
    profile: str | None = None
    enable: tuple[str, ...] = field(default=(), converter=_names)
    disable: tuple[str, ...] = field(default=(), converter=_names)
    require: tuple[str, ...] = field(default=(), converter=_names)
    max_neurons: int | None = None
    max_groups: int | None = None
    max_inputs: int | None = None
    max_axons: int | None = None
    max_delay: int | None = None
    max_ticks: int | None = None

    def __attrs_post_init__(self) -> None:
        if self.chip not in FEATURES:
            raise EmuError(f"there is no chip {show(self.chip)}; {suggest(self.chip, FEATURES)}")
        if self.profile is not None and (self.chip != "loihi" or self.profile not in PROFILES):
            raise EmuError(
                f"{self.chip} has no profile {show(self.profile)}; loihi has loihi1 and lava"
            )
        known = FEATURES[self.chip]
        for name in (*(n for n in self.enable if n != "all"), *self.disable, *self.require):
            if name not in known:
                hint = suggest(name, known, most=len(known))
                raise EmuError(f"{self.chip} has no feature {show(name)}; {hint}")
        if both := set(self.disable) & {*self.enable, *self.require}:
            raise EmuError(f"the feature {min(both)} cannot be both on and off")
        for size in USUAL_LIMITS:
            least = int(size != "delay" or self.chip in ("truenorth", "risp"))
            most = 256 if size == "axons" else 1 << 16
            columns.integer(f"max_{size}", self.limit(size), least, most, EmuError)

    @property
    def features(self) -> tuple[str, ...]:
        """Those that a case may use."""
        asked = {*self.enable, *self.require}
        return tuple(
            name
            for name, feature in FEATURES[self.chip].items()
            if (feature.default or name in asked or "all" in asked) and name not in self.disable
        )

    def limit(self, size: str) -> int:
        given = getattr(self, f"max_{size}")
        return USUAL_LIMITS[size] if given is None else given
