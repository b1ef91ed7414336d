"""A launch runs each of its threads once, on any grid."""

import numpy as np

from tests.gpu.support import under_simulator


def test_every_thread_runs_once_on_several_blocks():
    under_simulator("-m", "tests.gpu.test_launch")


def count(thread, tick, port, state):
    state[thread] += 1


if __name__ == "__main__":
    from emu.gpu.launch import kernel_of

    for grid in ((1, 1), (3, 1), (1, 3), (2, 3)):
        for first, stop in ((0, 0), (0, 5), (0, 6), (2, 9), (1, 14)):
            runs = np.zeros(15, np.int64)
            kernel_of(count)[grid](first, stop, 0, None, runs)
            assert runs.tolist() == [int(first <= n < stop) for n in range(15)], (grid, first, stop)
