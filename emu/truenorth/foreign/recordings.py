"""Another simulator's recorded output as a trace that says which neurons it observed."""

import numpy as np
from attrs import evolve

from emu.core.columns import Array
from emu.core.errors import FileError, show, warn
from emu.trace.header import Header
from emu.trace.internal import trace_of
from emu.trace.rows import Block, Rows
from emu.trace.trace import Trace
from emu.truenorth.network import NO_PIN, Core, Network


def of_neurons(
    header: Header,
    producer: str,
    ticks: int,
    recorded: Array | None,
    tick: Array,
    core: Array,
    neuron: Array,
) -> Trace:
    """`recorded` is a boolean by flat address, or None where every neuron was."""
    groups = header.groups

    def stray(bad: Array) -> str:
        row = np.argmax(bad)
        return f"neuron {neuron[row]} of {show(groups.names[core[row]])} fires in tick {tick[row]}"

    if (unknown := (neuron < 0) | (neuron >= np.array(groups.sizes)[core])).any():
        raise FileError(f"{stray(unknown)}, but the network does not have it")
    observed = None
    if recorded is not None:
        if (unseen := ~recorded[groups.offsets[core] + neuron]).any():
            raise FileError(f"{stray(unseen)}, but it is not among those recorded")
        by_group = ((name, np.flatnonzero(recorded[groups.span(name)])) for name in groups.names)
        observed = {name: indices for name, indices in by_group if indices.size}
    spikes = Rows.of(tick, core, neuron).sorted()
    repeats = np.zeros(len(spikes), np.bool_)
    repeats[1:] = np.logical_and.reduce([np.diff(column) == 0 for column in spikes.columns[:3]])
    if repeats.any():
        warn(f"{repeats.sum():,} recorded spikes repeat another of their tick, and count once")
    # The network is the caller's; which one the recording came from is not known.
    header = evolve(
        header, producer=producer, observed=observed, has_stimulus=False, network_digest=None
    )
    return trace_of(header, [Block(0, ticks, spikes[~repeats])])


def of_pins(
    network: Network, producer: str, ticks: int, pins: int, tick: Array, pin: Array
) -> Trace:
    """A pin shows a neuron only where no other neuron that can fire has the same `output_pin`."""
    pin_of = network.column("output_pin")
    wired = (pin_of != NO_PIN) & (pin_of < pins)
    can_fire = wired & np.concatenate([~_is_silent(core) for core in network.groups])
    drivers = np.bincount(pin_of[can_fire], minlength=pins)
    recorded = wired.copy()
    recorded[wired] = drivers[pin_of[wired]] == can_fire[wired]
    if (shared := np.flatnonzero(drivers > 1)).size:
        warn(
            f"{shared.size:,} output pins, such as {shared[0]}, have several neurons each, "
            "so the recording does not say which of those fired"
        )
    neuron_of = np.full(pins, -1)
    neuron_of[pin_of[recorded]] = np.flatnonzero(recorded)
    alone = drivers[pin] <= 1
    tick, pin = tick[alone], pin[alone]
    if (stray := np.flatnonzero(neuron_of[pin] < 0)).size:
        raise FileError(
            f"pin {pin[stray[0]]} fires in tick {tick[stray[0]]}, "
            "but no neuron of the network has that output_pin"
        )
    core, neuron = network.group_layout.split(neuron_of[pin])
    return of_neurons(Header.of(network), producer, ticks, recorded, tick, core, neuron)


def _is_silent(core: Core) -> Array:
    """Neurons that fill a core up: nothing ever moves their potential from 0."""
    still = (core.leak == 0) & (core.initial_potential == 0) & (core.reset_potential == 0)
    inside = (core.threshold > 0) & (core.negative_threshold >= core.negative_threshold_inclusive)
    return still & inside & ~core.synapses.any(axis=0)
