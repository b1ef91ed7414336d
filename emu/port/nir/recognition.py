"""Which library a graph looks like, and with what time step. No exporter says so itself."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.errors import NetworkError
from emu.port.nir.graph import NEURONS, Graph, Node
from emu.port.nir.libraries import SNNTORCH_STEP

_CLOSE = 1e-4
# Norse's time constants are seconds times dt, and those of Sinabs are steps.
_LONGEST_NORSE_TAU, _SHORTEST_SINABS_TAU = 1e-3, 0.5
_ROCKPOOL_NAME = re.compile(r"\d+_(LIF|LIFNeuron|ExpSyn|Linear)Torch")


class _Layer(NamedTuple):
    name: str
    node: Node
    r: Array
    tau: Array | None

    @property
    def is_double(self) -> bool:
        return np.asarray(self.node.fields["r"]).dtype == np.float64

    @property
    def has_plain_w_in(self) -> bool:
        return bool((self.node.numbers("w_in", 1.0) == 1).all())


def lookalikes(graph: Graph) -> list[str]:
    """The libraries whose exporter could have written it, the likeliest first."""
    if any(_ROCKPOOL_NAME.fullmatch(name.rpartition(".")[2]) for name in graph.nodes):
        return ["rockpool"]
    layers = _layers(graph)
    weights = [np.asarray(n.fields["weight"]) for n in graph.nodes.values() if "weight" in n.fields]
    # PyTorch trains in 32 bits, whereas a graph that is written by hand has NumPy's 64.
    if not layers or any(each.dtype == np.float64 for each in weights):
        return []
    if all(each.is_double for each in layers) and not weights:
        return []
    is_looped = any(name.endswith("w_rec") for name in graph.nodes)
    has_ratio = all(e.tau is not None and _has_ratio(e, SNNTORCH_STEP) for e in layers)
    if all(each.is_double for each in layers) and not is_looped:
        if not all(each.tau is not None or (each.r != 1).all() for each in layers):
            return []
        return ["spikingjelly", *["snntorch"] * has_ratio]
    if has_ratio and (is_looped or any((each.r != 1).any() for each in layers)):
        return ["snntorch"]
    if not all(each.has_plain_w_in for each in layers):
        return []
    if any((each.r != 1).any() for each in layers):
        return ["rockpool"] * (derived_step(graph, "rockpool") is not None)
    return _norse_or_sinabs(graph, layers)


def derived_step(graph: Graph, library: str) -> float | None:
    """The dt of the export, where the library's r gives it away."""
    solved = {"spikingjelly": _spikingjelly_steps, "rockpool": _rockpool_steps}.get(library)
    with np.errstate(all="ignore"):
        found = (
            [each.ravel() for layer in _layers(graph) for each in solved(layer)] if solved else []
        )
    steps = np.concatenate([*found, []])
    if not steps.size or not np.isfinite(steps).all() or steps.min() <= 0:
        return None
    step = float(f"{np.median(steps):.5g}")
    return step if np.allclose(steps, step, rtol=_CLOSE, atol=0) else None


def _layers(graph: Graph) -> list[_Layer]:
    """None, if a field is unfit: the import will say which."""
    layers = []
    for name in graph.named(*(kind for kind in NEURONS if kind != "Threshold")):
        node = graph.nodes[name]
        field = "tau_mem" if node.kind.startswith("Cuba") else "tau"
        try:
            node.numbers("w_in", 1.0)
            r, tau = node.numbers("r"), node.numbers(field) if "L" in node.kind else None
            np.broadcast_shapes(r.shape, np.shape(tau))  # type: ignore[arg-type]
        except (NetworkError, ValueError):
            return []
        layers.append(_Layer(name, node, r, tau))
    return layers


def _has_ratio(layer: _Layer, step: float) -> bool:
    return np.allclose(np.asarray(layer.tau), layer.r * step, rtol=_CLOSE, atol=0)


def _norse_or_sinabs(graph: Graph, layers: list[_Layer]) -> list[str]:
    shapes = [np.ravel(graph.nodes[name].fields.get("shape", ())) for name in graph.named("Input")]
    has_batch = any(len(shape) in (2, 4) for shape in shapes)
    taus = np.concatenate([*(each.tau.ravel() for each in layers if each.tau is not None), []])
    if not taus.size:
        return ["norse", "sinabs"] if has_batch else ["sinabs", "norse"]
    if taus.min() >= _SHORTEST_SINABS_TAU:
        has_current = any(each.node.kind.startswith("Cuba") for each in layers)
        return ["norse"] if has_current else ["sinabs", *["norse"] * has_batch]
    return ["norse"] * bool(has_batch or taus.min() < _LONGEST_NORSE_TAU)


def _spikingjelly_steps(layer: _Layer) -> Iterator[Array]:
    if layer.tau is None:
        yield 1 / layer.r
    elif (layer.r != 1).any():
        yield layer.tau / layer.r


def _rockpool_steps(layer: _Layer) -> Iterator[Array]:
    """r = exp(-x) / x, where x is dt / tau. So x is Lambert's W of 1 / r."""
    if layer.tau is not None and layer.node.kind != "LI":
        x = np.log1p(1 / layer.r)
        for _ in range(8):
            x = x * (1 - np.log(x * layer.r)) / (1 + x)
        yield x * layer.tau
