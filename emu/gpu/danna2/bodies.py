"""One DANNA2 or RISP tick: inputs send their charges, then each neuron updates and sends."""

from typing import Any

from emu.gpu.danna2.state import State
from emu.gpu.primitives import add_at, sign
from emu.gpu.program import Port, Program, Stage, cpu_loop, neuron_count
from emu.kernels.jit import inline, kernel


@inline
def slot_of(n: int, tick: int, s: State) -> int:
    return s.ring_start[n] + tick % (s.ring_start[n + 1] - s.ring_start[n])


@inline
def send(source: int, value: int, tick: int, s: State) -> None:
    for place in range(s.outgoing_start[source], s.outgoing_start[source + 1]):
        k = s.outgoing[place]
        slot = slot_of(s.synapses[k].target, tick + s.synapses[k].latency, s)
        add_at(s.charge, slot, s.weight[k] * value)
        add_at(s.arrivals, slot, 1)


@inline
def feed(line: int, tick: int, port: Port, s: State) -> None:
    source = neuron_count(port) + line
    if port.fired[source]:
        send(source, port.value[line], tick, s)


@inline
def update(n: int, tick: int, port: Port, s: State) -> None:
    params, neuron, slot = s.params[0], s.neurons[n], slot_of(n, tick, s)
    touched, charge = s.arrivals[slot] != 0, 0
    if touched:
        charge = s.charge[slot]
        s.charge[slot] = s.arrivals[slot] = 0

    port.fired[n] = s.pending[n]
    if s.pending[n]:
        s.potential[n] = s.pending[n] = 0
    if s.refractory_left[n] > 0:
        s.refractory_left[n] -= 1
        return

    u = s.potential[n] + charge
    over = u >= s.threshold[n] if params.threshold_inclusive else u > s.threshold[n]
    if over and (touched or params.check_every_tick):
        # Its latencies are at least 1, so it reaches no slot that this stage reads.
        send(n, 1, tick, s)
        s.refractory_left[n] = neuron.refractory
        if params.fire_like_ravens:
            s.pending[n] = 1
        else:
            port.fired[n] = 1
            u = 0
    u = 0 if neuron.leak_all else sign(u) * max(abs(u) - neuron.leak, 0)
    s.potential[n] = max(u, params.min_potential)


_STAGES = (
    Stage(feed, lambda s: len(s.outgoing_start) - 1 - len(s.neurons)),
    Stage(update, lambda s: len(s.neurons)),
)
_loop = cpu_loop(_STAGES)


@kernel
def _on_cpu(*arguments: Any) -> int:
    return _loop(*arguments)


PROGRAM = Program("DANNA2 and RISP", _STAGES, _on_cpu)
