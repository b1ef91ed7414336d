"""Folding the stateless nodes of a NIR graph into synapses between its inputs and layers."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.compact import Convolution as Form
from emu.core.errors import NetworkError, at, show
from emu.core.indexing import ranks
from emu.core.io.foreign import member
from emu.core.layout import Layout
from emu.core.limits import MAX_NEURONS
from emu.netlist.layers import Drive, Kernel
from emu.port.nir.graph import NEURONS, Graph, Node
from emu.port.nir.operators import (
    Convolution,
    Matrix,
    Operator,
    Shape,
    check_terms,
    checked_shape,
    operator,
    spread,
)

_PIECE_TERMS = 1 << 22
# An exporter may leave the axes of its sample's batch and time in an Input's shape.
_MOST_BATCH_AXES = 2


class Wiring:
    """`senders` are the inputs and then the layers. `shapes` are those of all nodes' outputs.

    `batch_axes` is the number of axes that were dropped from the start of each Input's shape.
    """

    def __init__(self, graph: Graph, batch_axes: int = 0) -> None:
        self.graph, self.batch_axes = graph, batch_axes
        self.shapes: dict[str, Shape] = {}
        self.operators: dict[str, Operator] = {}
        self._widths: dict[str, int] = {}
        for name in graph.order:
            with at(f"node {show(name)}"):
                self._add(name, graph.nodes[name])
        self._stateless = self._stateless_order()
        names = (*graph.named("Input"), *graph.named(*NEURONS))
        self.senders = Layout.of((name, self.size(name)) for name in names)
        if (total := self.senders.total) > MAX_NEURONS:
            raise NetworkError(f"it may have {MAX_NEURONS:,} neurons and inputs, not {total:,}")
        for name, width in self._widths.items():
            for odd in (each for each in graph.feeders[name] if self.size(each) != width):
                raise NetworkError(
                    f"node {show(name)}: it takes {width:,} values, "
                    f"but {show(odd)} gives {self.size(odd):,}"
                )

    @classmethod
    def of(cls, graph: Graph) -> "Wiring":
        """With the fewest batch axes that make the shapes agree."""
        try:
            return cls(graph)
        except NetworkError:
            for axes in range(1, _MOST_BATCH_AXES + 1):
                with suppress(NetworkError):
                    return cls(graph, axes)
            raise

    def size(self, name: str) -> int:
        return math.prod(self.shapes[name])

    def behind(self, ends: Iterable[str]) -> tuple[list[str], list[str]]:
        """The senders that reach these nodes' outputs, and the stateless nodes on the way."""
        found = set(ends)
        for name in reversed(self._stateless):
            found.update(self.graph.feeders[name] if name in found else ())
        return [n for n in self.senders.names if n in found], [
            n for n in self._stateless if n in found
        ]

    def bias(self, name: str) -> Array:
        """What a node takes in while nothing fires."""
        sources, path = self.behind(self.graph.feeders[name])
        values = {each: np.zeros((1, self.size(each))) for each in sources}
        for each in path:
            values[each] = self.operators[each](self.summed(each, values))
        return np.broadcast_to(self.summed(name, values), (1, self._widths[name]))[0]

    def summed(self, name: str, values: dict[str, Array]) -> Array:
        """A node's input, from the outputs of its feeders."""
        first, *rest = [values[each] for each in self.graph.feeders[name]] or [np.zeros((1, 1))]
        return sum(rest, first)

    def drive(self, ends: Sequence[str]) -> Drive:
        """The sum of these nodes' outputs, as synapses from the senders."""
        sources, path = self.behind(ends)
        sent = {}
        for name in sources:
            each, zeros = np.arange(self.size(name)), np.zeros(self.size(name))
            sent[name] = Drive(self.senders.start(name) + each, each, zeros + 1, zeros)
        for name in path:
            with at(f"node {show(name)}"):
                received = _summed([sent[each] for each in self.graph.feeders[name]])
                sent[name] = _applied(self.operators[name], received, self._widths[name])
        return _summed([sent[each] for each in ends])

    def synapses(self, name: str, keeps: Callable[[Kernel], bool]) -> tuple[list[Kernel], Drive]:
        """A node's input: the kernels for which `keeps` is true, and a list of the rest."""
        kernels, others = [], []
        for feeder in self.graph.feeders[name]:
            if (kernel := self._kernel(feeder)) and keeps(kernel):
                kernels.append(kernel)
            else:
                others.append(feeder)
        return kernels, self.drive(others)

    def _kernel(self, end: str) -> Kernel | None:
        """This node's output as one convolution or matrix of one sender, if it is that."""
        found: Any = None
        while end in self.operators:
            change, feeders = self.operators[end], self.graph.feeders[end]
            if len(feeders) != 1 or np.any(change.delay):
                return None
            if change.mix is not None:
                with at(f"node {show(end)}"):
                    found = found.after(change.mix) if found else change.mix
                if not isinstance(found, Matrix | Convolution):
                    return None
            end = feeders[0]
        if isinstance(found, Matrix):
            return Kernel(end, Form.of_matrix(*found.weight.shape), found.weight.ravel())
        return found and Kernel(end, found.form, found.kernel.ravel())

    def _add(self, name: str, node: Node) -> None:
        fed = next((self.shapes[n] for n in self.graph.feeders[name] if n in self.shapes), None)
        if node.kind == "Input":
            shape = checked_shape("shape", member(node.fields, "shape"))
            self.shapes[name] = shape[self.batch_axes :] or shape[-1:]
        elif node.kind in NEURONS:
            field = {"Threshold": "threshold", "LI": "r", "CubaLI": "r", "I": "r"}.get(node.kind)
            own = node.numbers(field or "v_threshold").shape
            self.shapes[name] = max(fed or own, own, key=lambda s: (math.prod(s), len(s)))
            self._widths[name] = len(spread(node, field or "v_threshold", self.shapes[name]))
        elif fed is None:
            raise NetworkError("no edge leads to it from an input or a layer")
        else:
            self.operators[name] = operator(node, fed)
            self.shapes[name], self._widths[name] = self.operators[name].shape, math.prod(fed)

    def _stateless_order(self) -> list[str]:
        needs = {n: self.operators.keys() & self.graph.feeders[n] for n in sorted(self.operators)}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            raise NetworkError(
                f"node {show(error.args[1][0])}: it is in a loop with no neuron"
            ) from None


