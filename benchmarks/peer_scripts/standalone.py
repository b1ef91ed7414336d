"""Brian2's C++ mode: build once, run several times, and take the time that the program reports."""

import sys

import brian2
import job
import numpy as np


def begin() -> None:
    brian2.set_device("cpp_standalone", build_on_run=False)
    brian2.defaultclock.dt = brian2.ms


def finish(monitor: brian2.SpikeMonitor) -> None:
    brian2.device.build(directory=sys.argv[2], run=False, with_output=False)
    seconds = []
    for _ in range(int(sys.argv[3])):
        brian2.device.run(with_output=False)
        seconds.append(brian2.device._last_run_time)
    job.report(seconds, np.rint(monitor.t_[:] * 1000), monitor.i[:])
