"""IBM TrueNorth.

A tick, for each neuron: integrate the active axons, leak, draw the threshold noise, hold the
potential within +-393216, fire or meet the floor, send. The active axons are a set. Weights and
leak have a sign and 8 bits, thresholds 18 bits, the potential 20.

Known deviations: the random generator is ours (grade C), so a stochastic run has the chip's
probabilities but not its spikes. Congestion and late packets are not modelled.
"""

from emu.truenorth.blocks import MatrixVector, Splitter
from emu.truenorth.builder import Block, Pins
from emu.truenorth.network import Connection, Core, Network
from emu.truenorth.packing import Circuit

__all__ = ["Block", "Circuit", "Connection", "Core", "MatrixVector", "Network", "Pins", "Splitter"]
