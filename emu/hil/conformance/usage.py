"""Which features a case uses and how large it is, whoever made it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.hil.case import Case
from emu.hil.generate import loihi, truenorth
from emu.hil.scope import NEURON_STATE, RANDOMNESS, Scope
from emu.loihi.learning.rules import TRACES
from emu.loihi.network import DECAY_ONE, INPUT_BITS
from emu.truenorth.fit import MAX_RESET_BITS, MAX_THRESHOLD, MAX_WEIGHT
from emu.truenorth.network import NO_TARGET, RESET_MODES, STOCHASTIC_WEIGHTS, WEIGHTS

_LARGE = 1 << 15


def features_of(case: Case) -> set[str]:
    chip = {"truenorth": _truenorth, "loihi": _loihi}.get(case.network.chip, _danna2)
    written = {row[2] for row in case.writes}
    used = chip(case, case.network) | {
        "resets": case.resets,
        "writes": written & set(NEURON_STATE),
        "parameter_writes": written - set(NEURON_STATE),
        "repeated_inputs": len({row[:3] for row in case.inputs}) < len(case.inputs),
    }
    return {name for name, evidence in used.items() if evidence}


def sizes_of(case: Case) -> dict[str, int]:
    network: Any = case.network
    delays, axons = [each.delay for each in network.connections], []
    if network.chip == "truenorth":
        sends = network.column("target_core") != NO_TARGET
        delays.append(network.column("target_delay")[sends])
        axons = [network.column("target_axon")[sends], *(each.post for each in network.connections)]
        axons += [np.flatnonzero(core.crossbar) // 32 for core in network.groups]
    return {
        "neurons": network.group_layout.total,
        "groups": len(network.groups),
        "inputs": network.input_layout.total,
        "axons": _largest(axons) + 1,
        "delay": _largest(delays),
        "ticks": case.ticks,
    }


def excess(case: Case, scope: Scope, features: Iterable[str]) -> set[str]:
    """The features of a case that are not among these, and its sizes above the stated limits."""
    found = features_of(case) - set(features)
    for size, value in sizes_of(case).items():
        if getattr(scope, f"max_{size}") is not None and value > scope.limit(size):
            found.add(f"max_{size}")
    if scope.profile not in (None, getattr(case.network, "profile", None)):
        found.add("profile")
    return found


def _largest(arrays: Iterable[Array]) -> int:
    return max((int(np.abs(each).max()) for each in arrays if each.size), default=0)


def _repeats(connections: Iterable[Any]) -> bool:
    pairs = (set(zip(each.pre.tolist(), each.post.tolist(), strict=True)) for each in connections)
    return sum(map(len, pairs)) < sum(each.size for each in connections)


def _truenorth(case: Case, network: Any) -> dict[str, Any]:
    column, sizes = network.column, sizes_of(case)
    modes = {RESET_MODES[code] for code in column("reset_mode").tolist()}
    sends, reset = column("target_core") != NO_TARGET, np.abs(column("reset_potential"))
    levels = np.concatenate([column("threshold"), column("negative_threshold")])
    plain = ("leak", "leak_reversal", "reset_potential", "negative_threshold", "negative_saturate")
    random = (*STOCHASTIC_WEIGHTS, "stochastic_leak", "threshold_noise_bits")
    return {
        **{name: column(name).any() for name in (*plain, "initial_potential")},
        **{feature: mode in modes for mode, feature in truenorth.RESET_FEATURES.items()},
        "inclusive_floor": any(core.negative_threshold_inclusive for core in network.groups),
        "recurrence": sends.any(),
        "delays": (column("target_delay")[sends] > 1).any()
        or any(each.delay.any() for each in network.connections),
        "high_axons": sizes["axons"] > truenorth.LOW_AXONS,
        "large_values": _largest([levels, column("initial_potential")]) >= _LARGE,
        "wide_values": _largest(map(column, (*WEIGHTS, "leak"))) > MAX_WEIGHT
        or not 0 <= levels.min() <= levels.max() <= MAX_THRESHOLD
        or (reset & (reset + 1) | reset >> MAX_RESET_BITS).any(),
        RANDOMNESS: any(column(name).any() for name in random),
    }


def _loihi(case: Case, network: Any) -> dict[str, Any]:
    column, connections = network.column, network.connections
    lava, charge = network.profile == "lava", _most_charge(case, network)
    learners = [] if lava else network._plastic
    return {
        "current_decay": (column("current_decay") != DECAY_ONE).any(),
        "voltage_decay": column("voltage_decay").any(),
        "bias": column("bias_mantissa").any(),
        "refractory": (column("refractory") > 1).any(),
        "voltage_limits": column("v_min_exponent").min() < 23 or column("v_max_exponent").min() < 7,
        "sign_modes": any(each.sign_mode != "mixed" for each in connections),
        "weight_bits": any(each.weight_bits < 8 for each in connections),
        "weight_exponent": any(each.weight_exponent for each in connections),
        "recurrence": any(each.source in network.group_layout for each in connections),
        "delays": any(each.delay.any() for each in connections),
        "large_values": charge >= 1 << INPUT_BITS - 1,
        "repeated_synapses": _repeats(connections),
        "graded": any(each.graded for each in connections),
        "learning": network._plastic,
        "learning_extras": any(map(_has_extras, learners)),
        "trees": any(group._has_children for group in network.groups),
        "wide_values": lava and charge > loihi.LAVA_INPUT_LIMIT,
        RANDOMNESS: column("noise").any() or any(map(_draws, learners)),
    }


def _most_charge(case: Case, network: Any) -> int:
    """A bound on one tick's input to one compartment."""
    sums: dict[tuple[int, str, int], int] = {}
    for tick, name, index, value in case.inputs:
        sums[tick, name, index] = sums.get((tick, name, index), 0) + value
    payload, charges = max(map(abs, sums.values()), default=1), np.zeros(network.group_layout.total)
    for each in network.connections:
        weights = np.full(each.size, 256) if each.learning else np.abs(each.weight)
        scale = 64 * 2.0**each.weight_exponent * (payload if each.graded else 1)
        np.add.at(charges, network.group_layout.start(each.target) + each.post, weights * scale)
    return int(charges.max())


