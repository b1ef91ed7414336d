"""Digits learned by NormAD in three spiking layers (Kulkarni, Alexiades and Rajendran, 2017)."""

from emu.studies.normad.study import STUDY

__all__ = ["STUDY"]
