"""Reading the network JSON of TENNLab's framework, for its RISP processor."""

from functools import cached_property
from typing import Any

from attrs import frozen

from emu.core import columns
from emu.core.errors import NetworkError, StimulusError, at, show, suggest
from emu.core.io.foreign import listed, member, origin_of, text, whole
from emu.core.limits import MAX_DELAY_TICKS, MAX_MAGNITUDE
from emu.core.network import Network as AnyNetwork
from emu.danna2.foreign.flat import assembled
from emu.danna2.network import Network

MAX_ID = (1 << 32) - 1

_LEAK_MODES = ("none", "all", "configurable")
_SWITCHES = {"threshold_inclusive": True, "fire_like_ravens": False, "run_time_inclusive": False}
_NOISE_KEYS = ("noisy_stddev", "stds")
_PARAMS_KEYS = (
    *("discrete", "min_threshold", "max_threshold", "max_delay", "min_weight", "max_weight"),
    *("min_potential", "leak_mode", "spike_value_factor", "weights", "inputs_from_weights"),
    *(*_SWITCHES, *_NOISE_KEYS, "noisy_seed"),
)


@frozen(kw_only=True)
class Processor:
    """RISP's `proc_params`. `ranges` are the declared ones, by the name of the property."""

    ranges: dict[str, tuple[int, int]]
    min_potential: int
    leak_mode: str
    threshold_inclusive: bool
    fire_like_ravens: bool
    run_time_inclusive: bool
    weights: list[int]
    # None where inputs are looked up in `weights`.
    spike_value_factor: float | None


@frozen(kw_only=True, slots=False)
class Nodes:
    """What a network's `origin` says of it in TENNLab's terms. `ids` are by flat address."""

    ids: list[int]
    inputs: list[int]
    outputs: list[int]
    names: dict[int, str]
    processor: Processor

    @cached_property
    def addresses(self) -> dict[int, int]:
        return {node: address for address, node in enumerate(self.ids)}


def is_network(document: Any) -> bool:
    keys = ("Nodes", "Edges", "Properties", "Associated_Data")
    return isinstance(document, dict) and any(key in document for key in keys)


def to_network(document: Any, *, ignore_ranges: bool = False) -> Network:
    """One group of the nodes by ascending id; input line k feeds the node `Inputs[k]`."""
    associated = member(document, "Associated_Data")
    processor = _processor_in(associated)
    reader = _Values(member(document, "Properties"), processor, ignore_ranges)
    nodes = _by_id(listed(document, "Nodes"))
    addresses = {node: address for address, node in enumerate(nodes)}
    thresholds, leaks = [], []
    for node_id, node in nodes.items():
        with at(f"node {node_id}"):
            thresholds.append(reader.threshold(node))
            leaks.append(reader.leaks(node))
    synapses: dict[tuple[int, int], tuple[int, ...]] = {}
    control_points = {}
    for place, edge in enumerate(listed(document, "Edges")):
        with at(f"Edges[{place}]"):
            ends = _node(edge, "from", addresses), _node(edge, "to", addresses)
            if ends in synapses:
                raise NetworkError(f"an earlier edge goes from {ends[0]} to {ends[1]} too")
            synapses[ends] = addresses[ends[0]], addresses[ends[1]], *reader.weight_and_delay(edge)
            if "control_point" in edge:
                control_points[f"{ends[0]} {ends[1]}"] = edge["control_point"]
    inputs, outputs = (_node_list(document, key, addresses) for key in ("Inputs", "Outputs"))
    origin = {"ids": list(nodes), "Inputs": inputs, "Outputs": outputs} | {
        "names": {str(key): text(node, "name") for key, node in nodes.items() if "name" in node},
        "coords": {str(key): node["coords"] for key, node in nodes.items() if "coords" in node},
        "control_points": control_points,
        "Associated_Data": associated | {"proc_params": _plain(associated["proc_params"])},
    }
    return assembled(
        {"size": len(nodes), "threshold": thresholds, "leak_all": leaks},
        [synapses[ends] for ends in sorted(synapses)],
        [addresses[node] for node in inputs],
        chip="risp",
        params={
            "min_potential": processor.min_potential,
            "threshold_inclusive": processor.threshold_inclusive,
            "fire_like_ravens": processor.fire_like_ravens,
        },
        origin={"tennlab": origin},
    )


