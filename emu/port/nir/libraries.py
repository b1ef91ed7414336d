"""What each library means by a NIR node, and what its exporter leaves out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from emu.core.columns import Array
from emu.core.durations import seconds
from emu.core.errors import NetworkError, show, suggest
from emu.netlist.layers import MAX_SPIKES_A_STEP, NOISE, Dynamics
from emu.port.nir.graph import FIRING, NEURONS, Node
from emu.port.nir.operators import Shape, spread
from emu.port.nir.settings import Setting, choice, count, numbers, truth

SNNTORCH_STEP = 1e-4
# Within this of 1, a gain is the 1 from which the exporter computed r in 32-bit floats.
_ROUND_GAIN = 1e-5


@frozen(eq=False)
class Cells:
    """A node of neurons. `step` is the library's dt, and `setting` gives what the file lost."""

    node: Node
    shape: Shape
    step: float
    setting: Callable[[str], Any]
    is_recurrent: bool
    hazards: list[str] = field(factory=list)

    def __getitem__(self, name: str) -> Array:
        name = "tau_mem" if name == "tau" and self.has_current else name
        name = "threshold" if name == "v_threshold" and self.node.kind == "Threshold" else name
        return spread(self.node, name, self.shape, {"v_reset": 0.0, "w_in": 1.0}.get(name))

    @property
    def has_current(self) -> bool:
        return self.node.kind.startswith("Cuba")

    @property
    def leaks(self) -> bool:
        return "L" in self.node.kind

    def each(self, name: str) -> Array:
        """A setting, with a value for each neuron."""
        return spread(Node("", {name: self.setting(name)}), name, self.shape)

    def steps(self, name: str, step: float | None = None) -> Array:
        """A time constant in steps."""
        if (tau := self[name]).min() <= 0:
            raise NetworkError(f"{name} must be above 0, not {tau.min():g}")
        return tau / (step or self.step)

    def euler(self, name: str, step: float | None = None) -> Array:
        """The share that forward Euler loses in a step."""
        if self.steps(name, step).min() < 1 - NOISE:
            self.hazards.append(
                f"{name} is as short as {self[name].min():g} s, and is taken as one tick"
            )
        return np.minimum((step or self.step) / self[name], 1)

    def gain(self, name: str, loss: Array) -> Array:
        """r or w_in times the loss. An infinite one stands with no loss for a gain of 1."""
        if ((is_endless := np.isinf(self[name])) & (loss > 0)).any():
            raise NetworkError(f"{name} may be infinite only where its time constant is")
        if (~is_endless & (loss == 0)).any():
            self.hazards.append(f"a time constant is infinite and {name} is not, so no input acts")
        return np.where(is_endless, 1, self[name] * loss)

    def integrators(self) -> Dynamics:
        """With no leak and a gain of 1, and with NIR's own threshold and reset."""
        zeros, fires = np.zeros(int(np.prod(self.shape))), self.node.kind in FIRING
        level = self["v_reset"] if fires else zeros
        return Dynamics(
            current_loss=zeros + 1,
            voltage_loss=zeros + (self.node.kind == "Threshold"),
            gain=zeros + 1,
            drift=zeros,
            threshold=self["v_threshold"] if fires else zeros,
            reset_level=level,
            start=level,
            fires=fires,
        )

    def leaky(self, voltage_loss: Array, gain: Array, current_loss: Array | None) -> Dynamics:
        plain = self.integrators()
        return evolve(
            plain,
            current_loss=plain.current_loss if current_loss is None else current_loss,
            voltage_loss=voltage_loss,
            gain=gain,
            drift=voltage_loss * self["v_leak"],
        )


def _forward_euler(cells: Cells) -> Dynamics:
    if not cells.leaks:
        return evolve(cells.integrators(), gain=cells["r"])
    voltage = cells.euler("tau_mem" if cells.has_current else "tau")
    if not cells.has_current:
        return cells.leaky(voltage, cells.gain("r", voltage), None)
    current = cells.euler("tau_syn")
    return cells.leaky(voltage, cells.gain("r", voltage) * cells.gain("w_in", current), current)


def _with_round_gain(dynamics: Dynamics) -> Dynamics:
    return evolve(dynamics, gain=np.where(abs(dynamics.gain - 1) < _ROUND_GAIN, 1, dynamics.gain))


