"""The table of chips and back ends."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from emu.core import columns
from emu.core.engine import Engine
from emu.core.errors import DeviceError, NetworkError, show, suggest
from emu.core.network import Network

PACKAGES = {
    "truenorth": "emu.truenorth",
    "loihi": "emu.loihi",
    "danna2": "emu.danna2",
    "risp": "emu.danna2",
    "float": "emu.gpu.floats",
}
BACKENDS = ("fast", "reference", "cuda")
MAX_THREADS = 256


def network_from_dict(content: Any) -> Network:
    """The network that the content of a network.json describes."""
    if not isinstance(content, Mapping):
        raise NetworkError(f"a network must be an object, not {show(content)}")
    if "chip" not in content:
        raise NetworkError(f"the field 'chip' is required; {suggest('', PACKAGES)}")
    chip = columns.choice("chip", content["chip"], tuple(PACKAGES))
    return import_module(PACKAGES[chip]).Network.from_dict(content)


def make_engine(network: Network, backend: str, threads: int | None) -> Engine:
    if backend not in BACKENDS:
        raise DeviceError(f"there is no back end {show(backend)}; {suggest(backend, BACKENDS)}")
    if threads is not None:
        threads = columns.integer("threads", threads, 1, MAX_THREADS, DeviceError)
    # Float networks are written once, so their fast back end is the reference one.
    if backend == "fast" and network.chip != "float":
        return import_module(f"{PACKAGES[network.chip]}.engine").Engine(network, threads=threads)
    return import_module("emu.gpu").make_engine(network, cuda=backend == "cuda")
