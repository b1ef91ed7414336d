"""The NIR paper's N-MNIST CNN in a `Batch`, beside the same equations in PyTorch, on one core each.

python -m benchmarks.trained cnn_sinabs.nir N-MNIST/Test [--samples 64]
"""

import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import nir
import numpy as np
import torch
from torch.nn import functional

import emu
from benchmarks import measure
from emu.host.formats import Options, read_stimulus
from emu.port import from_nir

STEPS, TORCH_BATCH = 300, 64


def torch_layer(node: Any) -> Callable[[torch.Tensor], torch.Tensor]:
    """Of a chain whose neurons integrate, fire above their threshold and reset to 0."""
    if isinstance(node, nir.IF):
        threshold, voltage = torch.tensor(node.v_threshold), torch.zeros(())

        def step(drive: torch.Tensor) -> torch.Tensor:
            nonlocal voltage
            voltage = voltage.add_(drive) if voltage.ndim else drive
            fired = voltage > threshold
            voltage.masked_fill_(fired, 0)
            return fired.float()

        return step
    if isinstance(node, nir.Flatten):
        return partial(torch.flatten, start_dim=1)
    if isinstance(node, nir.SumPool2d):
        window = tuple(map(int, node.kernel_size))
        return partial(functional.avg_pool2d, kernel_size=window, divisor_override=1)
    arrays = {"weight": torch.tensor(node.weight), "bias": torch.tensor(node.bias)}
    if isinstance(node, nir.Affine):
        return partial(functional.linear, **arrays)
    steps = {name: tuple(map(int, getattr(node, name))) for name in ("stride", "padding")}
    return partial(functional.conv2d, **arrays, **steps)


@torch.inference_mode()
def torch_counts(chain: list[Any], frames: list[torch.Tensor]) -> np.ndarray:
    """Each of `frames` is steps x samples x the image."""
    counts = []
    for steps in frames:
        layers, total = list(map(torch_layer, chain)), torch.zeros(())
        for values in steps:
            for layer in layers:
                values = layer(values)  # noqa: PLW2901
            total = total + values
        counts.append(total.numpy())
    return np.concatenate(counts)


def main() -> None:
    parser = measure.parser(__doc__)
    parser.add_argument("graph", type=Path)
    parser.add_argument("data", type=Path, help="a folder for each digit, with its .bin files")
    parser.add_argument("--samples", type=int, default=TORCH_BATCH)
    options = parser.parse_args()
    graph = nir.read(options.graph)
    imports = {n: from_nir(graph, "1ms", library="nir", neuron=n) for n in ("stock", "custom")}
    following, names = dict(graph.edges), ["input"]
    while following[names[-1]] != "output":
        names.append(following[names[-1]])
    paths = sorted(options.data.glob("*/*.bin"), key=lambda path: path.name)[: options.samples]
    network, labels = imports["stock"].network, [int(path.parent.name) for path in paths]
    reading = Options(tick_seconds="1ms")
    stimuli = [read_stimulus(network, path, reading).window(0, STEPS) for path in paths]
    frames = np.zeros((STEPS, len(paths), network.input_layout.total), np.float32)
    for sample, each in enumerate(stimuli):
        np.add.at(frames[:, sample], (each.tick, each.address), each.value)
    images = torch.tensor(frames).reshape(
        STEPS, len(paths), *graph.nodes["input"].input_type["input"]
    )
    parts = [each.contiguous() for each in images.split(TORCH_BATCH, dim=1)]

    torch.set_num_threads(1)
    one, counts = {min(every := os.sched_getaffinity(0))}, {}

    def timed(name: str, run: Callable[[], np.ndarray], cores: set[int]) -> float:
        os.sched_setaffinity(0, cores)
        began, counts[name] = time.perf_counter(), run()
        return time.perf_counter() - began

    def ours(batch: emu.Batch, ticks: int) -> np.ndarray:
        return batch.run(ticks, stimuli).counts(names[-1])

    runs = {"PyTorch": (partial(torch_counts, [graph.nodes[n] for n in names[1:]], parts), one)}
    for neuron, imported in imports.items():
        run = partial(ours, emu.Batch(imported.network), STEPS + imported.layers[names[-1]].lag)
        run()
        runs |= {f"{neuron}, one core": (run, one), f"{neuron}, all cores": (run, every)}
    seconds = measure.best(3, **{name: partial(timed, name, *own) for name, own in runs.items()})
    measure.heading("Who", "Samples a second", "Over PyTorch", "Right")
    for name, own in seconds.items():
        right = f"{np.sum(counts[name].argmax(axis=1) == labels)} of {len(labels)}"
        measure.row(name, f"{len(paths) / own:,.0f}", f"{seconds['PyTorch'] / own:.1f}x", right)


if __name__ == "__main__":
    main()
