"""What the peers' scripts share. They run in environments of their own, with no neuroemu."""

import json
import resource
import sys
import time

import numpy as np

BEGAN = time.perf_counter()


def read():
    """The arrays that `benchmarks.peers` has written."""
    with np.load(sys.argv[1]) as arrays:
        return dict(arrays)


def report(run_seconds, ticks, addresses):
    ticks, addresses = np.asarray(ticks, np.int64), np.asarray(addresses, np.int64)
    users = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    result = {
        "run_seconds": run_seconds,
        "setup_seconds": time.perf_counter() - BEGAN - sum(run_seconds),
        "peak_mb": max(resource.getrusage(user).ru_maxrss for user in users) / 1024,
        "checksum": [len(ticks), int((ticks + 1) @ (addresses + 1))],
    }
    print(json.dumps(result))
