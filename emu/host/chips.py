"""From a network's content to its chip's class, and from a back end's name to an engine."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emu import gpu
from emu.core import columns, registry
from emu.core.chip import Chip
from emu.core.engine import Engine
from emu.core.errors import DeviceError, NetworkError, show, suggest
from emu.core.io.files import PathLike
from emu.core.network import Network

BACKENDS = ("fast", "reference", "cuda")
MAX_THREADS = 256


def network_from_dict(content: Any, path: PathLike | None = None) -> Network:
    """The network that the content of a network.json describes.

    Only with the `path` of that file can its chip be the path of a chip file.
    """
    if not isinstance(content, Mapping):
        raise NetworkError(f"a network must be an object, not {show(content)}")
    if "chip" not in content:
        raise NetworkError(f"the field 'chip' is required; {suggest('', registry.names())}")
    chip = chip_beside(path, content["chip"]) if path else registry.named(content["chip"])
    return chip.network({**content, "chip": chip})


def chip_beside(path: PathLike, chip: Any) -> Chip:
    """The chip that a file names. A chip file's path counts from that file's folder."""
    return (
        Chip.from_file(Path(path).parent / chip) if registry.is_path(chip) else registry.named(chip)
    )


def make_engine(network: Network, backend: str, threads: int | None) -> Engine:
    if backend not in BACKENDS:
        raise DeviceError(f"there is no back end {show(backend)}; {suggest(backend, BACKENDS)}")
    if threads is not None:
        threads = columns.integer("threads", threads, 1, MAX_THREADS, DeviceError)
    if backend == "fast":
        return network.design.fast(network, threads=threads)
    if backend == "cuda":
        gpu.require_cuda()
    return network.design.reference(network, cuda=backend == "cuda")
