"""A Loihi workload on NengoLoihi's emulator, built from its low-level blocks."""

import sys
import time

import job
import numpy as np
from nengo_loihi.block import Axon, LoihiBlock, Synapse
from nengo_loihi.builder import Model
from nengo_loihi.emulator import EmulatorInterface
from nengo_loihi.inputs import SpikeInput
from nengo_loihi.probe import LoihiProbe

FAN_OUT = 100

arrays = job.read()
size, ticks = int(arrays["size"]), int(arrays["ticks"])
model, block, lines = Model(), LoihiBlock(size), SpikeInput(size // 8)
compartments = block.compartment
for field, value in {
    "decay_u": 1023,
    "decay_v": 128,
    "vth": 450 * 64,
    "bias": 0,
    "refract_delay": 1,
}.items():
    setattr(compartments, field, np.full(size, value, np.int32))
compartments.scale_u = compartments.scale_v = False
compartments.vmin, compartments.vmax = 1 - 2**23, 2**23 - 1
for name, source in (("drive", lines), ("loop", block)):
    weights = (64 * arrays[f"{name}_weight"]).astype(np.int32).reshape(-1, 1, FAN_OUT)
    synapse, axon = Synapse(len(weights)), Axon(len(weights))
    synapse.weights = list(weights)
    synapse.indices = list(arrays[f"{name}_post"].astype(np.int32).reshape(-1, 1, FAN_OUT))
    block.add_synapse(synapse)
    axon.target = synapse
    source.add_axon(axon)
probe = LoihiProbe(target=block, key="spiked")
model.add_block(block)
model.add_input(lines)
model.add_probe(probe)

seconds = []
for tick in range(ticks):  # Its ticks count from 1.
    lines.add_spikes(tick + 1, arrays["input_lines"][arrays["input_ticks"] == tick], permanent=True)
for _ in range(int(sys.argv[3])):
    with EmulatorInterface(model, seed=0) as emulator:
        began = time.perf_counter()
        emulator.run_steps(ticks)
        seconds.append(time.perf_counter() - began)
        raster = emulator.collect_probe_output(probe)
job.report(seconds, *np.nonzero(raster))
