"""STDP with memristor synapses, from a 2020 project report of Lund University's course EITP25."""
