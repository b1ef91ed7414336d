"""A Loihi workload on Brian2Loihi. It delivers an input in its own tick, so ours are shifted."""

import brian2_loihi as loihi
import job
import standalone

arrays = job.read()
standalone.begin()
size, modes = int(arrays["size"]), loihi.synapse_sign_mode
neurons = loihi.LoihiNeuronGroup(size, threshold_v_mant=450, decay_v=128, decay_I=1024)
inputs = loihi.LoihiSpikeGeneratorGroup(size // 8, arrays["input_lines"], arrays["input_ticks"] + 1)
parts = [neurons, inputs]
for name in ("drive", "loop", "inhibit", "excite"):
    if f"{name}_pre" not in arrays:
        continue
    options = {"sign_mode": modes.MIXED}
    if name == "excite":
        options = {"sign_mode": modes.EXCITATORY, "dw": str(arrays["dw"])}
        options |= {"imp_x1": 16, "tau_x1": 8, "imp_y1": 16, "tau_y1": 8}
    synapses = loihi.LoihiSynapses(inputs if name == "drive" else neurons, neurons, **options)
    synapses.connect(i=arrays[f"{name}_pre"], j=arrays[f"{name}_post"])
    synapses.w = arrays[f"{name}_weight"]
    parts.append(synapses)
monitor = loihi.LoihiSpikeMonitor(neurons)
loihi.LoihiNetwork(*parts, monitor).run(int(arrays["ticks"]))
standalone.finish(monitor)
