"""Plain NumPy loops for the benchmark workloads: an oracle and a same-run yardstick.

Each returns (seconds, spike count, sum of (tick + 1) * (address + 1)).
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np


def timed(ticks: int, step: Callable[[int], np.ndarray]) -> tuple[float, int, int]:
    count = total = 0
    start = time.perf_counter()
    for tick in range(ticks):
        fired = step(tick)
        count += fired.size
        total += (tick + 1) * (int(fired.sum()) + fired.size)
    return time.perf_counter() - start, count, total


def truenorth(
    network: dict[str, Any], stimulus: list[np.ndarray], ticks: int
) -> tuple[float, int, int]:
    cores = network["groups"]
    bits = np.unpackbits(
        np.frombuffer(bytes.fromhex("".join("".join(c["crossbar"]) for c in cores)), np.uint8)
    )
    kind = np.concatenate([c["axon_type"] for c in cores])
    rows = bits.reshape(-1, 256).view(np.int8) * np.array([1, -1, 3, -3], np.int8)[kind][:, None]
    threshold = np.concatenate([c["threshold"] for c in cores]).astype(np.int32)
    target = np.concatenate([c["target_core"] * 256 + c["target_axon"] for c in cores])
    v, active = np.zeros(threshold.size, np.int32), np.zeros(0, int)

    def step(tick: int) -> np.ndarray:
        nonlocal active
        if active.size:
            hit, first = np.unique(active >> 8, return_index=True)
            v.reshape(-1, 256)[hit] += np.add.reduceat(rows[active], first, dtype=np.int32)
        np.maximum(v + 4, -255, out=v)
        fired = np.flatnonzero(v >= threshold)
        v[fired] -= threshold[fired]
        active = np.sort(target[fired])
        active = active[active >= 0]
        return fired

    return timed(ticks, step)


def loihi(
    network: dict[str, Any], stimulus: list[np.ndarray], ticks: int
) -> tuple[float, int, int]:
    drive, loop = network["connections"]
    driven, post, weight = (
        a.reshape(-1, 100) for a in (drive["post"], loop["post"], loop["weight"])
    )
    size = len(post)
    u = v = q = np.zeros(size, np.int64)

    def decay(x: np.ndarray, k: int) -> np.ndarray:
        return np.sign(x) * (np.abs(x) * (4096 - k) >> 12)

    def step(tick: int) -> np.ndarray:
        nonlocal u, v, q
        u = decay(u, 1024) + 64 * q
        v = decay(v, 128) + u
        fired = np.flatnonzero(v > 450 * 64)
        v[fired] = 0
        q = 20 * np.bincount(driven[stimulus[tick]].ravel(), minlength=size)
        q += np.bincount(post[fired].ravel(), weight[fired].ravel(), size).astype(np.int64)
        return fired

    return timed(ticks, step)


def risp(network: dict[str, Any], stimulus: list[np.ndarray], ticks: int) -> tuple[float, int, int]:
    loop, threshold = network["connections"][1], network["groups"][0]["threshold"]
    post, weight, delay = (loop[k].reshape(-1, 24) for k in ("post", "weight", "delay"))
    ring, v = np.zeros((16, threshold.size), np.int64), np.zeros(threshold.size, np.int64)

    def step(tick: int) -> np.ndarray:
        due = ring[tick & 15]
        due[stimulus[tick]] += 22
        np.maximum(v + due, -7, out=v)
        due[:] = 0
        fired = np.flatnonzero(v >= threshold)
        v[fired] = 0
        slots = ((tick + delay[fired]) & 15) * threshold.size + post[fired]
        np.add.at(ring.ravel(), slots.ravel(), weight[fired].ravel())
        return fired

    return timed(ticks, step)


def run(network: dict[str, Any], stimulus: list[np.ndarray], ticks: int) -> tuple[float, int, int]:
    return globals()[network["chip"]](network, stimulus, ticks)
