"""Launches under the simulator: every call is made once, on any grid, and samples stay apart."""

from typing import NamedTuple
from unittest import mock

import numpy as np
from numba import njit

import emu
from emu.gpu import directory
from emu.gpu.program import Stage, schedule
from tests.gpu import simulated
from tests.gpu.support import under_simulator


class Counts(NamedTuple):
    calls: np.ndarray  # [task, thread, lane]


class Mixed(NamedTuple):
    flags: np.ndarray
    cube: np.ndarray
    nothing: np.ndarray
    records: np.ndarray


def test_launches_and_samples_under_the_simulator():
    under_simulator("-m", "tests.gpu.test_launch")


def test_compiled_code_finds_the_arrays_of_a_directory():
    """The simulator opens a directory with NumPy. This is the code that a device gets."""
    records = np.array(
        [(1, 2), (3, 4)], np.dtype((np.record, [("a", "i4"), ("b", "i8")]), align=True)
    )
    arrays = Mixed(
        np.ones(3, np.uint8), np.arange(24.0).reshape(2, 3, 4), np.zeros((0, 5)), records
    )
    opened, entries = directory.opener(directory.Kind.of(arrays)), directory.entries(arrays)

    @njit
    def look(address):
        mixed = opened(address)
        mixed.flags[2] = 7
        return mixed.cube[1, 2, 1], mixed.cube[1].sum(), mixed.nothing.shape, mixed.records[1].b

    assert look(entries.ctypes.data) == (21, 210, (0, 5), 4)
    assert arrays.flags.tolist() == [1, 1, 7]


def test_waves_take_turns_and_only_neighbours_are_fused():
    def stage(threads, **options):
        return Stage(None, lambda state: threads, **options)

    waves = np.array([0, 2, 5])
    stages = [stage(3), stage(0), stage(4, is_beside=True), stage(1, is_beside=True)]
    assert schedule((*stages, stage(waves), stage(2 * waves), stage(1)), None).tolist() == [
        *([0, 0, 3, 0], [2, 0, 4, 0], [3, 0, 1, 1]),
        *([4, 0, 2, 0], [5, 0, 4, 0], [4, 2, 5, 0], [5, 4, 10, 0], [6, 0, 1, 0]),
    ]


def every_call_is_made_once():
    from emu.gpu.kernels import History, kernel_of

    def counting(task):
        def body(thread, tick, port, state):
            state.calls[task, thread, port.lane] += 1

        return body

    history = History(*np.zeros((3, 2, 1), np.int64))
    for blocks, threads in ((1, 1), (3, 1), (1, 3), (2, 3)):
        for first, stop in ((0, 0), (0, 6), (2, 9)):
            states = [Counts(np.zeros((2, 9, 4), np.int64)) for _ in range(2)]
            entries = np.concatenate([directory.entries((*history, *each)) for each in states])
            kinds = map(directory.Kind.of, (history, states[0]))
            kernel = kernel_of(((counting(0), 1), (counting(1), 4)), *kinds)
            kernel[(blocks, 2), threads](entries.ctypes.data, 0, 0, (first, stop, 1, 3))
            expected = np.zeros((2, 9, 4), np.int64)
            expected[0, first:stop, 0] = expected[1, 1:3] = 1
            assert all((each.calls == expected).all() for each in states), (blocks, threads, stop)


def samples_equal_single_runs():
    from emu.gpu import launch

    networks = [simulated.small_case(kind).network for kind in simulated.KINDS]
    networks.append(emu.load(simulated.VALUED))
    with (
        mock.patch.object(launch, "STRETCH_TICKS", 4),
        mock.patch.object(launch, "MOST_SAMPLES", 2),
    ):
        for network in networks:
            rasters = np.random.default_rng(0).random((3, 7, network.input_layout.total)) < 0.6
            ours, theirs = (
                emu.Batch(network, backend=each).run(7, rasters) for each in ("cuda", "reference")
            )
            assert [ours[run].digest for run in range(3)] == [
                theirs[run].digest for run in range(3)
            ]
    assert len({ours[run].digest for run in range(3)}) == 3


def a_long_run_waits_seldom_and_launches_only_its_stages():
    from benchmarks.cuda import counted

    work = counted(simulated.busy_network(), None, 512)
    assert work.waits == 2
    assert work.launches == 2 * 512 + 2


if __name__ == "__main__":
    every_call_is_made_once()
    samples_equal_single_runs()
    a_long_run_waits_seldom_and_launches_only_its_stages()
