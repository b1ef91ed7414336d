from contextlib import ExitStack

import numpy as np
import pytest

import emu
from benchmarks import workloads
from emu.host.shares import read_share


def share_of(path, rank, probes=()):
    def plan(share=None):
        network = share or emu.load(path)
        return network, 1, emu.Stimulus.empty(network)

    with ExitStack() as files:
        return read_share(path, files, plan, probes, rank, 2)


def test_a_rank_loads_only_its_own_cores(tmp_path):
    whole = emu.load(workloads.truenorth(4, 0)[0])
    whole.save(tmp_path / "a.npz")
    cores = share_of(tmp_path / "a.npz", 1).planned[0].groups
    assert [core.crossbar.any() for core in cores] == [False, False, True, True]
    assert np.array_equal(cores[3].threshold, whole.groups[3].threshold)


def test_a_rank_loads_only_its_own_synapses_unless_one_is_probed(tmp_path):
    whole = emu.load(workloads.loihi(256, 0)[0])
    whole.save(tmp_path / "a.npz")
    own, loop = share_of(tmp_path / "a.npz", 1).planned[0].part("loop"), whole.part("loop")
    for field in ("pre", "post", "weight"):
        assert np.array_equal(getattr(own, field), getattr(loop, field)[loop.post >= 128])
    assert share_of(tmp_path / "a.npz", 1, ["loop.weight[0]"]).planned[0] == whole


def test_rank_0_finds_damage_in_the_share_of_another(tmp_path):
    whole = emu.load(workloads.truenorth(4, 0)[0])
    whole.save(path := tmp_path / "a.npz")
    data = bytearray(path.read_bytes())
    data[data.index(whole.groups[3].crossbar.tobytes())] ^= 1
    path.write_bytes(data)
    with pytest.raises(emu.FileError, match="CRC"):
        share_of(path, 0)
