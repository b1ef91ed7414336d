"""What the CUDA back end asks of a device in a tick. It is counted, and needs no device.

    python -m benchmarks.cuda [WORKLOAD...]

The launch code runs under numba's simulator with kernels that do nothing. Each spike then adds 8
bytes to those copied. Arguments, registers and spills are those of the cubins for sm_75 and sm_90.
"""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from typing import Any
from unittest import mock

import attrs

import emu
from benchmarks import measure, workloads
from emu.host.chips import make_engine

NAMES = ["truenorth-4096", "loihi-128k", "risp-busy", "loihi-1k-stdp"]
TICKS = 1024


@attrs.define
class Work:
    launches: int = 0
    waits: int = 0  # Copies to the host that follow a launch.
    copied_bytes: int = 0
    is_busy: bool = False


def counted(network: emu.Network, stimulus: emu.Stimulus | None, ticks: int) -> Work:
    """Only under the simulator."""
    from numba.cuda.simulator import kernel
    from numba.cuda.simulator.cudadrv.devicearray import FakeCUDAArray

    from emu.gpu import launch

    work = Work()

    def launched(*_: Any) -> None:
        work.launches, work.is_busy = work.launches + 1, True

    def counting(copy: Any, *, waits: bool) -> Any:
        def run(array: Any, *rest: Any) -> Any:
            work.copied_bytes += array.size * array.dtype.itemsize
            work.waits += waits and work.is_busy
            work.is_busy &= not waits
            return copy(array, *rest)

        return run

    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(kernel.FakeCUDAKernel, "__call__", launched))
        chip = emu.Emulator(network, backend="cuda")
        for holder, name in (
            (FakeCUDAArray, "copy_to_host"),
            (FakeCUDAArray, "copy_to_device"),
            (launch.cuda, "to_device"),
        ):
            copy = counting(getattr(holder, name), waits=name == "copy_to_host")
            patches.enter_context(mock.patch.object(holder, name, copy))
        work.launches = 0
        chip.run(ticks, stimulus)
    return work


def loaded(name: str) -> tuple[emu.Network, emu.Stimulus, int]:
    content, inputs, _ = measure.make(name)
    inputs = (inputs * TICKS)[:TICKS]
    return *measure.prepare(content, inputs), TICKS


def report(name: str) -> None:
    from benchmarks.cubins import compile_tasks
    from emu.gpu.launch import launches

    switches = {"NUMBA_ENABLE_CUDASIM": "1", "NUMBA_DISABLE_JIT": "1"}
    line = [sys.executable, "-m", "benchmarks.cuda", "--count", name]
    output = subprocess.run(line, env=os.environ | switches, check=True, stdout=subprocess.PIPE)
    work = Work(**json.loads(output.stdout))
    network, stimulus, ticks = loaded(name)
    spike_bytes = 8 * emu.run(network, ticks, stimulus).spike_count
    engine: Any = make_engine(network, "reference", None)
    tasks = dict.fromkeys(tasks for tasks, _ in launches(engine.program, engine.machine.threads))
    compiled = [compile_tasks(each, engine.state) for each in tasks]
    measure.row(
        name,
        f"{work.launches / ticks:.2f}",
        max(each.arguments for each in compiled),
        f"{ticks / work.waits:.0f}",
        f"{(work.copied_bytes + spike_bytes) / ticks:,.0f}",
        *(
            max(each.most(what) for each in compiled)
            for what in ("registers", "bytes spill stores")
        ),
    )


def main() -> None:
    parser = measure.parser(__doc__, [*workloads.WORKLOADS, *NAMES[-1:]])
    parser.set_defaults(names=NAMES)
    parser.add_argument("--count", action="store_true", help="Under the simulator: only count.")
    options = parser.parse_args()
    if options.count:
        print(json.dumps(attrs.asdict(counted(*loaded(options.names[0])))))
        return
    measure.heading(
        *("Workload", "Launches a tick", "Most arguments", "Ticks between waits"),
        *("Bytes copied a tick", "Most registers", "Bytes spilled"),
    )
    for name in options.names:
        report(name)


if __name__ == "__main__":
    main()
