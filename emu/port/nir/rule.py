"""The text of a fixed-point neuron that does what a layer of float neurons does."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from emu.netlist.layers import MAX_SPIKES_A_STEP, Dynamics

STATE_BITS, LOSS_BITS = 32, 24
WORD = -(1 << STATE_BITS - 1), (1 << STATE_BITS - 1) - 1
_WIDEST_PRODUCT_BITS = 61


class Port(NamedTuple):
    """Its sum, of up to `sum_bits`, is multiplied by a gain of `gain_bits` over 2^`shift`."""

    name: str
    shift: int
    gain_bits: int
    sum_bits: int

    def scaled(self) -> str:
        name, gain, shift = self.name, f"{self.name}_gain", self.shift
        if not shift:
            return f"{name} * {gain}"
        if self.sum_bits + self.gain_bits <= _WIDEST_PRODUCT_BITS:
            return _rounded(f"{name} * {gain}", shift)
        low_part = _rounded(f"({name} & {(1 << shift) - 1:#x}) * {gain}", shift)
        return f"({name} >> {shift}) * {gain} + {low_part}"


def model_of(dynamics: Dynamics, ports: Sequence[Port]) -> dict[str, Any]:
    """A chip file's table for this kind of neuron."""
    has_current, loss = bool((dynamics.current_loss < 1).any()), (0, 1 << LOSS_BITS)
    uses_level = dynamics.fires and dynamics.reset in ("level", "late level", "hold")
    parameters = {f"{p.name}_gain": (-(1 << p.gain_bits), 1 << p.gain_bits) for p in ports}
    parameters |= {"bias": WORD, "drift": WORD, "voltage_loss": loss}
    parameters |= {"current_loss": loss} if has_current else {}
    if dynamics.fires:
        parameters["threshold"] = (1, WORD[1]) if dynamics.max_spikes > 1 else WORD
    parameters |= {"reset_level": WORD} if uses_level else {}
    parameters |= {} if dynamics.floor is None else {"floor": WORD}
    state = {"u": WORD} if has_current else {}
    state |= {"v": WORD, "saturations": (0, WORD[1])}
    return {
        "ports": [port.name for port in ports],
        "spike": [0, dynamics.max_spikes] if dynamics.fires else list(WORD),
        "parameters": {name: {"range": list(ends)} for name, ends in parameters.items()},
        "state": {name: {"range": list(ends)} for name, ends in state.items()},
        "tick": "".join(f"{line}\n" for line in _tick(dynamics, ports, has_current)),
    }


def _rounded(product: str, shift: int) -> str:
    return f"(({product} + {1 << shift - 1:#x}) >> {shift})"


def _tick(dynamics: Dynamics, ports: Sequence[Port], has_current: bool) -> Iterator[str]:
    reset = dynamics.reset if dynamics.fires else "none"
    if reset in ("late level", "hold", "late subtract", "early subtract"):
        yield "was_above = v > threshold"
    if reset == "late level":
        yield "v = reset_level if was_above else v"
    yield "current = bias"
    yield from (f"current += {port.scaled()}" for port in ports)
    if has_current:
        yield f"current += u - {_rounded('u * current_loss', LOSS_BITS)}"
        yield f"u = saturate(current, {STATE_BITS})"
    lost = _rounded("v * voltage_loss", LOSS_BITS)
    yield f"voltage = v - {lost} + {'u' if has_current else 'current'} + drift"
    if reset in ("late subtract", "early subtract"):
        yield "voltage -= was_above * threshold"
    if reset == "hold":
        yield "voltage = reset_level if was_above else voltage"
    yield f"v = saturate(voltage, {STATE_BITS})"
    faults = ["v != voltage", *["u != current"] * has_current]
    if dynamics.fires and dynamics.max_spikes > 1:
        yield f"spike = min(max(v, 0) // threshold, {dynamics.max_spikes})"
        faults += [f"spike == {MAX_SPIKES_A_STEP}"] * (dynamics.max_spikes == MAX_SPIKES_A_STEP)
    elif dynamics.fires:
        yield f"spike = v {'>=' if dynamics.fires_at_threshold else '>'} threshold"
    yield f"if {' or '.join(faults)}:"
    yield f"    saturations = min(saturations + 1, {WORD[1]:#x})"
    if reset == "level":
        yield "v = reset_level if spike else v"
    if reset in ("subtract", "early subtract"):
        times = "spike" if reset == "subtract" else "(spike - was_above)"
        yield f"v = saturate(v - {times} * threshold, {STATE_BITS})"
    if not dynamics.fires:
        yield "spike = v"
    if dynamics.floor is not None:
        yield "v = max(v, floor)"
