"""Digits learned by NormAD in three spiking layers (Kulkarni, Alexiades and Rajendran, 2017)."""
