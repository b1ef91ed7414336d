"""A trained model's layers as Loihi's stock compartments."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import NetworkError, at, show
from emu.core.layout import Layout
from emu.loihi.network import DECAY_ONE, MAX_DELAY_TICKS
from emu.loihi.port import STEP, exact_mantissas, signed_connections
from emu.loihi.rounding import Floats, rounded
from emu.netlist.assembly import free_name
from emu.netlist.layers import RESETS, Built, Drive, Dynamics, Kernel, Layer, Trained, whole_delays

_LONGEST_DELAY = MAX_DELAY_TICKS["loihi1"]
_AN_INPUT = np.array([-1, 0])
# An input's value gets this many bits, which the least weight exponent takes out again.
_INPUT_BITS = 8
_WORST_LOSS_ERROR = 0.25
# A kernel is split by sign and exponent, and its zeros are synapses, so a list is the cheaper form
# until it is too long to hold.
_MOST_LISTED = 1 << 22


def lacks(model: Trained) -> Iterator[tuple[str, str]]:
    for name, layer in model.layers.items():
        own = layer.dynamics
        resets = ("level", "late level", *["hold"] * (model.input_range is None))
        found = {
            "its input is analogue, which needs Loihi 2 and is cut to 8 bits": (
                model.input_range is not None and not set(layer.sources) <= model.layers.keys()
            ),
            "its output is its voltage, which is not sent and has 24 bits": not own.fires,
            "it fires several times a step": own.fires and own.max_spikes > 1,
            f"after a spike, {RESETS[own.reset]}": own.fires and own.reset not in resets,
            "its voltage has a lower bound": own.floor is not None,
            "its voltage does not start at v_reset": (own.start != own.reset_level).any(),
            "its threshold is below v_reset": own.fires and (own.threshold < own.reset_level).any(),
        }
        yield from ((name, lack) for lack, is_so in found.items() if is_so)


class Build:
    """`tolerated` is as for `rounded`."""

    def __init__(self, model: Trained, tolerated: float) -> None:
        self.model, self.senders, self.inputs = model, model.senders, model.inputs
        self.tolerated, self.is_graded = tolerated, model.input_range is not None
        spare_bits = math.floor(_INPUT_BITS - math.log2(model.input_range or 1 << _INPUT_BITS))
        self.input_bits = min(max(spare_bits, 0), _INPUT_BITS)
        self.bias_group = free_name("bias", self.senders)
        sizes = [(name, self.senders.size(name)) for name in model.layers]
        self.groups = Layout.of([*sizes, (self.bias_group, 1)])
        # By a sender's place; the last is the bias neuron's, which fires from tick 0.
        self.lags = np.zeros(len(self.senders.names) + 1, np.int64)
        self.connections: list[dict[str, Any]] = []
        self.built = Built(
            content={"chip": "loihi", "profile": "lava" if self.is_graded else "loihi1"},
            layers={},
            input_scale=1 << self.input_bits,
            weight_errors={},
            changes=list(self._general_changes()),
        )

    def finished(self) -> Built:
        groups = []
        for name in self.model.layers:
            changes, hazards = list[str](), list[str]()
            with at(f"node {show(name)}"):
                groups.append(self._layer(name, changes, hazards))
            self.built.changes.extend(f"layer {show(name)}: {each}" for each in changes)
            self.built.hazards.extend(f"layer {show(name)}: {each}" for each in hazards)
        if any(each["source"] == self.bias_group for each in self.connections):
            groups.append(
                {"name": self.bias_group, "size": 1, "threshold_mantissa": 0, "bias_mantissa": 1}
            )
        self.built.content.update(groups=groups, connections=self.connections)
        return self.built

    def _general_changes(self) -> Iterator[str]:
        yield "decay rounds toward 0"
        if not self.is_graded:
            yield "an input is a spike or none: its value is not carried, and repeats are one spike"
        if self.model.stated is None:
            yield "each layer takes a tick: NIR's step t is tick t + lag, so run that much longer"
            yield "a neuron fires above its threshold, once a tick at most, and resets to v_reset"
            yield "the voltage saturates at 2^23 over the layer's scale, on either side of v_reset"

    def _layer(self, name: str, changes: list[str], hazards: list[str]) -> dict[str, Any]:
        layer, is_ours = self.model.layers[name], self.model.stated is not None
        dynamics, bias = layer.dynamics, layer.bias
        kernels, drive = layer.synapses(partial(self._keeps, dynamics))
        for source in (each for each in layer.sources if each in self.model.layers):
            if not self.model.layers[source].dynamics.fires:
                raise NetworkError(f"it takes the voltage of {show(source)}, which is not sent")
        if bias.any() and (dynamics.current_loss < 1).any():
            drive, bias = _with_bias_synapses(drive, bias, self.senders.total), 0 * bias
            changes.append(
                f"its bias must pass the current, "
                f"so the group {show(self.bias_group)} sends it in every tick"
            )
        if (level := dynamics.reset_level).any():
            changes.append("the voltage starts at v_reset, and Loihi's v counts from there")
        listed = len(drive.pre)
        drive = _joined(drive, *map(self._taps, kernels))
        delay, delay_error = self._delays(name, drive, changes)
        floats = Floats(
            dynamics,
            threshold=np.maximum(dynamics.threshold - level, 0) * dynamics.fires,
            bias=dynamics.drift - dynamics.voltage_loss * level + dynamics.gain * bias,
            post=drive.post,
            weight=drive.weight * dynamics.gain[drive.post],
            most=np.where(drive.pre < self.inputs.total, self.model.input_range or 1, 1),
        )
        if not (np.isfinite(floats.weight).all() and np.isfinite(floats.bias).all()):
            raise NetworkError("its weights times its gain are too large for a float")
        made = rounded(floats, in_steps=is_ours, tolerated=self.tolerated)
        fields = self._in_profile(made.fields, dynamics.fires and dynamics.reset == "hold")
        parts = {exponent: each[:listed] for exponent, each in made.mantissas.items()}
        synapses = self._connect(
            name, drive.pre[:listed], drive.post[:listed], parts, delay[:listed]
        )
        for kernel in kernels:
            own = slice(listed, listed := listed + int(np.count_nonzero(kernel.weight)))
            parts = {exponent: each[own] for exponent, each in made.mantissas.items()}
            synapses += self._share(name, kernel, parts, int(delay[own.start]))
        lag, fullness = int(self.lags[self.senders.place(name)]), floats.fullness(made.held)
        if lag and not is_ours and fields["bias_mantissa"].any():
            synapses += self._start_bias(name, fields, lag, changes, hazards)
        if lost := np.count_nonzero((made.held == 0) & (floats.weight != 0)):
            changes.append(f"{lost:,} of its {len(delay):,} weights round to 0, and are left out")
        if fullness > 1:
            (changes if is_ours else hazards).append(
                f"its input or current may wrap if it nears {1 / fullness:.1%} of the most "
                "possible, and inhibition can then make it fire"
            )
        hazards.extend(
            f"rounding to 12 bits changes its {what} by {error:.0%}"
            for what, error in made.errors.items()
            if what.endswith("loss") and error > _WORST_LOSS_ERROR
        )
        self.built.weight_errors[name], self.built.origins[name] = made.lost, level
        self.built.layers[name] = Layer(
            kind=layer.kind,
            neurons=len(bias),
            synapses=synapses,
            lag=lag,
            scale=made.steps * STEP,
            errors=made.errors | {"delay": delay_error},
        )
        return {"name": name, "size": len(bias)} | fields

    def _keeps(self, dynamics: Dynamics, kernel: Kernel) -> bool:
        """A large convolution stays compact if each filter's neurons are alike.

        Under `lava` its weights could not have the exponents that they need.
        """
        form, fields = kernel.form, (dynamics.gain, dynamics.current_loss, dynamics.voltage_loss)
        if self.is_graded or form.is_matrix or form.synapse_count <= _MOST_LISTED:
            return False
        is_alike = not np.ptp(np.reshape(fields, (len(fields), form.kernel_shape[0], -1)), 2).any()
        return is_alike and bool(kernel.weight.any())

    def _taps(self, kernel: Kernel) -> Drive:
        """The first neuron of each filter stands for them all."""
        kept, pixels = kernel.weight != 0, math.prod(kernel.form.output_shape[1:])
        post = kernel.filters[kept] * pixels
        pre = np.full(len(post), self.senders.start(kernel.source))
        return Drive(pre, post, kernel.weight[kept], np.zeros(len(post)))

    def _share(self, name: str, kernel: Kernel, mantissas: dict[int, Array], delay: int) -> int:
        """A kernel for each sign and exponent. Returns the number of synapses."""
        ends = {"source": kernel.source, "target": name, "delay": delay}
        for mode, sign in (("excitatory", 1), ("inhibitory", -1)):
            for exponent, mantissa in mantissas.items():
                weight = np.zeros(len(kernel.weight), np.int64)
                weight[kernel.weight != 0] = mantissa * (np.sign(mantissa) == sign)
                form = {"sign_mode": mode, "weight_exponent": exponent}
                self.connections += [ends | form | kernel.fields(weight)] if weight.any() else []
        return kernel.form.synapse_count

    def _in_profile(self, fields: dict[str, Any], holds: bool) -> dict[str, Any]:
        if not self.is_graded:
            return fields | {"refractory": 1 + holds}
        return fields | {
            "current_decay": np.maximum(fields["current_decay"], 1),
            "voltage_decay": np.minimum(fields["voltage_decay"], DECAY_ONE - 1),
        }

    def _connect(
        self, name: str, pre: Array, post: Array, mantissas: dict[int, Array], delay: Array
    ) -> int:
        """Returns the number of synapses."""
        lines = self.inputs.total
        pre, post = np.where(pre < lines, -1 - pre, pre - lines), self.groups.start(name) + post
        made = list(signed_connections(self.inputs, self.groups, pre, post, mantissas, delay))
        for each in made:
            if self.is_graded and each["source"] in self.inputs:
                each.update(graded=True, weight_exponent=each["weight_exponent"] - self.input_bits)
        self.connections += made
        return sum(len(each["pre"]) for each in made)

    def _start_bias(
        self, name: str, fields: dict[str, Any], lag: int, changes: list[str], hazards: list[str]
    ) -> int:
        """Loihi's bias acts from tick 0. Add synapses that cancel it until the input arrives."""
        if lag >= _LONGEST_DELAY:
            hazards.append(f"its bias acts from tick 0, and its input only from tick {lag}")
            return 0
        changes.append(f"the group {show(self.bias_group)} cancels its bias before tick {lag}")
        bias = fields["bias_mantissa"] * 2 ** fields["bias_exponent"] / STEP
        # No spike arrives in tick 0, so a bias that would fire there must be sent instead.
        own = bias * (bias <= fields["threshold_mantissa"])
        fields["bias_mantissa"] = fields["bias_mantissa"] * (own != 0)
        # The current that each tick from 0 needs, and the input that gives it.
        current = np.where(np.arange(lag + 2)[:, None] < lag, -own, bias - own)
        current[0], current[1] = 0, current[1] - own * (1 - fields["voltage_decay"] / DECAY_ONE)
        arriving = np.rint(current[1:] - current[:-1] * (1 - fields["current_decay"] / DECAY_ONE))
        # The bias neuron fires in every tick, so a synapse changes all input from its delay on.
        change = np.diff(arriving, axis=0, prepend=0).astype(np.int64)
        delay, post = np.nonzero(change)
        pre = np.full(len(post), self.senders.total)
        return self._connect(name, pre, post, exact_mantissas(change[delay, post]), delay)

    def _delays(self, name: str, drive: Drive, changes: list[str]) -> tuple[Array, float]:
        """Each synapse's delay, and the largest rounding error. Also sets the layer's lag.

        NIR crosses all layers in one step, and Loihi one in each tick. So a path that skips layers
        is held back, to meet the others as it did.
        """
        senders, stated = self.senders, self.model.stated
        place, sender = senders.place(name), senders.split(drive.pre)[0]
        delay, error = whole_delays(drive.delay, self.model.tick_seconds)
        is_bias = drive.pre == senders.total
        if stated is not None:
            ranks, lags = np.array([stated.get(each, _AN_INPUT) for each in (*senders.names, "")]).T
            self.lags[place] = lags[place]
            delay += lags[place] - lags[sender] - (ranks[sender] < ranks[place])
        else:
            forward = (sender < place) | is_bias
            self.lags[place] = self.lags[sender[forward]].max(initial=-1) + 1
            delay += np.where(forward, self.lags[place] - self.lags[sender] - 1, 0)
            for later in np.unique(sender[(sender > place) & ~is_bias]):
                changes.append(
                    f"feedback from {show(senders.names[later])} takes a tick, as does each layer "
                    "on the way there, so the loop is slower than NIR's"
                )
        if delay.max(initial=0) > _LONGEST_DELAY:
            source = (*senders.names, self.bias_group)[sender[delay.argmax()]]
            raise NetworkError(
                f"the delay from {show(source)} must be at most {_LONGEST_DELAY} ticks on Loihi, "
                f"not {delay.max():,.0f}"
            )
        return delay.astype(np.int64), error


def _with_bias_synapses(drive: Drive, bias: Array, sender: int) -> Drive:
    biased = np.flatnonzero(bias)
    return _joined(drive, Drive(np.full(len(biased), sender), biased, bias[biased], 0.0 * biased))


def _joined(*drives: Drive) -> Drive:
    return Drive._make(map(np.concatenate, zip(*drives, strict=True)))
