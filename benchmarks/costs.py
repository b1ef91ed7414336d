"""What surrounds the ticks: starting, stepping, traces, diffs, batches, quiet networks, memory.

python -m benchmarks.costs [PART...]
"""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import emu
from benchmarks import measure, workloads
from benchmarks.measure import medians, row, wall_seconds
from emu.host.emulator import stream
from emu.host.recorder import Tally
from emu.trace.writer import TraceWriter

TRACES = Path(__file__).parent.parent / "traces"
SMALL = ("truenorth/axon_collisions", "loihi/three_peers_agree", "risp/integrate_and_fire")


def starting(folder: Path) -> None:
    for name in (*SMALL, "loihi/lava_learning_stdp"):
        run = partial(measure.command, "run", TRACES / name / "network.json", "--ticks", 100)
        os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
        cold, warm = run()["seconds"], medians(3, warm=lambda run=run: run()["seconds"])["warm"]
        del os.environ["NUMBA_CACHE_DIR"]
        row(f"`emu run`, {name}", f"{cold:.1f} s the first time, then {warm:.2f} s")


def whole_chip(folder: Path) -> None:
    """3,000 ticks of a whole TrueNorth as a whole process."""
    files = measure.save(emu.load(workloads.make("truenorth-4096")[0]), None, folder)
    runs = [
        measure.command("run", *files, "--ticks", 3000, "-o", folder / f"{number}.trace")
        for number in range(3)
    ]
    whole, ticks = (min(each[key] for each in runs) for key in ("seconds", "run_seconds"))
    row("`emu run -o`, truenorth-4096", f"{whole:.1f} s, of which the ticks take {ticks:.1f}")


def stepping(folder: Path) -> None:
    for name in SMALL:
        chip = emu.Emulator(TRACES / name / "network.json")
        step = partial(chip.step, {chip.network.inputs[0].name: [0, 1]})
        seconds = wall_seconds(lambda step=step: [step() for _ in range(50_000)])
        row(f"`step()`, {name}", f"{50_000 / seconds:,.0f} calls/s")


def tracing(folder: Path) -> None:
    network, path, ticks = emu.load(workloads.make("truenorth-256")[0]), folder / "a.trace", 6000

    def timed(open_sink: Callable[..., Any], ticks: int) -> float:
        chip = emu.Emulator(network)
        return wall_seconds(lambda: stream(chip, open_sink, ticks, None))

    for length in (600, ticks):
        seconds = medians(
            5,
            digest=partial(timed, Tally, length),
            whole=partial(timed, partial(TraceWriter, path), length),
            rows=partial(timed, lambda header, _: TraceWriter(path, header), length),
        )
        rows, whole = (seconds[key] / seconds["digest"] - 1 for key in ("rows", "whole"))
        row(
            f"Writing truenorth-256, {length:,} ticks",
            f"+{rows:.0%}; with the network +{whole:.0%}",
        )
    run = partial(measure.command, "run", *measure.save(network, None, folder), "--ticks", 600)
    seconds = medians(
        5, plain=lambda: run()["seconds"], file=lambda: run("-o", folder / "b.trace")["seconds"]
    )
    row("The same, as a whole `emu run -o`", f"{seconds['file'] / seconds['plain'] - 1:+.0%}")
    spikes = emu.read_trace(path).spike_count
    row("Its size, the network apart", f"{path.stat().st_size / spikes:.2f} bytes a spike")
    seconds = medians(3, diff=lambda: wall_seconds(lambda: emu.diff(path, path).equal))["diff"]
    row("Diff of two such files", f"{spikes / seconds / 1e6:.0f} million spikes/s")


def small_network(rng: np.random.Generator) -> emu.Network:
    """50 RISP neurons with 8 synapses each and delays 1..15; 8 input lines."""
    pre, lines = np.repeat(np.arange(50), 8), np.arange(8)
    loop = {"pre": pre, "post": rng.integers(0, 50, 400), "weight": rng.integers(-7, 8, 400)}
    return emu.danna2.Network(
        chip="risp",
        params={"min_potential": -7},
        inputs=[{"name": "in", "size": 8}],
        groups=[{"name": "a", "size": 50, "threshold": rng.integers(7, 15, 50)}],
        connections=[
            {"source": "in", "target": "a", "pre": lines, "post": lines, "weight": 22},
            {"source": "a", "target": "a", "delay": rng.integers(1, 16, 400), **loop},
        ],
    )


def batches(folder: Path) -> None:
    rng, runs = np.random.default_rng(1), 10_000
    networks = [small_network(rng) for _ in range(runs)]
    stimuli = [emu.Stimulus.from_raster(n, rng.random((100, 8)) < 0.1) for n in networks]
    began = time.perf_counter()
    many, loading = emu.Batch(networks), time.perf_counter() - began
    for label, batch in (("one network", emu.Batch(networks[0])), ("as many networks", many)):
        run = partial(batch.run, 100, stimuli)
        seconds = medians(9, run=partial(wall_seconds, run))["run"]
        spikes = run().counts().sum() / runs
        row(
            f"{runs:,} stimuli, {label}, {spikes:.0f} spikes a run", f"{runs / seconds:,.0f} runs/s"
        )
    row("Loading networks into a batch", f"{runs / loading:,.0f} networks/s")