def nodes_of(network: AnyNetwork) -> Nodes:
    origin = origin_of(network, "tennlab")
    if origin is None:
        raise StimulusError(
            "TENNLab's commands need the node ids and parameters of a TENNLab network; "
            "`emu convert --to tennlab` makes one"
        )
    with at("the network's origin.tennlab"):
        size = network.group_layout.total
        ids = columns.integers("ids", listed(origin, "ids"), 0, MAX_ID, length=size).tolist()
        if ids != sorted(set(ids)):
            raise NetworkError("ids must ascend")
        inputs, outputs = (_node_list(origin, key, set(ids)) for key in ("Inputs", "Outputs"))
        if len(inputs) != network.input_layout.total:
            raise NetworkError(
                f"Inputs must list {network.input_layout.total} nodes, one an input line, "
                f"not {len(inputs)}"
            )
        names = labels(origin, "names")
        return Nodes(
            ids=ids,
            inputs=inputs,
            outputs=outputs,
            names={node: text(names, str(node)) for node in ids if str(node) in names},
            processor=_processor_in(member(origin, "Associated_Data")),
        )


def labels(origin: Any, key: str) -> dict[str, Any]:
    """The names, coords or control points in an origin, by node or edge."""
    found = member(origin, key)
    if not isinstance(found, dict):
        raise NetworkError(f"{key} must be an object, not {show(found)}")
    return found


def _plain(params: dict[str, Any]) -> dict[str, Any]:
    """With 3 for 3.0, so that the spelling does not reach the network's digest."""
    return {k: int(v) if isinstance(v, float) and v.is_integer() else v for k, v in params.items()}


def _processor_in(associated: Any) -> Processor:
    with at("Associated_Data"):
        params, other = member(associated, "proc_params"), associated.get("other")
        if isinstance(other, dict) and other.get("proc_name", "risp") != "risp":
            raise NetworkError(f"other.proc_name must be 'risp', not {show(other['proc_name'])}")
    with at("proc_params"):
        return _processor(params)


def _processor(params: Any) -> Processor:
    if not columns.flag("discrete", member(params, "discrete")):
        raise NetworkError("discrete must be true, not false: only integer networks are emulated")
    for key, value in params.items():
        if key not in _PARAMS_KEYS:
            raise NetworkError(f"unknown key {show(key)}; {suggest(key, _PARAMS_KEYS)}")
        if key in _NOISE_KEYS and value:
            raise NetworkError(f"{key} is not allowed: noise needs a network that is not discrete")
    table = _weight_table(params)
    ranges = {
        "Threshold": _declared(params, "threshold"),
        "Weight": (0, len(table) - 1) if table else _declared(params, "weight"),
        "Delay": (1, whole(params, "max_delay", 1)),
    }
    if not table:
        factor = _factor(params.get("spike_value_factor", ranges["Weight"][1]))
    elif columns.flag("inputs_from_weights", member(params, "inputs_from_weights")):
        factor = None
    else:
        factor = _factor(member(params, "spike_value_factor"))
    return Processor(
        ranges=ranges,
        min_potential=whole(params, "min_potential", high=0),
        leak_mode=columns.choice("leak_mode", params.get("leak_mode", "none"), _LEAK_MODES),
        weights=table,
        spike_value_factor=factor,
        **{key: columns.flag(key, params.get(key, usual)) for key, usual in _SWITCHES.items()},
    )


def _weight_table(params: dict[str, Any]) -> list[int]:
    given = params.get("weights", [])
    table = columns.integers("weights", given, -MAX_MAGNITUDE, MAX_MAGNITUDE).tolist()
    if table != sorted(table):
        raise NetworkError(f"weights must ascend, and {show(given)} does not")
    if table and ("min_weight" in params or "max_weight" in params):
        raise NetworkError("min_weight and max_weight are not allowed with weights")
    return table


