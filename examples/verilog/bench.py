"""A cocotb bench that makes core.v a JSON Lines device. It needs Icarus Verilog and cocotb 2.

emu conform --chip truenorth --device "cmd:python examples/verilog/bench.py [CORE.v]"
"""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge

from emu import EmuError
from emu.hil import UnsupportedError
from emu.hil.cocotb import serve, simulate
from emu.truenorth import Core, Network

NEURONS, AXONS = 16, 32
STROBES = ("write_neuron", "write_axon", "inject", "clear", "tick")
# A neuron's word from its lowest bits up: each field's width, and whether it is signed.
WORD = {
    **{f"weight_{kind}": (9, True) for kind in range(4)},
    "leak": (9, True),
    "threshold": (18, False),
    "negative_threshold": (18, False),
    "reset_potential": (16, True),
    "reset_mode": (2, False),
    "leak_reversal": (1, False),
    "negative_saturate": (1, False),
    "has_target": (1, False),
    "target_axon": (8, False),
    "target_delay": (4, False),
    "initial_potential": (20, True),
}
RANDOM = (*(f"stochastic_{kind}" for kind in (0, 1, 2, 3, "leak")), "threshold_noise_bits")
# `emu conform` asks for these, and then sends only what the core can hold.
LIMITS = {
    "sizes": {"neurons": NEURONS, "groups": 1, "axons": AXONS},
    "ranges": {"reset_potential": [-32767, 32767]},
    "lacks": ["inclusive_floor", "randomness", "wide_values"],
}


def neuron_word(core: Core, neuron: int) -> int:
    word = 0
    for name, (bits, signed) in reversed(WORD.items()):
        column = core.target_core >= 0 if name == "has_target" else getattr(core, name)
        value, lowest = int(column[neuron]), -(1 << bits - 1) if signed else 0
        if not lowest <= value < lowest + (1 << bits):
            raise UnsupportedError(f"{name} has {bits} bits")
        word = word << bits | value % (1 << bits)
    return word


def check_fits(network: Network) -> None:
    core = network.groups[0]
    if network.chip != "truenorth" or len(network.groups) > 1 or core.size > NEURONS:
        raise UnsupportedError(f"one TrueNorth core of up to {NEURONS} neurons")
    if core.negative_threshold_inclusive or any(getattr(core, name).any() for name in RANDOM):
        raise UnsupportedError("no randomness, and no inclusive negative threshold")
    axons = [core.target_axon, *(each.post for each in network.connections)]
    if any((each >= AXONS).any() for each in axons):
        raise UnsupportedError(f"up to {AXONS} axons")


class Bench:
    """Signals change on the falling edge, and the core takes them on the rising one."""

    def __init__(self, dut: Any) -> None:
        self.limits = LIMITS
        self.dut = dut
        for strobe in STROBES:
            dut[strobe].value = 0
        Clock(dut.clock, 10, "ns").start()

    async def pulse(self, strobe: str, **values: int) -> None:
        for name, value in (values | {strobe: 1}).items():
            self.dut[name].value = value
        await FallingEdge(self.dut.clock)
        self.dut[strobe].value = 0

    async def load(self, network: Network) -> None:
        check_fits(network)
        self.core = core = network.groups[0]
        words = [neuron_word(core, neuron) for neuron in range(core.size)]
        await self.pulse("clear", last=core.size - 1)
        for neuron, word in enumerate(words):
            await self.pulse("write_neuron", address=neuron, word=word)
        for axon, synapses in enumerate(core.synapses[:AXONS].tolist()):
            row = sum(bit << neuron for neuron, bit in enumerate(synapses))
            await self.pulse("write_axon", address=axon, word=row << 2 | int(core.axon_type[axon]))
        self.wires = defaultdict(list)
        for each in network.connections:
            for line, axon, delay in zip(each.pre, each.post, each.delay, strict=True):
                self.wires[each.source, line].append({"address": int(axon), "delay": int(delay)})
        await self.reset()

    async def reset(self) -> None:
        await self.pulse("clear")

    async def step(self, inputs: dict[str, dict[int, int]]) -> dict[str, list[int]]:
        for name, lines in inputs.items():
            for line in lines:
                for wire in self.wires[name, line]:
                    await self.pulse("inject", **wire)
        await self.pulse("tick")
        await FallingEdge(self.dut.busy)
        await FallingEdge(self.dut.clock)
        spikes = int(self.dut.spikes.value)
        return {self.core.name: [n for n in range(self.core.size) if spikes >> n & 1]}


@cocotb.test()
async def be_a_device(dut: Any) -> None:
    await serve(Bench(dut))


if __name__ == "__main__":
    sources = sys.argv[1:] or [Path(__file__).with_name("core.v")]
    try:
        simulate(__file__, sources, "core", parameters={"NEURONS": NEURONS, "AXONS": AXONS})
    except EmuError as error:
        sys.exit(str(error))
