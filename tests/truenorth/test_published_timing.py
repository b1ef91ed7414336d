"""TrueNorth itself, by its published figures: sums by hand."""

import numpy as np
import pytest

import emu
from emu import truenorth


def test_an_idle_chip_runs_21_times_real_time():
    report = emu.time(truenorth.Network(groups=[truenorth.Core(name="a", size=1)]), 3)
    assert report.seconds == pytest.approx(3e-3)
    assert report.by_tick["busy_seconds"] == pytest.approx([256 * 186e-9] * 3, abs=5e-9)
    assert report.counts["overruns"] == 0


def test_synaptic_events_can_overrun_a_tick_and_change_no_spike():
    core = truenorth.Core(name="a", size=256, crossbar=np.ones((256, 256), bool), weight_0=1)
    wires = truenorth.Connection(source="in", target="a", pre=[0] * 60, post=range(60), delay=1)
    inputs, spikes = [emu.Input(name="in", size=1)], [(0, "in", 0)]
    network = truenorth.Network(inputs=inputs, groups=[core], connections=[wires])
    report = emu.time(network, 3, spikes)
    busy = 256 * 186e-9 + 60 * 256 * 67e-9
    assert report.by_tick["busy_seconds"][1] == pytest.approx(busy, abs=5e-9)
    assert report.figures["shortest_period_seconds"] == pytest.approx(busy, abs=5e-9)
    assert (report.counts["overruns"], report.counts["synaptic_events"]) == (1, 60 * 256)
    assert report.causes[report.cause[1]].where == "core 'a' at (0, 0)"
    assert report.trace().digest == emu.run(network, 3, spikes).digest
    assert emu.time(network, 3, spikes, tick_time="1.1ms").counts["overruns"] == 0


@pytest.mark.parametrize(("delay", "late"), [(1, 2), (2, 0)])
def test_a_long_delay_is_slack(delay, late):
    """The last neuron is ready after 47.6 us, and 60 hops take 0.6 us more."""
    targets = {"target_core": [-1] * 255 + [1], "target_delay": delay}
    a = truenorth.Core(name="a", size=256, position=(0, 0), leak=1, **targets)
    network = truenorth.Network(groups=[a, truenorth.Core(name="b", size=1, position=(60, 0))])
    report = emu.time(network, 2, tick_time="48us", events=True)
    assert (report.counts["late"], report.counts["overruns"]) == (late, 0)
    emitted, arrived = (
        report.events["cycle"][report.events["event"] == e] for e in ("emit", "arrive")
    )
    assert (arrived - emitted).tolist() == [6 + 2 * 60] * 2
