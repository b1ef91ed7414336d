"""Waveforms, VCD and FST, as spikes and state. Memory does not grow with the file."""
