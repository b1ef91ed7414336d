"""`with_lava.py FOLDER RESULT.npz`: a NetX network in Lava, with its CPU time a tick.

That is the time of all its processes, without the first tick, in which they start. Only the last
layer is recorded. The state of every layer is read afterwards.
"""

import json
import multiprocessing
import os
import sys
from pathlib import Path

import numpy as np
from lava.lib.dl import netx
from lava.magma.core.run_conditions import RunSteps
from lava.magma.core.run_configs import Loihi2SimCfg
from lava.proc.io import sink, source


def cpu_seconds() -> float:
    processes = [os.getpid(), *(child.pid for child in multiprocessing.active_children())]
    tasks = (task for pid in processes for task in Path(f"/proc/{pid}/task").iterdir())
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def main(folder: Path, result: Path) -> None:
    case, given = (
        json.loads((folder / "case.json").read_text()),
        np.load(folder / "input.npz")["in"],
    )
    network = netx.hdf5.Network(str(folder / "network.net"), **case["netx"])
    first, ticks = network.in_layer, case["ticks"]
    port = network.inp if hasattr(first, "synapse") else first.neuron.a_in
    frames = source.RingBuffer(data=given.astype(np.int32).reshape(-1, *port.shape[::-1]).T.copy())
    recorder = sink.RingBuffer(shape=network.out.shape, buffer=ticks)
    frames.s_out.connect(port)
    network.out.connect(recorder.a_in)
    config = Loihi2SimCfg(select_tag="fixed_pt")
    frames.run(RunSteps(1), config)
    began = cpu_seconds()
    frames.run(RunSteps(ticks - 1), config)
    found = {"seconds": (cpu_seconds() - began) / (ticks - 1)}
    found["output"] = recorder.data.get().T.reshape(ticks, -1)
    for place, layer in enumerate(network.layers):
        name = (
            "v"
            if hasattr(layer.neuron, "v")
            else "act"
            if hasattr(layer.neuron, "act")
            else "sigma"
        )
        found[f"{place}.{name}"] = getattr(layer.neuron, name).get().T.ravel()
    frames.stop()
    np.savez(result, **found)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
