"""A trained model as layers of float neurons, and what a chip with a stock neuron does with it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from attrs import field, frozen

from emu.core.columns import Array
from emu.core.compact import Convolution
from emu.core.layout import Layout
from emu.core.network import Network

# Below this, a relative error is the file's own, from 32-bit floats.
NOISE = 1e-6
MAX_SPIKES_A_STEP = (1 << 16) - 1
# The most steps for which a scale must let a neuron with no leak add up its largest input.
LONGEST_MEMORY = 4096

# What a spike does to the voltage. A neuron "was above" if v > threshold when the step starts.
RESETS = {
    "level": "v goes to v_reset at once",
    "late level": "v goes to v_reset at the start of the next step",
    "hold": "v is held at v_reset throughout the next step",
    "subtract": "the threshold is subtracted at once",
    "late subtract": "the threshold is subtracted in the next step, after the decay",
    "early subtract": "the threshold is subtracted at once, and again if v is still above it",
    "none": "v is not reset",
}


@frozen(kw_only=True, eq=False)
class Dynamics:
    """Every array has a value for each neuron. In a step, with the summed input x:

        u = u * (1 - current_loss) + gain * x
        v = v * (1 - voltage_loss) + u + drift

    Then it fires, or sends v itself if it never does; it resets; and it is held above `floor`.
    """

    current_loss: Array
    voltage_loss: Array
    gain: Array
    drift: Array
    threshold: Array
    reset_level: Array
    start: Array
    fires: bool = True
    fires_at_threshold: bool = False
    max_spikes: int = 1
    reset: str = "level"
    floor: Array | None = None

    @property
    def memory(self) -> Array:
        """How many steps' input the voltage can hold at once."""
        return 1 / np.maximum(self.current_loss * self.voltage_loss, 1 / LONGEST_MEMORY)

    def __str__(self) -> str:
        floor = "" if self.floor is None else f"; v stays at or above {self.floor.min():g}"
        if not self.fires:
            return f"it never fires, and its output is its voltage{floor}"
        often = "once a step at most" if self.max_spikes == 1 else "several times a step"
        test = "at or above" if self.fires_at_threshold else "above"
        return f"it fires {test} its threshold, {often}; {RESETS[self.reset]}{floor}"


class Drive(NamedTuple):
    """Neuron `post` gets `weight` from the sender `pre`, `delay` seconds later."""

    pre: Array
    post: Array
    weight: Array
    delay: Array


class Kernel(NamedTuple):
    """The weights from one sender as a convolution or a matrix, flat, with no delay."""

    source: str
    form: Convolution
    weight: Array

    @property
    def filters(self) -> Array:
        """Each weight's filter, or its row of a matrix."""
        filters = self.form.kernel_shape[0]
        return np.repeat(np.arange(filters), len(self.weight) // filters)

    def fields(self, weight: Array) -> dict[str, Any]:
        """Those of a compact connection with these weights."""
        if self.form.is_matrix:
            return {"matrix": [self.form.targets, self.form.sources], "weight": weight}
        return {"convolution": self.form.to_dict(), "weight": weight}


@frozen(kw_only=True, eq=False)
class FloatLayer:
    """`bias` is added to the input.

    `synapses(keeps)` gives the kernels for which `keeps` is true, and all the rest as a list.
    """

    kind: str
    dynamics: Dynamics
    bias: Array
    sources: tuple[str, ...]
    synapses: Callable[[Callable[[Kernel], bool]], tuple[list[Kernel], Drive]]


@frozen(kw_only=True, eq=False)
class Trained:
    """`senders` are the inputs and then the layers, in the order in which a step crosses them."""

    senders: Layout
    layers: dict[str, FloatLayer]
    tick_seconds: float
    # The largest size of an input's value, where inputs are not plain spikes.
    input_range: float | None = None
    # Of a graph that we exported, whose numbers are the chip's: each layer's rank and lag.
    stated: Mapping[str, Array] | None = None

    @property
    def inputs(self) -> Layout:
        names = (name for name in self.senders.names if name not in self.layers)
        return Layout.of((name, self.senders.size(name)) for name in names)


@frozen(kw_only=True)
class Layer:
    """How a layer came out. `scale` is the chip's v for one unit of NIR's, and `lag` its lateness.

    `errors` has the largest of each kind: of a weight, a bias and a threshold as a share of the
    layer's threshold, of a loss in a tick as a share of that loss, and of a delay in ticks.
    """

    kind: str
    neurons: int
    synapses: int
    lag: int
    scale: float
    errors: dict[str, float]


@frozen(kw_only=True, eq=False)
class Built:
    """A model in a chip's integers. `content` is that of network.json."""

    content: dict[str, Any]
    layers: dict[str, Layer]
    # The value of the spike that stands for an input of 1.
    input_scale: float
    # By layer: the sum of the weights' errors, as a share of the sum of the weights.
    weight_errors: dict[str, float]
    changes: list[str]
    # The changes that may well spoil the result.
    hazards: list[str] = field(factory=list)
    # By layer: the model's voltage where the chip's v is 0, if that is not 0.
    origins: dict[str, Array] = field(factory=dict)


@frozen(kw_only=True, eq=False)
class Classifier:
    """A model that its own tools made for the chip. x is sent as `input_scale` x + `input_offset`.

    `read` says where the last layer has its output: in its "spikes", in the sum of the "changes"
    that they carry, or in the variable of that name. There, `unit` stands for 1.
    """

    network: Network
    lags: dict[str, int]
    shape: tuple[int, ...]
    input_scale: float
    input_offset: float
    read: str
    unit: int
    is_spiking: bool


class Stock(Protocol):
    """What `Chip.stock()` gives: trained models onto the chip's stock neuron, and back."""

    def lacks(self, model: Trained) -> Iterator[tuple[str, str]]:
        """Each layer's name with each thing that it does and the stock neuron cannot."""

    def build(self, model: Trained, tolerated: float) -> Built:
        """The nearest that it comes. Safety from wraps may cost that share of the weights."""

    def gauged(self, network: Network) -> dict[str, Any]:
        """A twin of a built network, whose neurons count their `saturations` and `wraps`."""

    def classifier(self, network: Network, reads_voltage: bool, fires: bool) -> Classifier | None:
        """None unless the chip's own tools trained it. A voltage that is read resets if `fires`."""

    def neurons(self, network: Network, tick: float) -> dict[str, tuple[str, dict[str, Array]]]:
        """Each group as a NIR node's kind and fields. What NIR lacks is refused."""

    def synapses(self, network: Network) -> Iterator[tuple[Any, Array, Array, Array, Array]]:
        """Each connection with its pre, post, weight in the units of `neurons`, and delay."""


def largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0))


def loss_errors(dynamics: Dynamics, one: int) -> dict[str, float]:
    """The largest relative errors, where losses are rounded to whole parts of `one`."""
    losses = {"current loss": dynamics.current_loss, "voltage loss": dynamics.voltage_loss}
    ideal = {name: loss[loss > NOISE] * one for name, loss in losses.items()}
    return {name: largest(np.rint(parts) / parts - 1) for name, parts in ideal.items()}


def whole_delays(seconds: Array, tick: float) -> tuple[Array, float]:
    """In ticks, and the largest rounding error beyond that of 32-bit floats."""
    exact = seconds / tick
    error = largest(np.rint(exact) - exact)
    return np.rint(exact), error * (error > 100 * NOISE)
