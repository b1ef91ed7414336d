"""Reading, exporting and drawing ten million spikes of 4,096 cores, in CPU seconds.

python -m benchmarks.files
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import emu
from benchmarks import measure
from emu.core.layout import Layout
from emu.formats.csv_in import read_spikes_csv
from emu.trace.header import Header
from emu.trace.internal import header_of
from emu.trace.rows import Block, Rows
from emu.trace.writer import TraceWriter

CORES, NEURONS, TICKS, SPIKES_A_TICK = 4096, 256, 1000, 10_000
SPIKES = TICKS * SPIKES_A_TICK
VCD_TICKS = 50


def write_trace(path: Path, ticks: int) -> emu.Trace:
    groups = Layout.of((f"core{number}", NEURONS) for number in range(CORES))
    random = np.random.default_rng(0)
    with TraceWriter(path, Header(chip="truenorth", tick_seconds=1e-3, groups=groups)) as writer:
        for tick in range(ticks):
            fired = np.cumsum(random.integers(1, 200, SPIKES_A_TICK))
            spikes = Rows.of(np.full(SPIKES_A_TICK, tick), *np.divmod(fired, NEURONS))
            writer.add(Block(tick, tick + 1, spikes))
    return emu.read_trace(path)


def report(job: str, work: Callable[[], object], rows: int = SPIKES) -> None:
    began = time.process_time()
    work()
    seconds = time.process_time() - began
    print(f"{job:<40}{seconds:6.2f} s {rows / seconds / 1e6:6.1f} million rows a second")


def main(folder: Path) -> None:
    trace, csv = write_trace(folder / "run.trace", TICKS), folder / "spikes.csv"
    report("export CSV", lambda: trace.export(csv))
    report("export Parquet", lambda: trace.export(folder / "spikes.parquet"))
    report("read CSV", lambda: read_spikes_csv(csv, header_of(trace)))
    text = csv.read_bytes().replace(b"tick,", b"time_ms,").replace(b",c", b".0,c")
    csv.write_bytes(text.replace(b",", b";").replace(b".", b",").decode().encode("utf-16"))
    report("read UTF-16, times, decimal commas", lambda: read_spikes_csv(csv, header_of(trace)))
    report("plot", lambda: trace.plot(folder / "run.png"))
    short = write_trace(folder / "short.trace", VCD_TICKS)
    report("export VCD", lambda: short.export(folder / "run.vcd"), VCD_TICKS * SPIKES_A_TICK)


if __name__ == "__main__":
    measure.parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
