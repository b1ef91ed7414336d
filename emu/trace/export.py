"""Writing a trace in the format that a file's extension names."""

from importlib import import_module
from pathlib import Path

from emu.core.errors import FileError, show, warn
from emu.core.files import PathLike
from emu.trace.trace import Trace

_WRITERS = {
    ".csv": ("emu.trace.export_csv", "write_csv"),
}


def export(trace: Trace, path: PathLike, what: str | None = None) -> None:
    """`what` is "spikes", "input" or "state". Without it a table has the spikes, and VCD all."""
    name = Path(path).name.lower()
    extension = Path(name.removesuffix(".gz")).suffix
    if Path(path).parent == Path("/dev") and not extension:
        extension = ".csv"
    if extension not in _WRITERS or name.endswith(".parquet.gz"):
        choices = ", ".join(_WRITERS)
        raise FileError(f"{path}: the extension must be one of {choices}, not {show(extension)}")
    module, function = _WRITERS[extension]
    getattr(import_module(module), function)(path, trace, *([what] if what else []))
    if what == "input" and (count := sum(len(block.actions) for block in trace.blocks())):
        warn(
            f"{path} has no place for the host's writes and resets ({count:,} rows); "
            "give the trace itself as --input to repeat them"
        )
