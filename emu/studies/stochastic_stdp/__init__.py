"""Stochastic STDP with few bits a weight, from Xueyuan She's thesis on ParallelSpikeSim (2020)."""
