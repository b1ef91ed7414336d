"""Float networks, as the rest of the product knows them."""

from emu.core.chip import Chip, Lazy

_engine = Lazy("emu.floats.engine:Engine")

FLOAT = Chip(
    name="float",
    title="Float networks",
    network=Lazy("emu.floats.network:Network.from_dict"),
    interface=Lazy("emu.floats.interface:Interface"),
    # They are written once, so the fast back end is the reference one.
    fast=lambda network, threads: _engine(network, cuda=False),
    reference=_engine,
    feed=Lazy("emu.floats.feed:feed"),
    has_one_engine=True,
)
