"""Small NIR graphs for the tests of import and evaluation."""

import itertools
import warnings

import numpy as np
import pytest

import emu

nir = pytest.importorskip("nir")

TICK = 1e-3
ONE = np.ones(1)


def graph(nodes, edges=None):
    """Without edges, a chain."""
    edges = list(itertools.pairwise(nodes)) if edges is None else edges
    return nir.NIRGraph(nodes=nodes, edges=edges, type_check=False)


def source(*shape):
    return nir.Input(np.array(shape))


def integrators(*shape, threshold=0.5):
    return nir.IF(r=np.ones(shape), v_threshold=np.full(shape, threshold))


def ticks_of(trace, group):
    return trace.spikes(group)["tick"].tolist()


def with_warnings(function, *arguments, **keywords):
    """Its result, and all that it warned of as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", emu.EmuWarning)
        result = function(*arguments, **keywords)
    return result, "\n".join(str(each.message) for each in caught)
