"""`emu gpu`, with the simulator or the reference simulator in the place of a GPU."""

import json

import pytest

from emu.gpu.engine import ProgramEngine
from emu.host import driver
from tests.gpu.support import under_simulator


@pytest.fixture
def _reference_for_cuda(monkeypatch):
    make = driver.make_engine
    monkeypatch.setattr("emu.gpu.require_cuda", lambda: None)
    monkeypatch.setattr("emu.gpu.device_name", lambda: "a stand-in")
    monkeypatch.setattr(
        driver,
        "make_engine",
        lambda net, name, _: make(net, name.replace("cuda", "reference"), None),
    )


@pytest.mark.usefixtures("_reference_for_cuda")
def test_the_report_sees_a_lost_spike(cli, monkeypatch):
    line = "gpu", "--neurons", 500, "--ticks", 100, "--cases", 0
    report = json.loads(cli(*line, "--json").out)
    assert report["equal"]
    assert report["trials"][0]["spikes"] > 100
    advance = ProgramEngine.advance

    def lossy(engine, tick, ticks, inputs):
        return advance(engine, tick, ticks, inputs.rows(1, len(inputs.tick)))

    monkeypatch.setattr(ProgramEngine, "advance", lossy)
    done = cli(*line)
    assert (done.status, "DIFFERENT: the spikes differ" in done.out) == (1, True)


@pytest.mark.usefixtures("_reference_for_cuda")
def test_each_chip_s_generated_networks(cli, monkeypatch):
    monkeypatch.setattr("emu.core.registry.names", lambda: ("truenorth", "risp", "float"))
    lines = cli("gpu", "--neurons", 500, "--ticks", 9, "--cases", 2).out.splitlines()
    assert [line.split(",")[0] for line in lines[1:]] == ["truenorth", "risp", "a random network"]
    assert all("spikes: equal" in line for line in lines[1:])


def test_the_simulator_is_named_as_such():
    assert "simulator" in under_simulator("-c", "import emu.gpu; print(emu.gpu.device_name())")
