"""Loihi, as the rest of the product knows it."""

from functools import partial

from emu.core.chip import Chip, Lazy
from emu.core.timing import Option, TimingModel

_SYNAPSE_FORMAT = Option(
    "synapse_format",
    "[NAME=]FORMAT",
    "Price synapses as dense, sparse or convolution where a connection states no format. NAME is "
    "a connection or its target. May be repeated.",
    repeats=True,
)

_file = Lazy("emu.rules.chipfile:of_wired_chip")

LOIHI = Chip(
    name="loihi",
    title="Loihi",
    network=Lazy("emu.loihi.network:Network.from_dict"),
    interface=Lazy("emu.loihi.interface:interface_of"),
    fast=Lazy("emu.loihi.engine:fastest"),
    reference=Lazy("emu.gpu.loihi.engine:reference"),
    file=partial(_file, "emu.loihi", "loihi.toml"),
    populations=Lazy("emu.loihi.circuit:populations"),
    circuit=Lazy("emu.loihi.circuit:circuit"),
    feed=Lazy("emu.loihi.feed:feed"),
    variant=Lazy("emu.custom.engine:fastest"),
    fit=Lazy("emu.loihi.fit:fit"),
    meter=Lazy("emu.loihi.cost:Meter"),
    fit_options=("chips", "neurons_per_core", "placement"),
    timing=TimingModel(Lazy("emu.loihi.timing.model:run"), (_SYNAPSE_FORMAT,), places=True),
    suite=Lazy("emu.loihi.suite:Suite"),
    port=Lazy("emu.loihi.port:compile_netlist"),
    stock=Lazy("emu.loihi.stock:Stock"),
    readers=Lazy("emu.loihi.lava.netx:readers"),
    share=Lazy("emu.loihi.share:Share"),
    thinned=Lazy("emu.loihi.share:thinned"),
)
