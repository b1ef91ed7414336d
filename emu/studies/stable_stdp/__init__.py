"""Stable STDP rules with winner-take-all, from chapter 3 of Amar Shrestha's dissertation (2021)."""