def _with_floor(dynamics: Dynamics, cells: Cells) -> Dynamics:
    has_none = cells.setting("min_v_mem") is None
    return dynamics if has_none else evolve(dynamics, floor=cells.each("min_v_mem"))


def _plain(cells: Cells) -> Dynamics:
    dynamics = _with_floor(_forward_euler(cells), cells)
    if not dynamics.fires:
        return dynamics
    if (room := dynamics.threshold - dynamics.reset_level).min() < 0:
        raise NetworkError(f"v_threshold[{room.argmin()}] must not be below v_reset")
    return evolve(dynamics, reset=cells.setting("reset_mechanism").replace("zero", "level"))


def _snntorch(cells: Cells) -> Dynamics:
    def loss(name: str, scale: str) -> tuple[Array, Array]:
        """The library holds a learned decay within 0..1, but exports it as it is."""
        free = cells.step / np.where(cells[name] == 0, np.nan, cells[name])
        if np.isnan(free).any():
            raise NetworkError(f"{name} must not be 0")
        return np.clip(free, 0, 1), cells.gain(scale, free)

    if cells.leaks:
        voltage, gain = loss("tau", "r")
        current, more = loss("tau_syn", "w_in") if cells.has_current else (None, 1)
        dynamics = _with_round_gain(cells.leaky(voltage, gain * more, current))
    else:
        dynamics = _forward_euler(cells)
    if not dynamics.fires:
        return dynamics
    is_late, holds = cells.setting("reset_delay"), cells.has_current or cells.is_recurrent
    resets = {
        "subtract": "late subtract" if is_late else "early subtract",
        "zero": ("hold" if holds else "late level") if is_late else "level",
        "none": "none",
    }
    return evolve(dynamics, reset=resets[cells.setting("reset_mechanism")])


def _spikingjelly(cells: Cells) -> Dynamics:
    dynamics = _forward_euler(cells)
    gain = dynamics.gain * (1 if cells.leaks else cells.step)
    return _with_round_gain(evolve(dynamics, gain=gain, fires_at_threshold=True))


def _norse(cells: Cells) -> Dynamics:
    dynamics = evolve(cells.integrators(), gain=cells["r"])
    if cells.leaks:
        # The exporter multiplies each time constant by its own dt.
        step = cells.step * (cells.setting("cell_dt") or cells.step)
        voltage = cells.euler("tau", step)
        current = cells.euler("tau_syn", step) if cells.has_current else None
        dynamics = cells.leaky(voltage, cells.gain("r", voltage) * cells["w_in"], current)
    dynamics = evolve(dynamics, start=cells["v_leak"] if cells.leaks else 0 * dynamics.start)
    if dynamics.fires and cells.setting("v_reset") is not None:
        dynamics = evolve(dynamics, reset_level=cells.each("v_reset"))
    subtracts = cells.node.kind == "LIF" and cells.setting("reset_method") == "subtract"
    return evolve(dynamics, reset="subtract" if subtracts else "level")


def _sinabs(cells: Cells) -> Dynamics:
    dynamics = evolve(cells.integrators(), gain=cells["r"])
    if cells.leaks:
        loss = -np.expm1(-1 / cells.steps("tau", 1))
        is_normed = cells.setting("norm_input")
        is_normed = dynamics.fires if is_normed is None else is_normed
        dynamics = cells.leaky(loss, cells["r"] * (loss if is_normed else 1), None)
    if cells.has_current or (dynamics.fires and cells.setting("tau_syn") is not None):
        if (tau := cells["tau_syn"] if cells.has_current else cells.each("tau_syn")).min() <= 0:
            raise NetworkError(f"tau_syn must be above 0, not {tau.min():g}")
        kept = np.exp(-1 / tau)
        dynamics = evolve(dynamics, current_loss=1 - kept, gain=dynamics.gain * kept)
    dynamics = _with_floor(dynamics, cells)
    if not dynamics.fires:
        return dynamics
    return evolve(
        dynamics,
        fires_at_threshold=True,
        max_spikes=cells.setting("spike_fn"),
        reset="subtract" if cells.setting("reset_fn") == "MembraneSubtract" else "level",
    )


