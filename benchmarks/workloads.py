#!/usr/bin/env python3
"""The benchmark networks: workloads.py NAME FOLDER writes network.json and input.csv."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np


def truenorth(cores: int, ticks: int) -> tuple[dict[str, Any], list[np.ndarray]]:
    """Half-filled crossbars, one target axon a neuron, about 2% firing a tick (20 Hz)."""
    rng = np.random.default_rng(1)
    crossbar = rng.integers(0, 2, (cores, 256, 256), dtype=np.int8)
    axon_type = rng.integers(0, 4, (cores, 256))
    threshold = rng.integers(150, 256, (cores, 256))
    target = rng.permutation(cores * 256).reshape(cores, 256)
    target[:, 0] = -1
    groups = [
        dict(
            name=f"core{c}", size=256, axon_type=axon_type[c],
            crossbar=[row.tobytes().hex() for row in np.packbits(crossbar[c], axis=1)],
            weight_0=1, weight_1=-1, weight_2=3, weight_3=-3, leak=4, threshold=threshold[c],
            negative_threshold=255, negative_saturate=True, reset_mode="linear",
            target_core=target[c] // 256, target_axon=np.maximum(target[c], 0) % 256,
        )
        for c in range(cores)
    ]  # fmt: skip
    return dict(chip="truenorth", inputs=[], groups=groups, connections=[]), []


def loihi(size: int, ticks: int) -> tuple[dict[str, Any], list[np.ndarray]]:
    """Fan-out 100, a fifth inhibitory, about 2% firing a tick."""
    rng = np.random.RandomState(1)
    edges = np.arange(101) * size // 100

    def fan_out(sources: int) -> tuple[np.ndarray, np.ndarray]:
        post = rng.randint(edges[:-1], edges[1:], size=(sources, 100))
        return np.repeat(np.arange(sources), 100), post.ravel()

    (drive_pre, drive_post), (pre, post) = fan_out(size // 8), fan_out(size)
    network = dict(
        chip="loihi", inputs=[dict(name="in", size=size // 8)],
        groups=[dict(name="a", size=size, current_decay=1024, voltage_decay=128, threshold_mantissa=450)],
        connections=[
            dict(name="drive", source="in", target="a", pre=drive_pre, post=drive_post, weight=20),
            dict(name="loop", source="a", target="a", pre=pre, post=post, weight=np.where(pre % 5, 4, -20)),
        ],
    )  # fmt: skip
    return network, [np.flatnonzero(rng.rand(size // 8) < 0.02) for _ in range(ticks)]


def risp(driven: int, ticks: int) -> tuple[dict[str, Any], list[np.ndarray]]:
    """10,000 neurons, fan-out 24, delays 1..15; `driven` of them are made to fire each tick."""
    rng, size = np.random.default_rng(1), 10_000
    pre, every = np.repeat(np.arange(size), 24), np.arange(size)
    post = np.concatenate([rng.choice(size, 24, replace=False) for _ in every])
    network = dict(
        chip="risp", params=dict(min_potential=-7), inputs=[dict(name="in", size=size)],
        groups=[dict(name="a", size=size, threshold=rng.integers(8, 16, size))],
        connections=[
            dict(name="drive", source="in", target="a", pre=every, post=every, weight=22),
            dict(name="loop", source="a", target="a", pre=pre, post=post,
                 weight=rng.integers(-7, 5, pre.size), delay=rng.integers(1, 16, pre.size)),
        ],
    )  # fmt: skip
    return network, [np.sort(rng.choice(size, driven, replace=False)) for _ in range(ticks)]


# name: (maker, its size argument, ticks)
WORKLOADS = {
    "truenorth-16": (truenorth, 16, 5000),
    "truenorth-256": (truenorth, 256, 600),
    "truenorth-4096": (truenorth, 4096, 300),
    "loihi-1k": (loihi, 1024, 3100),
    "loihi-128k": (loihi, 131_072, 120),
    "risp-quiet": (risp, 9, 20_000),
    "risp-busy": (risp, 530, 2000),
}


def make(name: str) -> tuple[dict[str, Any], list[np.ndarray], int]:
    """Return the network, the spiking input indices of each tick, and the tick count."""
    maker, size, ticks = WORKLOADS[name]
    network, stimulus = maker(size, ticks)
    return dict(format="emu-network", version=1, seed=0, **network), stimulus, ticks


def write(name: str, folder: Path) -> int:
    network, stimulus, ticks = make(name)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.json").write_text(
        json.dumps(network, default=np.ndarray.tolist, separators=(",", ":"))
    )
    rows = (f"{tick},in,{index}\n" for tick, indices in enumerate(stimulus) for index in indices)
    (folder / "input.csv").write_text("tick,group,index\n" + "".join(rows))
    return ticks


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=WORKLOADS)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    print(write(arguments.name, arguments.folder), "ticks")
