"""DANNA2 and RISP, as the rest of the product knows them."""

from attrs import evolve

from emu.core.chip import Chip, Lazy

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
    pack=Lazy("emu.danna2.batch:Pack.of"),
)
RISP = evolve(DANNA2, name="risp", title="RISP")
