"""The reference simulator: every chip a second time, as plain bodies of one thread each.

The same bodies run as CUDA kernels or in a loop on the CPU. They share the validated network with
the tuned kernels, and no arithmetic, so the agreement of the two is evidence.

In each sub-package, `state` declares the arrays, `engine` fills them from a network, and `bodies`
has the tick.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from emu.core.errors import DeviceError

__all__ = ["cuda_available"]


def __getattr__(name: str) -> Any:
    if name != "floats":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("emu.gpu.floats")


def cuda_available() -> bool:
    """Whether the back end `cuda` can run: on a GPU, or under numba's CUDA simulator."""
    return _cuda_obstacle() is None


def require_cuda() -> None:
    if obstacle := _cuda_obstacle():
        raise DeviceError(
            f"the back end 'cuda' {obstacle}; 'reference' runs the same code on the CPU"
        )


def device_name() -> str:
    from numba import config

    if config.ENABLE_CUDASIM:
        return "numba's CUDA simulator, and no GPU"
    name = import_module("numba.cuda").get_current_device().name
    return name.decode() if isinstance(name, bytes) else name


def _cuda_obstacle() -> str | None:
    from numba import config

    if config.ENABLE_CUDASIM:
        return None if config.DISABLE_JIT else "needs NUMBA_DISABLE_JIT=1 under the CUDA simulator"
    if find_spec("numba_cuda") is None:
        return 'needs a GPU and the package numba-cuda (pip install "neuroemu[cuda]")'
    try:
        found = import_module("numba.cuda").is_available()
    except (ImportError, OSError, RuntimeError) as error:
        return f"found no GPU that it can use ({' '.join(str(error).split())})"
    return None if found else "found no GPU with an NVIDIA driver"
