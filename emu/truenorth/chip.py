"""TrueNorth, as the rest of the product knows it."""

from functools import partial

from emu.core.chip import Chip, Lazy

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
    suite=Lazy("emu.truenorth.suite:Suite"),
    port=Lazy("emu.truenorth.port:compile_netlist"),
    readers=Lazy("emu.truenorth.foreign.formats:readers"),
    writers=Lazy("emu.truenorth.foreign.formats:writers"),
    share=Lazy("emu.truenorth.share:Share"),
)
