"""Loihi, as the rest of the product knows it."""

from emu.core.chip import Chip, Lazy

LOIHI = Chip(
    name="loihi",
    title="Loihi",
    network=Lazy("emu.loihi.network:Network.from_dict"),
    interface=Lazy("emu.loihi.interface:Interface"),
    fast=Lazy("emu.loihi.engine:Engine"),
    reference=Lazy("emu.gpu.loihi.engine:Engine"),
    fit=Lazy("emu.loihi.fit:fit"),
    meter=Lazy("emu.loihi.cost:Meter"),
    fit_options=("chips", "neurons_per_core"),
    suite=Lazy("emu.loihi.suite:Suite"),
    port=Lazy("emu.loihi.port:compile_netlist"),
    share=Lazy("emu.loihi.share:Share"),
)