def batch_cores(folder: Path) -> None:
    """Runs of 100 ticks with their last state: call by call, in a batch on one core, and on all."""
    every, rng = os.sched_getaffinity(0), np.random.default_rng(1)
    lif = {"name": "a", "size": 256, "threshold": 300}
    wires = {"pre": np.repeat(np.arange(256), 16), "post": rng.integers(0, 256, 4096)}
    chip_file = {
        "chip": emu.Chip.from_file(Path(emu.__file__).parent / "custom/example.toml"),
        "inputs": [{"name": "in", "size": 256}],
        "groups": [lif],
        "connections": [
            wires | {"source": "in", "target": "a", "weight": 60, "delay": 0},
            wires
            | {"source": "a", "target": "a", "weight": rng.integers(-60, 50, 4096), "delay": 1},
        ],
    }
    for name, content, variable in (
        ("TrueNorth, 4 cores", workloads.truenorth(4, 0)[0], "potential"),
        ("Loihi, 256 compartments", workloads.loihi(256, 0)[0], "v"),
        ("A chip file, 256 neurons", chip_file, "v"),
    ):
        network, runs = emu.load(content), 1000
        batch, chip = emu.Batch(network), emu.Emulator(network)
        shape, group = (100, network.input_layout.total), network.groups[0].name
        stimuli = [emu.Stimulus.from_raster(network, rng.random(shape) < 0.02) for _ in range(runs)]

        def singly(chip: Any = chip, own: Any = stimuli, last: Any = (group, variable)) -> None:
            for stimulus in own:
                chip.reset()
                chip.run(100, stimulus)
                chip.read(*last)

        def on(cores: set[int], run: Callable[[], object]) -> float:
            os.sched_setaffinity(0, cores)
            return wall_seconds(run)

        run = partial(batch.run, 100, stimuli, last=variable)
        seconds = measure.best(
            5,
            singly=partial(wall_seconds, singly),
            one=partial(on, {min(every)}, run),
            all=partial(on, every, run),
        )
        rates = ", ".join(f"{key} {runs / own:,.0f}" for key, own in seconds.items())
        row(name, f"runs/s: {rates}; {seconds['one'] / seconds['all']:.2f}x by threads")


def quiet(folder: Path) -> None:
    """The workloads with no leak and no input, so that nothing happens."""
    for name in ("truenorth-256", "loihi-128k", "risp-busy"):
        content, inputs, ticks = workloads.make(name)
        busy, stimulus = measure.prepare(content, inputs)
        for core in content["groups"] if content["chip"] == "truenorth" else ():
            core["leak"] = 0
        seconds = medians(
            3,
            busy=partial(measure.run_seconds, busy, stimulus, ticks, threads=1),
            idle=partial(measure.run_seconds, emu.load(content), None, 10 * ticks, threads=1),
        )
        row(f"{name} at rest", f"{10 * seconds['busy'] / seconds['idle']:.0f} times as fast")


def scaling(folder: Path) -> None:
    for maker, size, ticks in ((workloads.truenorth, 4096, 300), (workloads.loihi, 131_072, 120)):
        for scaled, length in ((size // 10, ticks), (size, ticks), (size, 10 * ticks)):
            content, inputs = maker(scaled, length)
            arguments = measure.save(*measure.prepare(content, inputs), folder)
            loading = wall_seconds(partial(emu.load, arguments[0]))
            done = measure.command("run", *arguments, "--ticks", length, "-o", folder / "a.trace")
            figures = (
                f"{done['peak_mb']:.0f} MB, {done['run_seconds'] / length * 1e6:.0f} us a tick"
            )
            row(
                f"{maker.__name__} of {scaled:,}, {length:,} ticks",
                f"loads in {loading:.2f} s, {figures}",
            )


def bandwidth(folder: Path) -> None:
    """One thread reading memory in order, and 64-byte lines at random."""
    for megabytes in (8, 512):
        words = np.ones(megabytes << 17, np.int64)
        lines = np.random.default_rng(1).integers(0, words.size // 8, 1 << 22) * 8
        seconds = medians(
            5,
            order=partial(wall_seconds, words.max),
            random=partial(wall_seconds, partial(words.take, lines, None, lines.copy(), "clip")),
        )
        rates = words.nbytes / seconds["order"] / 1e9, 64 * lines.size / seconds["random"] / 1e9
        row(f"Reading {megabytes} MB", "{:.0f} GB/s in order, {:.0f} GB/s at random".format(*rates))


PARTS = {
    p.__name__: p
    for p in (
        starting,
        whole_chip,
        stepping,
        tracing,
        batches,
        batch_cores,
        quiet,
        scaling,
        bandwidth,
    )
}

if __name__ == "__main__":
    parts = measure.parser(__doc__, PARTS, "PART").parse_args().names
    measure.heading("What", "Measured")
    for part in parts:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
