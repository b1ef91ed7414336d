"""One TrueNorth tick: inputs reach their axons, cores list their active axons, neurons update."""

from functools import cache
from typing import Any

import numpy as np

from emu.gpu.primitives import add_at
from emu.gpu.program import Port, Program, Stage, neuron_count, program_of, with_rule
from emu.gpu.truenorth.state import AXONS, RING_TICKS, State
from emu.kernels.jit import inline
from emu.rules.arithmetic import cell, sign
from emu.rules.cells import ARRIVALS, FIRST, FIRST_PORT, Step

_LEAK_DRAW_MASK = (1 << 8) - 1
_THRESHOLD_DRAW_MASK = (1 << 17) - 1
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
        for k in range(s.wire_start[line] + port.lane, s.wire_start[line + 1], port.lanes):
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
def at(row: int, n: int, s: State) -> int:
    return cell(s.cells, FIRST, row, n)


@cache
def program(step: Step) -> Program:
    before, event, last = step.before, step.event, step.tick

    @with_rule(step)
    def integrate(n: int, tick: int, s: State) -> None:
        core, j, rows = s.neurons[n].core, s.neurons[n].j, s.rows[0]
        total = count = 0
        for place in range(s.active_count[core]):
            axon: Any = np.int64(s.active[core, place])
            if (np.int64(s.crossbar[core, axon, j // 8]) >> (7 - j % 8)) & 1:
                kind = np.int64(s.axon_type[core, axon])
                weight = s.cells[at(rows.weight_0 + kind, n, s)]
                if s.cells[at(rows.stochastic_0 + kind, n, s)]:
                    weight = stochastic_step(weight, draw(s.cores[core], tick, j, axon))
                event(s.cells, FIRST, n, tick, 0, weight, 1)
                total, count = total + weight, count + 1
        s.cells[at(FIRST_PORT, n, s)], s.cells[at(ARRIVALS, n, s)] = total, count

    @with_rule(step)
    def update(n: int, tick: int, port: Port, s: State) -> None:
        neuron, rows = s.neurons[n], s.rows[0]
        if s.cells[at(rows.stochastic_leak, n, s)]:
            drawn = draw(s.cores[neuron.core], tick, neuron.j, _LEAK_SLOT)
            s.cells[at(rows.leak_draw, n, s)] = drawn & _LEAK_DRAW_MASK
        if s.cells[at(rows.threshold_noise_bits, n, s)]:
            drawn = draw(s.cores[neuron.core], tick, neuron.j, _THRESHOLD_SLOT)
            s.cells[at(rows.threshold_draw, n, s)] = drawn & _THRESHOLD_DRAW_MASK
        before(s.cells, FIRST, n, tick)
        integrate(n, tick, s)
        fired = last(s.cells, FIRST, n, tick) != 0
        port.fired[n] = fired
        if fired and neuron.target_core >= 0:
            axon = neuron.target_core * AXONS + neuron.target_axon
            add_at(s.due, ((tick + neuron.target_delay) % RING_TICKS, axon), 1)

    stages = (
        Stage(feed, lambda s: len(s.wire_start) - 1, is_spread=True),
        Stage(list_active_axons, lambda s: len(s.cores)),
        Stage(update, lambda s: len(s.neurons)),
    )
    return program_of("TrueNorth", stages, step, __name__)