def _has_extras(connection: Any) -> bool:
    learning = connection.learning
    others = learning.dd or learning.dt or learning.reward
    return bool(others or learning.epoch > 1 or connection.delay.any())


def _draws(connection: Any) -> bool:
    learning = connection.learning
    fades = any((getattr(learning, f"{trace}_tau") or 0) > 1 for trace in TRACES)
    return fades or learning.rounding == "stochastic" or connection._precision > 1


def _danna2(case: Case, network: Any) -> dict[str, Any]:
    column, params, risp = network.column, network.params, network.chip == "risp"
    driven = [each for each in network.connections if each.source in network.input_layout]
    inner = [each for each in network.connections if each.source in network.group_layout]
    lines = [(each.source, pre) for each in driven for pre in each.pre.tolist()]
    fed = {(each.target, post) for each in driven for post in each.post.tolist()}
    values = np.array([row[3] for row in case.inputs])
    weights = [each.weight for each in network.connections]
    return {
        "other_comparison": params.threshold_inclusive != risp,
        "every_tick": params.check == "every_tick",
        "floor": params.min_potential != (0 if risp else -_LARGE),
        "low_thresholds": column("threshold").min() <= 0,
        **{name: column(name).any() for name in ("leak_all", "leak", "refractory")},
        "fire_like_ravens": params.fire_like_ravens,
        "recurrence": inner,
        "delays": any(e.delay.any() for e in driven) or any((e.delay > risp).any() for e in inner),
        "input_values": (values != 1).any(),
        "input_synapses": not len(lines) == len(set(lines)) == len(fed)
        or any((each.weight != 1).any() or each.delay.any() for each in driven),
        "repeated_synapses": _repeats(network.connections),
        "large_values": _largest([column("threshold"), values, *weights]) >= _LARGE // 4,
    }
