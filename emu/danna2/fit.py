"""Would a network fit a DANNA2 array, or one of RISP's presets."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from attrs import evolve

from emu.core.columns import choice
from emu.core.fit import Fit, Options, Usage, Violation, named, outside
from emu.core.limits import MAX_MAGNITUDE
from emu.danna2.arrays import ARRAYS, MAX_FAN_IN, fan_in_of, positions_of, violations
from emu.danna2.fpga.design import usual_charge_bits, wrapping_sums
from emu.danna2.network import Network


class Preset(NamedTuple):
    """One of the sets of RISP parameters that TENNLab names. None of them leaks."""

    weight: tuple[int, int]
    threshold: tuple[int, int]
    floor: int

    @property
    def longest_delay(self) -> int:
        return max(self.weight[1], 15)


def _signed(n: int) -> tuple[str, Preset]:
    return f"RISP-{n}", Preset((-n, n), (0, n), -n)


def _positive(n: int) -> tuple[str, Preset]:
    return f"RISP-{n}+", Preset((1, n), (1, n), 0)


PRESETS = dict([_positive(1), _signed(1), _signed(7), _positive(15), _signed(127), _positive(255)])


def fit(network: Network, options: Options) -> Fit:
    return (_fit_risp if network.chip == "risp" else _fit_array)(network, options.preset)


def _fit_risp(network: Network, preset: str | None) -> Fit:
    names = list(PRESETS) if preset is None else [choice("preset", preset, tuple(PRESETS))]
    found = {name: tuple(_against_preset(network, PRESETS[name])) for name in names}
    nearest = min(names, key=lambda name: sum(each.count for each in found[name]))
    usage = tuple(_usage(network, None))
    wrapping = tuple(wrapping_sums(network, usual_charge_bits(network)))
    if preset is not None or not found[nearest]:
        return Fit(target=nearest, violations=found[nearest] + wrapping, usage=usage)
    # TENNLab's FPGA design is generated for each network, with whatever ranges that needs.
    negative = (
        outside(named(group), "threshold[{}]", group.threshold, 0, MAX_MAGNITUDE, "V")
        for group in network.groups
    )
    return Fit(
        target="RISP built with the network's own ranges",
        violations=tuple(
            evolve(each, rule="at least 0 on the FPGA") for each in chain.from_iterable(negative)
        )
        + wrapping,
        usage=usage,
        notes=(f"no preset fits; for the nearest, {nearest}, {found[nearest][0]}",),
    )


def _against_preset(network: Network, preset: Preset) -> Iterator[Violation]:
    for group in network.groups:
        yield from outside(named(group), "threshold[{}]", group.threshold, *preset.threshold, "V")
        yield from outside(named(group), "leak_all[{}]", group.leak_all, 0, 0, "V")
    for each in network.connections:
        yield from outside(named(each), "weight[{}]", each.weight, *preset.weight, "V")
        yield from outside(named(each), "delay[{}]", each.delay, None, preset.longest_delay, "V")
    # With no inhibition, no potential meets the floor.
    if any((each.weight < 0).any() for each in network.connections):
        floor = np.array([network.params.min_potential])
        yield from outside("params", "min_potential", floor, preset.floor, preset.floor, "V")


def _fit_array(network: Network, array: str | None) -> Fit:
    placed = [group.position is not None for group in network.groups]
    notes = ["all of DANNA2's limits are assumed: we have no published ones"]
    if array is None and network.params.array in ARRAYS:
        array = network.params.array
    elif array is None:
        array = "grid" if any(placed) else "sparse"
        notes += [] if any(placed) else ["no neuron has a position, so the grid is not checked"]
    array = choice("preset", array, ARRAYS)
    usage = [*_usage(network, MAX_FAN_IN)]
    positions = positions_of(network) if array == "grid" else None
    if positions is not None:
        width, height = (np.ptp(positions, axis=0) + 1).tolist()
        usage.append(
            Usage(f"elements of a {width} x {height} grid", len(positions), width * height)
        )
    return Fit(
        target=f"DANNA2, {array} array",
        violations=tuple(violations(network, array)),
        usage=tuple(usage),
        notes=tuple(notes),
        cores=None if positions is None else np.arange(len(positions)),
        positions=positions,
    )


def _usage(network: Network, most_fan_in: int | None) -> Iterator[Usage]:
    fan_in = fan_in_of(network)
    yield Usage("neurons", fan_in.size)
    yield Usage("synapses", int(fan_in.sum()), most_fan_in and most_fan_in * fan_in.size)
    yield Usage("most synapses onto a neuron", int(fan_in.max()), most_fan_in)