def _rockpool(cells: Cells) -> Dynamics:
    dynamics = cells.integrators()
    if cells.leaks:
        voltage = -np.expm1(-1 / cells.steps("tau"))
        current = -np.expm1(-1 / cells.steps("tau_syn")) if cells.has_current else None
        # A synapse decays after its input is added, and ExpSynTorch is a synapse.
        synapse = voltage if cells.node.kind == "LI" else 0 * voltage
        dynamics = cells.leaky(voltage, 1 - (synapse if current is None else current), current)
    if not dynamics.fires:
        return dynamics
    return evolve(
        dynamics,
        drift=dynamics.drift + cells.each("bias"),
        fires_at_threshold=True,
        max_spikes=cells.setting("max_spikes_per_dt"),
        reset="subtract",
    )


@frozen(kw_only=True)
class Library:
    """`step` is its usual dt. Unless `step_matters`, the equations keep it, whatever the tick."""

    name: str
    title: str
    equations: Callable[[Cells], Dynamics]
    step: float | None
    step_matters: bool = True
    settings: Mapping[str, Setting] = field(factory=dict)
    # What its exporter drops, and no setting brings back.
    drops: str = ""

    def dynamics(self, cells: Cells) -> Dynamics:
        if cells.node.kind == "Threshold":
            return cells.integrators()
        dynamics = self.equations(cells)
        if dynamics.fires and dynamics.max_spikes > 1 and dynamics.threshold.min() <= 0:
            raise NetworkError(f"v_threshold must be above 0, not {dynamics.threshold.min():g}")
        return dynamics


def _spike_function(given: Any) -> int:
    named = {"MultiSpike": MAX_SPIKES_A_STEP, "SingleSpike": 1}
    is_count = not isinstance(given, str) or given.isdecimal()
    return count(given) if is_count else named[choice(*named)(given)]


_FIRING = tuple(kind for kind in FIRING if kind != "Threshold")
_STATEFUL = tuple(kind for kind in NEURONS if kind != "Threshold")
_LEAKY = tuple(kind for kind in NEURONS if "L" in kind)
_RESET = choice("subtract", "zero", "none")
_FLOOR = Setting(numbers, None, _STATEFUL, "none (from_model sets -1)")

PLAIN = Library(
    name="nir",
    title="NIR",
    equations=_plain,
    step=None,
    settings={
        "reset_mechanism": Setting(_RESET, "zero", _FIRING, None),
        "min_v_mem": evolve(_FLOOR, assumed=None),
    },
)
_ALL = (
    Library(
        name="snntorch",
        title="snnTorch",
        equations=_snntorch,
        step=SNNTORCH_STEP,
        step_matters=False,
        settings={
            "reset_mechanism": Setting(_RESET, "subtract", _FIRING, "subtract"),
            "reset_delay": Setting(truth, True, _FIRING, "true"),
        },
    ),
    Library(name="spikingjelly", title="SpikingJelly", equations=_spikingjelly, step=1e-4),
    Library(
        name="norse",
        title="Norse",
        equations=_norse,
        step=1e-3,
        settings={
            "v_reset": Setting(numbers, None, _FIRING, "0"),
            "reset_method": Setting(choice("value", "subtract"), "value", ("LIF",), "value"),
            "cell_dt": Setting(
                lambda given: float(seconds(given)), None, _LEAKY, "the dt of the export"
            ),
        },
    ),
    Library(
        name="sinabs",
        title="Sinabs",
        equations=_sinabs,
        step=1e-3,
        step_matters=False,
        settings={
            "min_v_mem": _FLOOR,
            "spike_fn": Setting(_spike_function, MAX_SPIKES_A_STEP, _FIRING, "MultiSpike"),
            "reset_fn": Setting(
                choice("MembraneSubtract", "MembraneReset"),
                "MembraneSubtract",
                _FIRING,
                "MembraneSubtract",
            ),
            "norm_input": Setting(truth, None, _LEAKY, "true for LIF and false for ExpLeak"),
            "tau_syn": Setting(numbers, None, ("IF", "LIF"), "none"),
        },
    ),
    Library(
        name="rockpool",
        title="Rockpool",
        equations=_rockpool,
        step=1e-3,
        settings={
            "bias": Setting(numbers, 0.0, _FIRING, "0 (it is trained by default)"),
            "max_spikes_per_dt": Setting(count, MAX_SPIKES_A_STEP, _FIRING, "no limit"),
        },
        drops="recurrent weights",
    ),
    PLAIN,
)
LIBRARIES = {each.name: each for each in _ALL}


def library_named(name: object) -> Library:
    if (key := str(name).lower()) not in LIBRARIES:
        raise NetworkError(f"library cannot be {show(name)}; {suggest(key, LIBRARIES)}")
    return LIBRARIES[key]
