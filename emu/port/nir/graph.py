"""A NIR graph as checked plain nodes, with its subgraphs laid open."""

from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.errors import NetworkError, at, show, suggest
from emu.core.io.foreign import listed, member, text

FIRING = ("LIF", "CubaLIF", "IF", "Threshold")
NEURONS = (*FIRING, "LI", "CubaLI", "I")
STATELESS = (
    *("Linear", "Affine", "Scale", "Conv1d", "Conv2d"),
    *("SumPool2d", "AvgPool2d", "Flatten", "Delay"),
)
# What a subgraph's Input and Output nodes become.
WIRE = "wire"
_MAY_BE_INFINITE = ("tau", "tau_mem", "tau_syn", "r", "w_in")


@frozen(eq=False)
class Node:
    kind: str
    fields: Mapping[str, Any]

    def numbers(self, field: str, default: float | None = None) -> Array:
        """A field as floats. Only time constants, and the gains that go with them, are infinite."""
        given = member(self.fields, field) if default is None else self.fields.get(field)
        values = np.asarray(default if given is None else given)
        if values.dtype.kind not in "biuf" or not values.size:
            raise NetworkError(f"{field} must be numbers, not {show(given)}")
        is_endless = (values == np.inf) & (field in _MAY_BE_INFINITE and "L" in self.kind)
        if (bad := values[~np.isfinite(values) & ~is_endless]).size:
            raise NetworkError(f"{field} must be finite, not {show(bad[0])}")
        return values.astype(np.float64)


def content_of(node: Any) -> Any:
    """A live node in a file's form. Its own `to_dict` copies tensors, which gradients forbid."""
    if hasattr(node, "detach"):
        tensor = node.detach().cpu()
        return (tensor.float() if tensor.element_size() < 4 else tensor).numpy()
    if isinstance(node, Mapping):
        return {key: content_of(each) for key, each in node.items()}
    if not hasattr(node, "to_dict"):
        return node
    if not is_dataclass(node):
        return node.to_dict()
    content = content_of(vars(node)) | {"type": type(node).__name__}
    if content["type"] == "Input":
        content["shape"] = member(content["input_type"], "input")
    return content


@frozen(eq=False, slots=False)
class Graph:
    nodes: dict[str, Node]
    edges: list[tuple[str, str]]

    @classmethod
    def of(cls, content: Any) -> "Graph":
        """From the dictionary form of a NIRGraph. A subgraph's node is named `outer.inner`."""
        if (kind := text(content, "type")) != "NIRGraph":
            raise NetworkError(f"it must hold a NIRGraph, not a lone {show(kind)} node")
        graph = cls({}, [])
        graph._add(content, "")
        known = (*NEURONS, *STATELESS, "Input", "Output", WIRE)
        if odd := [(name, n.kind) for name, n in graph.nodes.items() if n.kind not in known]:
            named = ", ".join(f"{show(name)} is {show(kind)}" for name, kind in odd[:8])
            raise NetworkError(
                f"there are nodes that cannot be imported: {named}{', ...' * (len(odd) > 8)}; "
                f"those that can are {', '.join((*NEURONS, *STATELESS))}"
            )
        for name in graph.named("Input"):
            if graph.feeders[name]:
                raise NetworkError(f"node {show(name)}: no edge may lead into an Input")
        return graph

    def named(self, *kinds: str) -> list[str]:
        return [name for name in self.order if self.nodes[name].kind in kinds]

    @cached_property
    def feeders(self) -> dict[str, list[str]]:
        feeders: dict[str, list[str]] = {name: [] for name in self.nodes}
        for source, target in self.edges:
            feeders[target].append(source)
        return feeders

    @cached_property
    def order(self) -> list[str]:
        """Every node after its feeders, but for the edges that close loops."""
        ahead: dict[str, list[str]] = {name: [] for name in self.nodes}
        for source, target in sorted(self.edges, reverse=True):
            ahead[source].append(target)

        def precedence(name: str) -> tuple[bool, ...]:
            kind = self.nodes[name].kind
            return kind == "Input", not self.feeders[name], kind in NEURONS

        seen, finished = set[str](), list[str]()
        roots = sorted(sorted(self.nodes, reverse=True), key=precedence, reverse=True)
        stack: list[tuple[str, Iterator[str]]] = [("", iter(roots))]
        while stack:
            name = next((each for each in stack[-1][1] if each not in seen), None)
            if name is None:
                finished.append(stack.pop()[0])
            else:
                seen.add(name)
                stack.append((name, iter(ahead[name])))
        return finished[-2::-1]

    def _add(self, content: Any, prefix: str) -> dict[str, list[str]]:
        """Returns the names of this graph's own Input and Output nodes, by kind."""
        nodes, ports = member(content, "nodes"), {"Input": list[str](), "Output": list[str]()}
        if not isinstance(nodes, Mapping):
            raise NetworkError(f"nodes must be a mapping, not {show(nodes)}")
        inner = {}
        for key, fields in nodes.items():
            name = f"{prefix}{key}"
            with at(f"node {show(name)}"):
                if fields is None:
                    raise NetworkError("it is empty, as an exporter leaves a module that it lacks")
                kind = text(fields, "type")
                if name in self.nodes:
                    raise NetworkError("a node of a subgraph has this name too")
            if kind == "NIRGraph":
                inner[name] = self._add(fields, f"{name}.")
                continue
            ports.get(kind, []).append(name)
            self.nodes[name] = Node(WIRE if prefix and kind in ports else kind, fields)

        def end(key: object, port: str) -> str:
            name = f"{prefix}{key}"
            if name in inner and len(found := inner[name][port]) != 1:
                raise NetworkError(
                    f"an edge names the subgraph {show(name)}, which must then have one {port}, "
                    f"not {len(found)}"
                )
            if name not in inner and name not in self.nodes:
                raise NetworkError(
                    f"an edge names no node {show(name)}; {suggest(name, self.nodes)}"
                )
            return inner[name][port][0] if name in inner else name

        has_edges = getattr(member(content, "edges"), "size", 1)
        for edge in listed(content, "edges") if has_edges else ():
            if not isinstance(edge, list | tuple) or len(edge) != 2:
                raise NetworkError(f"an edge must be two names, not {show(edge)}")
            self.edges.append((end(edge[0], "Output"), end(edge[1], "Input")))
        return ports
