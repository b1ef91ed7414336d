"""What the benchmarks share: their arguments, a workload as our objects, timed runs and tables."""

import argparse
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import emu
from benchmarks import siblings, workloads
from emu.core.errors import suggest
from emu.host.emulator import stream
from emu.host.recorder import Tally
from emu.trace.internal import blocks_of, header_of


def parser(
    description: str | None, names: Collection[str] = (), metavar: str = "WORKLOAD"
) -> argparse.ArgumentParser:
    """With `names`, its option `names` is those that were given, or else all."""

    def known(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"there is no {name!r}; {suggest(name, names)}")
        return name

    made = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if names:
        made.add_argument(
            "names",
            nargs="*",
            type=known,
            default=list(names),
            metavar=metavar,
            help=", ".join(names),
        )
    return made


def make(name: str) -> tuple[dict[str, Any], list[np.ndarray], int]:
    """A workload or a sibling: the content of its network.json, its input by tick, its ticks."""
    return siblings.make(name) if name in siblings.SIBLINGS else workloads.make(name)


def prepare(content: dict[str, Any], inputs: list[np.ndarray]) -> tuple[emu.Network, emu.Stimulus]:
    network = emu.load(content)
    if not inputs:
        return network, emu.Stimulus.empty(network)
    ticks = np.repeat(np.arange(len(inputs)), list(map(len, inputs)))
    return network, emu.Stimulus.from_events(network, ticks, np.concatenate(inputs))


def run_seconds(
    network: emu.Network, stimulus: emu.Stimulus | None, ticks: int, **options: Any
) -> float:
    """The `run_seconds` of `emu run`, through the same call."""
    return stream(emu.Emulator(network, **options), Tally, ticks, stimulus)[1]


def checksum(trace: emu.Trace) -> tuple[int, int]:
    """The spike count and the baseline's checksum."""
    count = total = 0
    for block in blocks_of(trace):
        address = header_of(trace).groups.offsets[block.spikes.group] + block.spikes.index
        count += len(address)
        total += int((block.spikes.tick + 1) @ (address + 1))
    return count, total


def wall_seconds(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def medians(repeats: int, **timers: Callable[[], float]) -> dict[str, float]:
    """Each timer's median. They take turns, so that a noisy moment hits them alike."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    return {name: statistics.median(each[name] for each in rounds) for name in timers}


def best(repeats: int, **timers: Callable[[], float]) -> dict[str, float]:
    """Each timer's shortest time, likewise in turns."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    return {name: min(each[name] for each in rounds) for name in timers}


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: object) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")


def save(network: emu.Network, stimulus: emu.Stimulus | None, folder: Path) -> list[Any]:
    """The arguments of `emu run` that name the files."""
    network.save(folder / "network.npz")
    if stimulus is None or not len(stimulus.tick):
        return [folder / "network.npz"]
    rows = map("{},in,{}\n".format, stimulus.tick.tolist(), stimulus.address.tolist())
    (folder / "input.csv").write_text("tick,group,index\n" + "".join(rows))
    return [folder / "network.npz", "--input", folder / "input.csv"]


def whole_command(
    network: emu.Network, stimulus: emu.Stimulus | None, ticks: int, folder: Path
) -> dict[str, Any]:
    return command("run", *save(network, stimulus, folder), "--ticks", ticks)


def command(*arguments: object, launcher: Sequence[object] = ()) -> dict[str, Any]:
    """`emu ... --json` in a fresh process: what it printed, with its wall time and peak memory."""
    # A child's peak starts at its parent's size, so a small process goes in between.
    watcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [
        sys.executable,
        "-c",
        watcher,
        *launcher,
        sys.executable,
        "-m",
        "emu",
        *arguments,
        "--json",
    ]
    output = subprocess.run(list(map(str, line)), check=True, stdout=subprocess.PIPE, text=True)
    printed, usage = output.stdout.splitlines()
    result, (seconds, peak_kb) = json.loads(printed), map(float, usage.split())
    setup = seconds - result.get("run_seconds", 0)
    return result | {"seconds": seconds, "setup_seconds": setup, "peak_mb": peak_kb / 1024}