def _declared(params: Any, field: str) -> tuple[int, int]:
    low = whole(params, f"min_{field}")
    return low, whole(params, f"max_{field}", low)


def _factor(value: Any) -> float:
    if type(value) not in (int, float) or not abs(value) <= MAX_MAGNITUDE:
        raise NetworkError(
            f"spike_value_factor must be a number within {MAX_MAGNITUDE} of 0, not {show(value)}"
        )
    return float(value)


def _by_id(entries: list[Any]) -> dict[int, Any]:
    if not entries:
        raise NetworkError("Nodes must hold at least one node, not none")
    nodes: dict[int, Any] = {}
    for place, node in enumerate(entries):
        with at(f"Nodes[{place}]"):
            if (node_id := whole(node, "id", 0, MAX_ID)) in nodes:
                raise NetworkError(f"id must be unique, and an earlier node has {node_id}")
            nodes[node_id] = node
    return dict(sorted(nodes.items()))


def _node(content: Any, key: str, known: Any) -> int:
    if (node := whole(content, key, 0, MAX_ID)) not in known:
        raise NetworkError(f"{key} must be the id of a node, not {node}")
    return node


def _node_list(content: Any, key: str, known: Any) -> list[int]:
    places = {f"{key}[{place}]": node for place, node in enumerate(listed(content, key))}
    return [_node(places, place, known) for place in places]


class _Values:
    """Takes the properties out of a node's or an edge's `values`."""

    def __init__(self, properties: Any, processor: Processor, ignore_ranges: bool) -> None:
        self._processor, self._ignore_ranges = processor, ignore_ranges
        leak = ["Leak"] if processor.leak_mode == "configurable" else []
        with at("Properties"):
            self._places = self._find(properties, "node_properties", ["Threshold", *leak])
            self._places |= self._find(properties, "edge_properties", ["Weight", "Delay"])

    def threshold(self, node: Any) -> int:
        return self._in_range(node, "Threshold", -MAX_MAGNITUDE, MAX_MAGNITUDE)

    def leaks(self, node: Any) -> bool:
        if self._processor.leak_mode == "configurable":
            return self._value(node, "Leak", -MAX_MAGNITUDE, MAX_MAGNITUDE) != 0
        return self._processor.leak_mode == "all"

    def weight_and_delay(self, edge: Any) -> tuple[int, int]:
        if table := self._processor.weights:
            weight = table[self._value(edge, "Weight", 0, len(table) - 1)]
        else:
            weight = self._in_range(edge, "Weight", -MAX_MAGNITUDE, MAX_MAGNITUDE)
        return weight, self._in_range(edge, "Delay", 1, MAX_DELAY_TICKS)

    @staticmethod
    def _find(properties: Any, key: str, names: list[str]) -> dict[str, int]:
        entries = listed(properties, key)
        with at(key):
            places = {text(entry, "name"): whole(entry, "index", 0) for entry in entries}
            if len(set(places.values())) < len(entries):
                raise NetworkError("names and indices must be unique")
            for name in names:
                if name not in places:
                    raise NetworkError(f"the property {name!r} is required")
        return {name: places[name] for name in names}

    def _value(self, owner: Any, name: str, low: int, high: int) -> int:
        values, place = listed(owner, "values"), self._places[name]
        if place >= len(values):
            raise NetworkError(f"values must have {name} at index {place}, and is {show(values)}")
        return columns.integer(name, values[place], low, high)

    def _in_range(self, owner: Any, name: str, least: int, most: int) -> int:
        value, (low, high) = self._value(owner, name, least, most), self._processor.ranges[name]
        if not (low <= value <= high or self._ignore_ranges):
            raise NetworkError(
                f"{name} must be in {low}..{high}, as proc_params declares, not {value}; "
                "--ignore-ranges takes it as it is"
            )
        return value
