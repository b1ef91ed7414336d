"""The event loop of the real-valued architecture."""

from emu.core.columns import Array
from emu.kernels.jit import kernel


@kernel
def propagate(
    potentials: Array, thresholds: Array, row_starts: Array, targets: Array, weights: Array
) -> None:
    """Neurons are in order of layer, so each has had all its charge by the time it is tested."""
    for sample in range(len(potentials)):
        potential = potentials[sample]
        for neuron in range(len(thresholds)):
            if potential[neuron] >= thresholds[neuron]:
                for synapse in range(row_starts[neuron], row_starts[neuron + 1]):
                    potential[targets[synapse]] += weights[synapse]
