"""A neuron of each chip, for an explanation: what reaches it, and its threshold test.

All state comes from the replay. Only the level at the test is worked out here, from the state
around it, since a spike's reset leaves no record of it.
"""

from emu.core.network import Network
from emu.verify.why.neurons.base import Neuron
from emu.verify.why.neurons.danna2 import Danna2Neuron
from emu.verify.why.neurons.floats import FloatNeuron
from emu.verify.why.neurons.loihi import LoihiNeuron
from emu.verify.why.neurons.truenorth import TrueNorthNeuron

_KINDS: dict[str, type[Neuron]] = {
    "truenorth": TrueNorthNeuron,
    "loihi": LoihiNeuron,
    "danna2": Danna2Neuron,
    "risp": Danna2Neuron,
    "float": FloatNeuron,
}


def neuron_of(network: Network, group: str, index: int) -> Neuron:
    return _KINDS.get(network.chip, Neuron)(network, group, index)
