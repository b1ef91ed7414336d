"""What the peers' scripts share. They run in environments of their own, with no neuroemu."""

import json
import re
import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

BEGAN = time.perf_counter()


def read() -> dict[str, np.ndarray]:
    """The arrays that `benchmarks.peers` has written."""
    with np.load(sys.argv[1]) as arrays:
        return dict(arrays)


def report(run_seconds: list[float], ticks: Any, addresses: Any) -> None:
    ticks, addresses = np.asarray(ticks, np.int64), np.asarray(addresses, np.int64)
    # This process's ru_maxrss would start at its parent's size.
    own_kb = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    peak_kb = max(own_kb, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
    result = {
        "run_seconds": run_seconds,
        "setup_seconds": time.perf_counter() - BEGAN - sum(run_seconds),
        "peak_mb": peak_kb / 1024,
        "checksum": [len(ticks), int((ticks + 1) @ (addresses + 1))],
    }
    print(json.dumps(result))
