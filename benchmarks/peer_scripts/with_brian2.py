"""A TrueNorth workload as Brian2's integer neurons and synapses."""

import brian2
import job
import standalone

arrays = job.read()
standalone.begin()
neurons = brian2.NeuronGroup(
    arrays["threshold"].size,
    "v : integer\nalpha : integer (constant)",
    threshold="v >= alpha",
    reset="v -= alpha",
)
neurons.alpha = arrays["threshold"]
neurons.run_regularly("v = int(clip(v + 4, -255, 1000000))", when="groups")
synapses = brian2.Synapses(neurons, neurons, "w : integer (constant)", on_pre="v_post += w")
synapses.connect(i=arrays["pre"], j=arrays["post"])
synapses.w = arrays["weight"]
monitor = brian2.SpikeMonitor(neurons)
brian2.Network(neurons, synapses, monitor).run(int(arrays["ticks"]) * brian2.ms)
standalone.finish(monitor)
