"""Folding the stateless nodes of a NIR graph into synapses between its inputs and layers."""

import math
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import NetworkError, at, show
from emu.core.indexing import ranks
from emu.core.io.foreign import member
from emu.core.layout import Layout
from emu.core.limits import MAX_NEURONS
from emu.port.nir.graph import NEURONS, Graph
from emu.port.nir.operators import Operator, Shape, check_terms, checked_shape, operator

_SENDERS = ("Input", *NEURONS)
_PIECE_TERMS = 1 << 22


class Drive(NamedTuple):
    """Element `post` gets `weight` from the sender `pre`, `delay` seconds later; and a `bias`."""

    pre: Array
    post: Array
    weight: Array
    delay: Array
    bias: Array


@frozen(eq=False)
class Wiring:
    """`senders` are the inputs and then the layers. `drives` are those of layers and outputs."""

    shapes: dict[str, Shape]
    senders: Layout
    drives: dict[str, Drive]


def wired(graph: Graph) -> Wiring:
    shapes, operators = _shapes(graph)
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    senders = Layout.of((n, sizes[n]) for n in (*graph.named("Input"), *graph.named(*NEURONS)))
    if senders.total > MAX_NEURONS:
        raise NetworkError(f"it may have {MAX_NEURONS:,} neurons and inputs, not {senders.total:,}")
    sent = {}
    for name in senders.names:
        each, zeros = np.arange(sizes[name]), np.zeros(sizes[name])
        sent[name] = Drive(senders.start(name) + each, each, zeros + 1, zeros, zeros)

    def received(name: str, size: int) -> Drive:
        feeders = graph.feeders[name]
        if odd := [each for each in feeders if sizes[each] != size]:
            raise NetworkError(
                f"it takes {size:,} values, but {show(odd[0])} gives {sizes[odd[0]]:,}"
            )
        return _summed([sent[each] for each in feeders], size)

    for name in _stateless_order(graph):
        with at(f"node {show(name)}"):
            size, change = operators[name]
            sent[name] = _applied(change, received(name, size))
    drives = {name: sent[name] for name in graph.named("Output")}
    for name in graph.named(*NEURONS):
        with at(f"node {show(name)}"):
            drives[name] = received(name, sizes[name])
    return Wiring(shapes, senders, drives)


def _shapes(graph: Graph) -> tuple[dict[str, Shape], dict[str, tuple[int, Operator]]]:
    """Each node's output shape; and for stateless ones, the input's size and the operator."""
    shapes: dict[str, Shape] = {}
    operators = {}
    for name in graph.order:
        node = graph.nodes[name]
        fed = next((shapes[each] for each in graph.feeders[name] if each in shapes), None)
        with at(f"node {show(name)}"):
            if node.kind == "Input":
                shapes[name] = checked_shape("shape", member(node.fields, "shape"))
            elif node.kind in NEURONS:
                own = node.numbers("v_threshold").shape
                shapes[name] = max(fed or own, own, key=lambda s: (math.prod(s), len(s)))
            elif fed is None:
                raise NetworkError("no edge leads to it from an input or a layer")
            else:
                change = operator(node, fed)
                shapes[name], operators[name] = change.shape, (math.prod(fed), change)
    return shapes, operators


def _stateless_order(graph: Graph) -> list[str]:
    stateless = {name for name, node in graph.nodes.items() if node.kind not in _SENDERS}
    needs = {name: stateless.intersection(graph.feeders[name]) for name in sorted(stateless)}
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise NetworkError(
            f"node {show(error.args[1][0])}: it is in a loop with no neuron"
        ) from None


def _summed(drives: list[Drive], size: int) -> Drive:
    if len(drives) == 1:
        return drives[0]
    check_terms(sum(len(each.pre) for each in drives))
    whole, real = np.zeros(0, np.int64), np.zeros(0)
    columns = zip((whole, whole, real, real), *(each[:4] for each in drives), strict=True)
    bias = sum((each.bias for each in drives), np.zeros(size))
    return Drive(*_merged(*map(np.concatenate, columns)), bias)


def _merged(
    pre: Array, post: Array, weight: Array, delay: Array
) -> tuple[Array, Array, Array, Array]:
    order = np.lexsort((delay, post * MAX_NEURONS + pre))
    pre, post, weight, delay = pre[order], post[order], weight[order], delay[order]
    is_first = np.ones(len(pre), np.bool_)
    is_first[1:] = (np.diff(pre) != 0) | (np.diff(post) != 0) | (np.diff(delay) != 0)
    total = np.bincount(np.cumsum(is_first) - 1, weight)
    kept = np.flatnonzero(is_first)[total != 0]
    return pre[kept], post[kept], total[total != 0], delay[kept]


def _applied(change: Operator, drive: Drive) -> Drive:
    if change.matrix is None:
        later = np.broadcast_to(change.delay, drive.bias.shape)[drive.post]
        return drive._replace(delay=drive.delay + later)
    by_row = np.argsort(change.matrix[0], kind="stable")
    row, column, value = (each[by_row] for each in change.matrix)
    by_post = np.argsort(drive.post, kind="stable")
    counts = np.bincount(drive.post, minlength=len(drive.bias))
    firsts, terms = np.cumsum(counts) - counts, np.cumsum(counts[column])
    check_terms(int(terms.max(initial=0)))
    # In pieces of whole rows, since most products add up into far fewer synapses.
    marks = np.arange(_PIECE_TERMS, terms.max(initial=0), _PIECE_TERMS)
    cuts = np.searchsorted(row, row[np.searchsorted(terms, marks)]).tolist()
    pieces = []
    for start, stop in pairwise([0, *cuts, len(row)]):
        repeats = counts[column[start:stop]]
        entry = np.repeat(np.arange(start, stop), repeats)
        term = by_post[firsts[column[entry]] + ranks(repeats)]
        weight = value[entry] * drive.weight[term]
        pieces.append(
            _merged(drive.pre[term], row[entry].astype(np.int64), weight, drive.delay[term])
        )
    bias = np.bincount(row, value * drive.bias[column], math.prod(change.shape)) + change.bias
    return Drive._make((*map(np.concatenate, zip(*pieces, strict=True)), bias))