def _summed(drives: list[Drive]) -> Drive:
    if len(drives) == 1:
        return drives[0]
    check_terms(sum(len(each.pre) for each in drives))
    whole, real = np.zeros(0, np.int64), np.zeros(0)
    return _merged(*map(np.concatenate, zip((whole, whole, real, real), *drives, strict=True)))


def _merged(pre: Array, post: Array, weight: Array, delay: Array) -> Drive:
    order = np.lexsort((delay, post * MAX_NEURONS + pre))
    pre, post, weight, delay = pre[order], post[order], weight[order], delay[order]
    is_first = np.ones(len(pre), np.bool_)
    is_first[1:] = (np.diff(pre) != 0) | (np.diff(post) != 0) | (np.diff(delay) != 0)
    total = np.bincount(np.cumsum(is_first) - 1, weight)
    kept = np.flatnonzero(is_first)[total != 0]
    return Drive(pre[kept], post[kept], total[total != 0], delay[kept])


def _applied(change: Operator, drive: Drive, width: int) -> Drive:
    if change.mix is None:
        return drive._replace(delay=drive.delay + np.broadcast_to(change.delay, width)[drive.post])
    matrix = change.mix.terms()
    by_row = np.argsort(matrix[0], kind="stable")
    row, column, value = (each[by_row] for each in matrix)
    by_post = np.argsort(drive.post, kind="stable")
    counts = np.bincount(drive.post, minlength=width)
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
    return Drive._make(map(np.concatenate, zip(*pieces, strict=True)))
