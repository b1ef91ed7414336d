"""What the benchmarks share: their arguments, a workload as our objects, timed runs and tables."""

import argparse
import json
import statistics
import subprocess
import sys
import time

import numpy as np

import emu
from benchmarks import siblings, workloads
from emu.core.errors import suggest
from emu.host.recorder import Tally


def parser(description, names=(), metavar="WORKLOAD"):
    """With `names`, its option `names` is those that were given, or else all."""

    def known(name):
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


def make(name):
    """A workload or a sibling: the content of its network.json, its input by tick, its ticks."""
    return siblings.make(name) if name in siblings.SIBLINGS else workloads.make(name)


def prepare(content, inputs):
    network = emu.load(content)
    if not inputs:
        return network, emu.Stimulus.empty(network)
    ticks = np.repeat(np.arange(len(inputs)), list(map(len, inputs)))
    return network, emu.Stimulus.from_events(network, ticks, np.concatenate(inputs))


def run_seconds(network, stimulus, ticks, **options):
    """The `run_seconds` of `emu run`, through the same call."""
    return emu.Emulator(network, **options)._stream(Tally, ticks, stimulus)[1]


def checksum(trace):
    """The spike count and the baseline's checksum."""
    count = total = 0
    for block in trace._blocks():
        address = trace._header.groups.offsets[block.spikes.group] + block.spikes.index
        count += len(address)
        total += int((block.spikes.tick + 1) @ (address + 1))
    return count, total


def wall_seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def medians(repeats, **timers):
    """Each timer's median. They take turns, so that a noisy moment hits them alike."""
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(repeats)]
    return {name: statistics.median(each[name] for each in rounds) for name in timers}


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")


def save(network, stimulus, folder):
    """The arguments of `emu run` that name the files."""
    network.save(folder / "network.npz")
    if stimulus is None or not len(stimulus.tick):
        return [folder / "network.npz"]
    rows = map("{},in,{}\n".format, stimulus.tick.tolist(), stimulus.address.tolist())
    (folder / "input.csv").write_text("tick,group,index\n" + "".join(rows))
    return [folder / "network.npz", "--input", folder / "input.csv"]


def whole_command(network, stimulus, ticks, folder):
    return command("run", *save(network, stimulus, folder), "--ticks", ticks)


def command(*arguments, launcher=()):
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
