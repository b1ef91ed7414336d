"""DANNA2 and RISP, as the rest of the product knows them."""

from functools import partial

from attrs import evolve

from emu.core.chip import Chip, Lazy
from emu.core.timing import CLOCK, Option, TimingModel

_file = Lazy("emu.rules.chipfile:of_wired_chip")
_compile = Lazy("emu.danna2.port:compile_netlist")
_CYCLES_PER_TICK = Option("cycles_per_tick", "N", "The cycles that a tick takes.")
_FPGA_OPTIONS = (
    CLOCK,
    Option("io", "MODE", "The FPGA's mode: DIDO, DISO (the default), SIDO or SISO."),
    Option("baud", "N", "The serial link's rate. Default: 115200."),
    Option("charge_bits", "N", "The width of an input's charge."),
    Option("packets", "FILE.csv", "Send the packets of this events file."),
)

DANNA2 = Chip(
    name="danna2",
    title="DANNA2",
    network=Lazy("emu.danna2.network:Network.from_dict"),
    interface=Lazy("emu.danna2.interface:Interface"),
    fast=Lazy("emu.danna2.engine:Engine"),
    reference=Lazy("emu.gpu.custom.engine:Engine"),
    file=partial(_file, "emu.danna2", "danna2.toml"),
    populations=Lazy("emu.danna2.circuit:populations"),
    circuit=Lazy("emu.danna2.circuit:circuit"),
    variant=Lazy("emu.custom.engine:fastest"),
    fit=Lazy("emu.danna2.fit:fit"),
    meter=Lazy("emu.danna2.cost:Meter"),
    fit_options=("preset",),
    timing=TimingModel(Lazy("emu.danna2.timing:run"), (CLOCK, _CYCLES_PER_TICK)),
    suite=Lazy("emu.danna2.suite:Danna2Suite"),
    netlist=Lazy("emu.danna2.port:netlist_of"),
    port=partial(_compile, chip="danna2"),
    readers=Lazy("emu.danna2.foreign.formats:readers"),
    writers=Lazy("emu.danna2.foreign.formats:writers"),
    transcript=Lazy("emu.danna2.foreign.tennlab.transcript:run_commands"),
    pack=Lazy("emu.danna2.batch:Pack.of"),
)
RISP = evolve(
    DANNA2,
    name="risp",
    title="RISP",
    file=partial(_file, "emu.danna2", "risp.toml"),
    suite=Lazy("emu.danna2.suite:RispSuite"),
    port=partial(_compile, chip="risp"),
    timing=TimingModel(Lazy("emu.danna2.fpga.timing:run"), _FPGA_OPTIONS),
    board=Lazy("emu.danna2.fpga.board:Board.at"),
    emulated_board=Lazy("emu.danna2.fpga.emulated:EmulatedFpga.of"),
)
