"""A Loihi network with a placement on SANA-FE: with_sanafe.py ARRAYS.npz MODEL:TICKS...

For each timing model it prints one line of JSON. The ticks always count from a fresh chip.
"""

import json
import sys
import time

import numpy as np
import sanafe

SYNAPSES = {"dense": "loihi_dense_synapse", "convolution": "loihi_conv_synapse"}

began = time.process_time()
arrays, network = dict(np.load(sys.argv[1])), sanafe.Network()
architecture = sanafe.load_loihi()
groups = [
    network.create_neuron_group(
        f"g{number}",
        int(size),
        {},
        SYNAPSES[str(kind)],
        "loihi_dendrites",
        soma_hw_name="loihi_lif",
    )
    for number, (size, kind) in enumerate(zip(arrays["sizes"], arrays["formats"], strict=True))
]
neurons = [neuron for group in groups for neuron in group.neurons]
for address, neuron in enumerate(neurons):
    names = "threshold", "bias", "leak_decay"
    neuron.set_attributes(model_attributes={name: float(arrays[name][address]) for name in names})
for number, (source, target) in enumerate(arrays["ends"]):
    pairs = list(zip(*(arrays[f"{end}{number}"].tolist() for end in ("pre", "post")), strict=True))
    weights = {"weight": arrays[f"weight{number}"].astype(float).tolist()}
    groups[source].connect_neurons_sparse(groups[target], weights, pairs)
for address in arrays["order"].tolist():
    tile, core = divmod(int(arrays["cores"][address]), 4)
    neurons[address].map_to_core(architecture.tiles[tile].cores[core])
building = time.process_time() - began

for model, ticks in (each.split(":") for each in sys.argv[2:]):
    began = time.process_time()
    chip = sanafe.SpikingChip(architecture)
    chip.load(network)
    loaded = time.process_time()
    result = chip.sim(int(ticks), timing_model=model, processing_threads=1)
    figures = {"run": time.process_time() - loaded, "setup": building + loaded - began}
    found = {"seconds": result["sim_time"], "spikes": result["neurons_fired"]}
    print("\n" + json.dumps(figures | found), flush=True)
    del chip
