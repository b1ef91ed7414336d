"""One TrueNorth tick: inputs reach their axons, cores list their active axons, neurons update."""

from typing import Any

import numpy as np

from emu.gpu.primitives import add_at, sign
from emu.gpu.program import Port, Program, Stage, cpu_loop, neuron_count
from emu.gpu.truenorth.state import AXONS, LINEAR, NORMAL, RING_TICKS, SATURATE, State
from emu.kernels.jit import inline, kernel

_POTENTIAL_LIMIT = 393_216
_LEAK_SLOT = 256
_THRESHOLD_SLOT = 257
_SLOTS = 512
_WORD = 0xFFFF_FFFF


@inline
def times(a: int, b: int) -> int:
    """The product of two 32-bit words, modulo 2^32."""
    return np.int64(np.uint64(a) * np.uint64(b) & np.uint64(_WORD))  # type: ignore[return-value]


@inline
def mix(x: int) -> int:
    x = times(x ^ (x >> 16), 0x85EB_CA6B)
    x = times(x ^ (x >> 13), 0xC2B2_AE35)
    return x ^ (x >> 16)


@inline
def draw(core: Any, tick: int, j: int, slot: int) -> int:
    # A core without a seed of its own has mix(network seed) + its number.
    seed = core.seed if core.seed >= 0 else (mix(core.network_seed) + core.number) & _WORD
    key = mix((mix(seed) + times(tick & _WORD, 0x9E37_79B9)) & _WORD)
    return mix(key ^ (j * _SLOTS + slot))


@inline
def stochastic_step(amount: int, drawn: int) -> int:
    return sign(amount) if abs(amount) >= (drawn & 255) else 0


@inline
def feed(line: int, tick: int, port: Port, s: State) -> None:
    if port.fired[neuron_count(port) + line]:
        for k in range(s.wire_start[line], s.wire_start[line + 1]):
            add_at(s.due, ((tick + s.wires[k].delay) % RING_TICKS, s.wires[k].axon), 1)


@inline
def list_active_axons(core: int, tick: int, port: Port, s: State) -> None:
    """They are a set: two spikes that are due on one axon count once."""
    count, now = 0, tick % RING_TICKS
    for axon in range(AXONS):
        if s.due[now, core * AXONS + axon]:
            s.due[now, core * AXONS + axon] = 0
            s.active[core, count] = axon
            count += 1
    s.active_count[core] = count


@inline
def integrate(n: int, tick: int, s: State) -> int:
    neuron, v = s.neurons[n], s.potential[n]
    core, j = neuron.core, neuron.j
    weights = s.weight_0[n], s.weight_1[n], s.weight_2[n], s.weight_3[n]
    for place in range(s.active_count[core]):
        axon: Any = np.int64(s.active[core, place])
        k = np.int64(s.axon_type[core, axon])
        synapse = (np.int64(s.crossbar[core, axon, j // 8]) >> (7 - j % 8)) & 1
        if (neuron.stochastic_types >> k) & 1:
            v += synapse * stochastic_step(weights[k], draw(s.cores[core], tick, j, axon))
        else:
            v += synapse * weights[k]
    return v


@inline
def leak(n: int, v: int, tick: int, s: State) -> int:
    neuron, amount = s.neurons[n], s.leak[n]
    if neuron.stochastic_leak:
        amount = stochastic_step(amount, draw(s.cores[neuron.core], tick, neuron.j, _LEAK_SLOT))
    if not neuron.leak_reversal:
        return v + amount
    u = v + sign(v) * amount
    return u if sign(u) == sign(v) else 0


@inline
def fire_and_reset(n: int, v: int, tick: int, s: State) -> tuple[bool, int]:
    neuron = s.neurons[n]
    alpha, beta, mode = s.threshold[n], neuron.negative_threshold, neuron.reset_mode
    mask = (1 << neuron.threshold_noise_bits) - 1
    eta = draw(s.cores[neuron.core], tick, neuron.j, _THRESHOLD_SLOT) & mask if mask else 0
    if v > _POTENTIAL_LIMIT:
        return True, _POTENTIAL_LIMIT
    v = max(v, -_POTENTIAL_LIMIT)
    if v >= alpha + eta:
        if mode == NORMAL:
            v = neuron.reset_potential
        elif mode == LINEAR:
            v -= alpha + eta
        elif mode == SATURATE:
            v = min(v, alpha + mask)
        return True, v
    low = -beta if neuron.negative_saturate else -(beta + eta)
    if v < low or (v == low and s.cores[neuron.core].negative_threshold_inclusive):
        if neuron.negative_saturate:
            v = -beta
        elif mode == NORMAL:
            v = -neuron.reset_potential
        elif mode == LINEAR:
            v += beta + eta
    return False, v


@inline
def update(n: int, tick: int, port: Port, s: State) -> None:
    fired, v = fire_and_reset(n, leak(n, integrate(n, tick, s), tick, s), tick, s)
    s.potential[n] = v
    port.fired[n] = fired
    neuron = s.neurons[n]
    if fired and neuron.target_core >= 0:
        axon = neuron.target_core * AXONS + neuron.target_axon
        add_at(s.due, ((tick + neuron.target_delay) % RING_TICKS, axon), 1)


_STAGES = (
    Stage(feed, lambda s: len(s.wire_start) - 1),
    Stage(list_active_axons, lambda s: len(s.cores)),
    Stage(update, lambda s: len(s.neurons)),
)
_loop = cpu_loop(_STAGES)


@kernel
def _on_cpu(*arguments: Any) -> int:
    return _loop(*arguments)


PROGRAM = Program("TrueNorth", _STAGES, _on_cpu)
