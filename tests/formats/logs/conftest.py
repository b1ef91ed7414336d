import numpy as np
import pytest

import emu
from tests.formats.logs.forms import NETWORK, SIZE, TICKS


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """A trace in a file, with its potentials."""
    inputs = np.random.default_rng(1).random((TICKS, SIZE)) < 0.4
    path = tmp_path_factory.mktemp("run") / "run.trace"
    return emu.run(NETWORK, TICKS, inputs, probes="potential", output=path)


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content, name="b.log"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write
