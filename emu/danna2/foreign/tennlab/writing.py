"""Writing a network as TENNLab's JSON. One that came from there keeps its ids, names and data."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import NetworkError, at, show
from emu.core.io import documents
from emu.core.io.files import PathLike
from emu.core.io.foreign import check_32_bits, origin_of
from emu.core.network import Network
from emu.danna2.foreign.flat import Flat, flattened
from emu.danna2.foreign.tennlab import reading

_TOOL = "TENNLab's RISP"
_INTEGER, _BOOLEAN = ord("I"), ord("B")


def write(network: Network, path: PathLike) -> None:
    flat = flattened(network, _TOOL)
    flat.refuse_field("leak", _TOOL)
    flat.refuse_field("refractory", _TOOL)
    _check_one_each(flat)
    origin = origin_of(network, "tennlab")
    if origin is None:
        origin, ranges = _new_origin(flat), dict[str, tuple[int, int]]()
    else:
        ranges = reading.nodes_of(network).processor.ranges
    with at("the network's origin.tennlab"):
        names, coords, points = (
            reading.labels(origin, key) for key in ("names", "coords", "control_points")
        )
    associated = origin["Associated_Data"]
    params = associated["proc_params"] | _dynamics(flat, associated["proc_params"])
    node_values = {"Threshold": network.column("threshold")}
    if params["leak_mode"] == "configurable":
        node_values["Leak"] = network.column("leak_all").astype(np.int64)
    edge_values = {"Weight": _weights(flat, params.get("weights")), "Delay": flat.latency}
    numbers = {name: params.get(name, 0) for name in ("min_potential", "spike_value_factor")}
    for name, values in (node_values | edge_values | numbers).items():
        check_32_bits(_TOOL, name.lower(), np.trunc(values) if name in numbers else values)
    ranges = _covering(node_values | edge_values, ranges | {"Leak": (0, 1)})
    ids = np.array(origin["ids"], np.int64)
    nodes = [
        {"id": node, **_label("name", names, node), **_label("coords", coords, node), "values": row}
        for node, row in zip(ids.tolist(), _rows(node_values), strict=True)
    ]
    ends = zip(ids[flat.pre].tolist(), ids[flat.post].tolist(), _rows(edge_values), strict=True)
    edges = [
        {"from": pre, "to": post, **_label("control_point", points, f"{pre} {post}"), "values": row}
        for pre, post, row in ends
    ]
    other = associated.get("other") if isinstance(associated.get("other"), dict) else {}
    content = {
        "Properties": {
            "node_properties": _properties(node_values, ranges),
            "edge_properties": _properties(edge_values, ranges),
            "network_properties": [],
        },
        "Nodes": nodes,
        "Edges": edges,
        "Inputs": ids[flat.inputs].tolist(),
        "Outputs": origin["Outputs"],
        "Network_Values": [],
        "Associated_Data": associated
        | {"other": other | {"proc_name": "risp"}, "proc_params": _declaring(params, ranges)},
    }
    documents.write_json(path, content)


def _check_one_each(flat: Flat) -> None:
    size = flat.network.group_layout.total
    pairs, counts = np.unique(flat.pre * size + flat.post, return_counts=True)
    if (counts > 1).any():
        pre, post = divmod(int(pairs[np.argmax(counts > 1)]), size)
        raise NetworkError(
            f"{flat.neuron(pre)} has several synapses onto {flat.neuron(post)}, "
            f"and {_TOOL} has one edge a pair"
        )
    if (crowded := np.flatnonzero(np.bincount(flat.inputs) > 1)).size:
        raise NetworkError(
            f"{flat.neuron(crowded[0])}: several input lines feed it, and {_TOOL} has one a node"
        )


def _new_origin(flat: Flat) -> dict[str, Any]:
    """Ids are flat addresses, and every neuron is an output."""
    layout = flat.network.group_layout
    ids = list(range(layout.total))
    names = [f"{name}[{index}]" for name in layout.names for index in range(layout.size(name))]
    factor = max(int(flat.weight.max(initial=1)), 1)
    return {
        "ids": ids,
        "Outputs": ids,
        "names": dict(zip(map(str, ids), names, strict=True)) if len(layout.names) > 1 else {},
        "coords": {},
        "control_points": {},
        "Associated_Data": {"proc_params": {"discrete": True, "spike_value_factor": factor}},
    }


def _dynamics(flat: Flat, kept: dict[str, Any]) -> dict[str, Any]:
    params, leaks = flat.network.params, flat.network.column("leak_all")
    leak_mode = "all" if leaks.all() else "none"
    if leaks.any() != leaks.all() or kept.get("leak_mode") == "configurable":
        leak_mode = "configurable"
    return {
        "leak_mode": leak_mode,
        "min_potential": params.min_potential,
        "threshold_inclusive": params.threshold_inclusive,
        "fire_like_ravens": params.fire_like_ravens,
    }


def _weights(flat: Flat, table: list[int] | None) -> Array:
    if not table:
        return flat.weight
    if (odd := np.flatnonzero(~np.isin(flat.weight, table))).size:
        raise NetworkError(
            f"{flat.neuron(flat.pre[odd[0]])}: a weight must be in the table {show(table)} "
            f"of the network's origin, not {flat.weight[odd[0]]}"
        )
    return np.searchsorted(table, flat.weight)


def _covering(
    values: dict[str, Array], declared: dict[str, tuple[int, int]]
) -> dict[str, tuple[int, int]]:
    """The declared ranges, widened where the values need it."""
    ranges = {}
    for name, column in values.items():
        low, high = declared.get(name, (1, 1) if name == "Delay" else (0, 1))
        ranges[name] = int(column.min(initial=low)), int(column.max(initial=high))
    return ranges


def _declaring(params: dict[str, Any], ranges: dict[str, tuple[int, int]]) -> dict[str, Any]:
    """TENNLab's loader wants the same ranges here as in the properties."""
    declared = dict(params, max_delay=ranges["Delay"][1])
    declared["min_threshold"], declared["max_threshold"] = ranges["Threshold"]
    if not params.get("weights"):
        if params.get("max_weight", ranges["Weight"][1]) != ranges["Weight"][1]:
            # The factor defaults to max_weight, and must not move with it.
            declared.setdefault("spike_value_factor", params["max_weight"])
        declared["min_weight"], declared["max_weight"] = ranges["Weight"]
    return declared


def _properties(values: dict[str, Array], ranges: dict[str, tuple[int, int]]) -> list[Any]:
    return [
        {"name": name, "type": _BOOLEAN if name == "Leak" else _INTEGER, "index": index, "size": 1}
        | {"min_value": ranges[name][0], "max_value": ranges[name][1]}
        for index, name in enumerate(values)
    ]


def _rows(values: dict[str, Array]) -> list[list[int]]:
    return np.stack(list(values.values()), axis=1).tolist()


def _label(key: str, labels: dict[str, Any], owner: object) -> dict[str, Any]:
    return {key: labels[str(owner)]} if str(owner) in labels else {}
