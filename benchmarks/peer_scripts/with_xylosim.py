"""The Xylo workload on SynSense's simulator, with one readout neuron that nothing reaches."""

import sys
import time

import job
import numpy as np
from xylosim.v2 import XyloLayer, XyloSynapse


def rows(post: np.ndarray, weight: np.ndarray) -> list[list[XyloSynapse]]:
    return [
        [XyloSynapse(target, 0, amount) for target, amount in zip(*row, strict=True)]
        for row in zip(post.tolist(), weight.tolist(), strict=True)
    ]


arrays, seconds = job.read(), []
size, raster = len(arrays["threshold"]), arrays["raster"].tolist()
# The layer does not keep its synapses alive.
drive, loop = (rows(arrays[f"{name}_post"], arrays[f"{name}_weight"]) for name in ("drive", "loop"))
for _ in range(int(sys.argv[2])):
    layer = XyloLayer(
        synapses_in=drive,
        synapses_rec=loop,
        synapses_out=[[]] * size,
        aliases=[[]] * size,
        threshold=arrays["threshold"].tolist(),
        threshold_out=[1],
        has_bias=True,
        bias=[int(arrays["bias"])] * size,
        bias_out=[0],
        weight_shift_inp=0,
        weight_shift_rec=0,
        weight_shift_out=0,
        dash_mem=[int(arrays["v_decay"])] * size,
        dash_mem_out=[1],
        dash_syns=[[int(arrays["i1_decay"])]] * size,
        dash_syns_out=[[1]],
        name="workload",
    )
    began = time.perf_counter()
    layer.evolve(raster)
    seconds.append(time.perf_counter() - began)
neuron, tick = np.nonzero(np.array(layer.rec_recurrent_spikes))
job.report(seconds, tick, neuron)
