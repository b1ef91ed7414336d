"""TrueNorth, as the rest of the product knows it."""

from functools import partial

from emu.core.chip import Chip, Lazy
from emu.core.timing import CLOCK, Option, TimingModel

_TIMING = TimingModel(
    Lazy("emu.truenorth.timing.model:run"),
    (
        CLOCK,
        Option("tick_time", "TIME", "The tick of IBM's chip. Default: 1ms."),
        Option(
            "clocked", None, "Run RANC's clocked design, as each flag down to --host-queue implies."
        ),
        Option(
            "period", "CYCLES", "The cycles from one tick's pulse to the next. Default: 100000."
        ),
        Option("grid", "X,Y", "The mesh's size. Default: just enough."),
        Option("axons", "N", "The axons of a core. Default: 256."),
        Option("neurons", "N", "The neurons of a core. Default: 256."),
        Option("fifo_depth", "N", "The packets that a router's FIFO holds. Default: 4."),
        Option("output_position", "X,Y", "Where output pins go. Default: the last free position."),
        Option("cycles", "N", "Stop after so many cycles. Default: when all is still."),
        Option("shortest_period", None, "Find it even if that takes long."),
        Option(
            "host_queue", "FILE.csv", "When each input joins the host's queue: cycle,group,index."
        ),
    ),
    places=True,
    blame=Lazy("emu.truenorth.timing.blame:blame"),
)

_file = Lazy("emu.rules.chipfile:of_wired_chip")

TRUENORTH = Chip(
    name="truenorth",
    title="TrueNorth",
    network=Lazy("emu.truenorth.network:Network.from_dict"),
    interface=Lazy("emu.truenorth.interface:Interface"),
    fast=Lazy("emu.truenorth.engine:Engine"),
    reference=Lazy("emu.gpu.truenorth.engine:Engine"),
    file=partial(_file, "emu.truenorth", "truenorth.toml"),
    populations=Lazy("emu.truenorth.circuit:populations"),
    feed=Lazy("emu.truenorth.feed:feed"),
    variant=Lazy("emu.custom.engine:fastest"),
    fit=Lazy("emu.truenorth.fit:fit"),
    meter=Lazy("emu.truenorth.cost:Meter"),
    fit_options=("chips", "placement"),
    timing=_TIMING,
    suite=Lazy("emu.truenorth.suite:Suite"),
    port=Lazy("emu.truenorth.port:compile_netlist"),
    readers=Lazy("emu.truenorth.foreign.formats:readers"),
    writers=Lazy("emu.truenorth.foreign.formats:writers"),
    share=Lazy("emu.truenorth.share:Share"),
    thinned=Lazy("emu.truenorth.share:thinned"),
)
