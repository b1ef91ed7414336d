"""DANNA2 and RISP, as the rest of the product knows them."""

from functools import partial

from attrs import evolve

from emu.core.chip import Chip, Lazy

_compile = Lazy("emu.danna2.port:compile_netlist")

DANNA2 = Chip(
    name="danna2",
    title="DANNA2",
    network=Lazy("emu.danna2.network:Network.from_dict"),
    interface=Lazy("emu.danna2.interface:Interface"),
    fast=Lazy("emu.danna2.engine:Engine"),
    reference=Lazy("emu.gpu.danna2.engine:Engine"),
    fit=Lazy("emu.danna2.fit:fit"),
    meter=Lazy("emu.danna2.cost:Meter"),
    fit_options=("preset",),
    suite=Lazy("emu.danna2.suite:Danna2Suite"),
    netlist=Lazy("emu.danna2.port:netlist_of"),
    port=partial(_compile, chip="danna2"),
    pack=Lazy("emu.danna2.batch:Pack.of"),
)
RISP = evolve(
    DANNA2,
    name="risp",
    title="RISP",
    suite=Lazy("emu.danna2.suite:RispSuite"),
    port=partial(_compile, chip="risp"),
    board=Lazy("emu.danna2.fpga.board:Board.at"),
    emulated_board=Lazy("emu.danna2.fpga.emulated:EmulatedFpga.of"),
)
