"""A netlist as Loihi compartments with no current memory, one for each neuron."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.layout import Layout
from emu.loihi.network import (
    DECAY_ONE,
    INPUT_BITS,
    MAX_DELAY_TICKS,
    MAX_REFRACTORY_TICKS,
    STATE_BITS,
    Network,
)
from emu.netlist import rewrites
from emu.netlist.assembly import Compiled, connections_of, groups_of, source_layout
from emu.netlist.netlist import Netlist

# Weights and thresholds count in steps of 2^6 of the voltage.
STEP_BITS = 6
STEP = 1 << STEP_BITS
MAX_STEPS_A_TICK = (1 << (INPUT_BITS - 1 - STEP_BITS)) - 1
MAX_THRESHOLD_STEPS = (1 << (STATE_BITS - 1 - STEP_BITS)) - 1
MAX_MANTISSA = 255
MAX_WEIGHT_EXPONENT = 7
MAX_LEAK = 4096


class _Floor(NamedTuple):
    """A unit of charge is `scale` steps, and the threshold stands `margin` steps above a whole
    number of units."""

    scale: int
    margin: int
    exponent: int


def compile_netlist(netlist: Netlist) -> Compiled:
    netlist = rewrites.simplified(netlist)
    rewrites.check_leaks_only_down(netlist)
    longest = MAX_DELAY_TICKS["loihi1"]
    netlist = rewrites.with_short_delays(rewrites.tested_every_tick(netlist), longest + 1, longest)
    neurons, layout = netlist.neurons, source_layout(netlist)
    scale, margin, exponent = _floors(netlist)
    # The chip fires above its threshold, and tests after the leak.
    threshold = scale * (neurons["threshold"] - neurons["leak"] - 1) + margin
    _check_ranges(netlist, scale, threshold)
    groups = groups_of(
        layout,
        threshold_mantissa=threshold,
        voltage_decay=DECAY_ONE * neurons["leak_all"],
        bias_mantissa=-neurons["leak"],
        bias_exponent=STEP_BITS * (neurons["leak"] > 0),
        refractory=neurons["refractory"] + 1,
        v_min_exponent=exponent,
    )
    pre, post, weight, latency = (netlist.synapses[k] for k in ("pre", "post", "weight", "latency"))
    inputs, mantissas = netlist.source.input_layout, exact_mantissas(weight * scale[post])
    connections = list(
        signed_connections(inputs, layout, pre, post, mantissas, latency - (pre >= 0))
    )
    content = {"inputs": netlist.source.inputs, "groups": groups, "connections": connections}
    # An input spike takes a tick to arrive, so all happens one tick later.
    return Compiled.of(netlist, Network.from_dict(content), offset=netlist.offset + 1)


def _floors(netlist: Netlist) -> list[Array]:
    """The fields of `_Floor` for each neuron."""
    floors = netlist.neurons["floor"]
    found = _floor_at(-int(floors.min()))
    if found is None:
        reason = "its floor of {} is none of the chip's, 1 - 2^n, at any scale of the weights"
        netlist.refuse(floors < 0, reason, floors)
    plain = _Floor(1, 0, 0)
    return [np.where(floors < 0, *both) for both in zip(found or plain, plain, strict=True)]


def _floor_at(depth: int) -> _Floor | None:
    """The least scale at which a floor of the chip is within a unit of -depth units.

    A voltage that has met the floor is off by that error until it fires, and never by more. So it
    is enough that the threshold parts the same units with the error as without.
    """
    if not depth:
        return _Floor(1, 0, 0)
    for exponent in range(STATE_BITS):
        level = (1 << exponent) - 1
        nearest = level // (STEP * depth)
        for scale in range(max(nearest, 1), nearest + 2):
            error = STEP * scale * depth - level
            margin = -(-max(error, 0) // STEP)
            if STEP * margin < STEP * scale + min(error, 0):
                return _Floor(scale, margin, exponent)
    return None


def _check_ranges(netlist: Netlist, scale: Array, threshold: Array) -> None:
    neurons = netlist.neurons
    scaled = f" at the {scale.max()} steps a unit that the floor needs" if scale.max() > 1 else ""
    for what, total in (("excitatory", netlist.excitation), ("inhibitory", netlist.inhibition)):
        netlist.refuse(
            total > MAX_STEPS_A_TICK // scale,
            f"its {what} weights add up to {{}}, and one tick's input wraps above {{}}{scaled}",
            total,
            MAX_STEPS_A_TICK // scale,
        )
    netlist.refuse(
        threshold > MAX_THRESHOLD_STEPS,
        f"it fires at {{}}, which is above the chip's thresholds{scaled}",
        neurons["threshold"],
    )
    netlist.refuse(
        neurons["leak"] > MAX_LEAK, f"a leak may be at most {MAX_LEAK:,}, not {{}}", neurons["leak"]
    )
    netlist.refuse(
        neurons["refractory"] >= MAX_REFRACTORY_TICKS,
        f"it must be deaf for {{}} of the chip's ticks, and the most is {MAX_REFRACTORY_TICKS - 1}",
        neurons["refractory"],
    )


def exact_mantissas(steps: Array) -> dict[int, Array]:
    """By exponent, the signed mantissas that add up to each weight: two for a wide one."""
    size = np.abs(steps)
    high = np.sign(steps) * np.where(size > MAX_MANTISSA, size >> MAX_WEIGHT_EXPONENT, 0)
    return {0: steps - (high << MAX_WEIGHT_EXPONENT), MAX_WEIGHT_EXPONENT: high}


def signed_connections(
    inputs: Layout,
    groups: Layout,
    pre: Array,
    post: Array,
    mantissas: dict[int, Array],
    delay: Array,
) -> Iterator[dict[str, Any]]:
    """A format for each sign and exponent, since the mixed one has no odd weights."""
    for mode, sign in (("excitatory", 1), ("inhibitory", -1)):
        for exponent, mantissa in mantissas.items():
            held = np.sign(mantissa) == sign
            for connection in connections_of(
                inputs, groups, pre[held], post[held], weight=mantissa[held], delay=delay[held]
            ):
                yield connection | {"sign_mode": mode, "weight_exponent": exponent}
