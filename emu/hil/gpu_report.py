"""Tries the back end `cuda` on this machine's GPU: is it right, and how fast is it?"""

import time
from collections.abc import Iterator
from importlib import resources
from typing import NamedTuple

import numpy as np

from emu.cases.generation import generate
from emu.cases.scope import Scope
from emu.core import registry
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.custom.chip import from_text
from emu.host.emulator import Emulator

_CASE_NEURONS = 12
_FAN_OUT = 32
_DRIVEN_SHARE = 0.02


class Trial(NamedTuple):
    """`difference` is None where `cuda` gave the spikes and the last state of `fast`."""

    name: str
    spikes: int
    difference: str | None
    ticks_per_second: dict[str, float]


def trials(cases: int, name: str, run: tuple[Network, int, Stimulus]) -> Iterator[Trial]:
    if cases:
        yield from _generated_trials(cases)
    yield _compared(name, *run)


def _generated_trials(cases: int) -> Iterator[Trial]:
    """For each chip, small networks with every feature. It stops at a chip's first difference."""
    for chip in dict.fromkeys(map(registry.find, registry.names())):
        if chip.suite is None or chip.has_one_engine:
            continue
        scope, spikes, difference = Scope(chip=chip, enable="all"), 0, None
        for seed in range(cases):
            case = generate(scope, scope.features, _CASE_NEURONS, seed)
            trial = _compared("", case.network, case.ticks, case.stimulus)
            spikes += trial.spikes
            if trial.difference:
                difference = f"case {seed}: {trial.difference}"
                break
        yield Trial(f"{chip.name}, {cases} small networks", spikes, difference, {})


def _compared(name: str, network: Network, ticks: int, stimulus: Stimulus) -> Trial:
    traces, snapshots, rates = [], [], {}
    for backend in ("fast", "cuda"):
        chip = Emulator(network, backend=backend)
        began = time.perf_counter()
        traces.append(chip.run(ticks, stimulus))
        rates[backend] = ticks / (time.perf_counter() - began)
        snapshots.append(chip.snapshot())
    difference = snapshots[0].difference(snapshots[1])
    if traces[0].digest != traces[1].digest:
        difference = "the spikes differ"
    return Trial(name, traces[0].spike_count, difference, rates)


def busy_run(neurons: int, ticks: int) -> tuple[Network, int, Stimulus]:
    """The neurons of `emu chip new`, joined at random, and so many that races would show."""
    text = resources.files("emu.custom").joinpath("example.toml").read_text(encoding="utf-8")
    chip, rng, lines = from_text(text), np.random.default_rng(1), max(neurons // 8, 1)

    def fan_out(source: str, size: int, low: int, high: int) -> dict[str, object]:
        count = size * _FAN_OUT
        return {
            "source": source,
            "target": "a",
            "pre": np.arange(count) // _FAN_OUT,
            "post": rng.integers(neurons, size=count),
            "weight": rng.integers(low, high, count),
        }

    loop = fan_out("a", neurons, -20, 20) | {"delay": rng.integers(1, 16, neurons * _FAN_OUT)}
    network = chip.network(
        {
            "chip": chip,
            "inputs": [{"name": "in", "size": lines}],
            "groups": [{"name": "a", "size": neurons, "threshold": 130}],
            "connections": [fan_out("in", lines, 40, 128), loop],
        }
    )
    events = np.unique(rng.integers(ticks * lines, size=int(ticks * lines * _DRIVEN_SHARE) + 1))
    return network, ticks, Stimulus.from_events(network, *np.divmod(events, lines))
