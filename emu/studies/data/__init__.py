"""Readers of the studies' data sets, which know a set by its content, and their downloads."""

from emu.studies.data.downloads import download
from emu.studies.data.reading import read
from emu.studies.data.samples import Samples
from emu.studies.data.text import read_glove

__all__ = ["Samples", "download", "read", "read_glove"]
