"""Writing a trace in the format that a file's extension names."""

from pathlib import Path

from emu.core.durations import Duration
from emu.core.errors import FileError, show, warn
from emu.core.io.files import PathLike
from emu.formats.export.arrow import write_parquet
from emu.formats.export.csv import write_csv
from emu.formats.export.vcd import write_vcd
from emu.formats.nir_events import write_events
from emu.trace.internal import blocks_of
from emu.trace.trace import Trace


def export(
    trace: Trace, path: PathLike, what: str | None = None, *, tick_seconds: Duration | None = None
) -> None:
    """`what` is "spikes", "input" or "state". Without it a table has the spikes, and VCD all."""
    name = Path(path).name.lower()
    if name.endswith((".vcd", ".vcd.gz")):
        write_vcd(path, trace, what, tick_seconds)
        return
    if name.endswith(".nir"):
        write_events(path, trace, what or "spikes", tick_seconds)
        return
    if name.endswith((".csv", ".csv.gz")) or str(path) == "/dev/stdout":
        write_csv(path, trace, what or "spikes")
    elif name.endswith(".parquet"):
        write_parquet(path, trace, what or "spikes")
    else:
        raise FileError(
            f"{path}: the extension must be .csv, .parquet, .vcd or .nir, "
            f"not {show(Path(path).suffix)}"
        )
    if tick_seconds is not None:
        warn(f"{path} counts in ticks, so the tick length is not used")
    if what == "input" and (count := sum(len(block.actions) for block in blocks_of(trace))):
        warn(
            f"{path} has no place for the host's writes and resets ({count:,} rows); "
            "give the trace itself as --input to repeat them"
        )
