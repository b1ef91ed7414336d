"""The open cores that come with the product. Each is only its chip file."""

from importlib import resources

from emu.core.chip import Chip
from emu.custom.chip import from_text


def __getattr__(name: str) -> Chip:
    file = resources.files(__name__).joinpath(f"{name}.toml")
    if not file.is_file():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return from_text(file.read_text(encoding="utf-8"))
