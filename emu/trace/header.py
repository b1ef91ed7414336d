"""What a trace says about itself before its first row."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from attrs import frozen

from emu.core import columns, limits
from emu.core.columns import Array
from emu.core.errors import EmuError, TraceError, show, suggest
from emu.core.layout import Layout, entries_of
from emu.core.network import Network
from emu.core.part import checked_name
from emu.core.version import __version__

FORMAT = "emu-trace"
# A trace has the lowest version that a reader needs: 2 for spikes with values, 3 for a part.
VERSION = 3
OUR_NAME = "neuroemu"
PRODUCER = f"{OUR_NAME} {__version__}"
# How the producer of a clocked run's trace ends.
CLOCKED = ", clocked"
START_STATES = ("loaded", "snapshot", "unknown")

_MAX_INDEX = (1 << 31) - 1


class Part(NamedTuple):
    number: int
    of: int
    run: str  # The same in all parts of one run, so that a part left from another is noticed.


@frozen(kw_only=True, eq=False, slots=False)
class Header:
    chip: str
    producer: str = PRODUCER
    seed: int = 0
    tick_seconds: float | None = None
    groups: Layout
    inputs: Layout = Layout()  # noqa: RUF009
    connections: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    float_variables: tuple[str, ...] = ()
    # Whether a spike may have a value other than 1.
    spike_values: bool = False
    # The neurons whose spikes were recorded, by group. None: all of them.
    observed: Mapping[str, Array] | None = None
    probes: tuple[str, ...] = ()
    # False where the rows say nothing of inputs, writes and resets, as in a board's own log.
    has_stimulus: bool = True
    first_tick: int = 0
    # The state at `first_tick`: as loaded, as in the attached snapshot, or not recorded.
    start_state: str = "loaded"
    network_digest: str | None = None
    # No row's index is larger. A small bound lets the file store indices in one byte.
    largest_index: int = _MAX_INDEX
    part: Part | None = None

    @classmethod
    def of(cls, network: Network, **changes: Any) -> "Header":
        variables = network.interface.variables.values()
        layouts = network.group_layout, network.input_layout, *(each.layout for each in variables)
        fields: dict[str, Any] = {
            "chip": network.design.name,
            "seed": network.seed,
            "tick_seconds": network.tick_seconds,
            "groups": network.group_layout,
            "inputs": network.input_layout,
            "connections": tuple(connection.name for connection in network.connections),
            "variables": network.variables,
            "float_variables": tuple(
                name for name, v in network.interface.variables.items() if v.is_float
            ),
            "spike_values": any(
                low < 0 or high > 1
                for low, high in map(network.interface.spike_limits, network.group_layout.names)
            ),
            "network_digest": None if "network_digest" in changes else network.digest,
            "largest_index": max(max(layout.sizes, default=1) for layout in layouts) - 1,
        }
        return cls(**fields | changes)

    @cached_property
    def owners(self) -> tuple[str, ...]:
        """The names that `Rows.group` counts through. The last, empty one is for resets."""
        return (*self.groups.names, *self.inputs.names, *self.connections, "")

    @cached_property
    def owner_places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.owners)}

    @cached_property
    def variable_names(self) -> tuple[str, ...]:
        """The names that `Rows.variable` counts through. The first, empty one is for none."""
        return ("", *self.variables)

    @cached_property
    def observed_mask(self) -> Array:
        """Whether each neuron's spikes were recorded, by flat address."""
        mask = np.full(self.groups.total, self.observed is None)
        for name, indices in (self.observed or {}).items():
            mask[self.groups.span(name)][indices] = True
        return mask

    def to_dict(self) -> dict[str, Any]:
        observed = self.observed and {k: np.asarray(v).tolist() for k, v in self.observed.items()}
        part = self.part and {"part": self.part._asdict(), "spike_values": self.spike_values}
        return {
            "format": FORMAT,
            "version": 3 if part else 2 if self.spike_values else 1,
            "chip": self.chip,
            "producer": self.producer,
            "seed": self.seed,
            "tick_seconds": self.tick_seconds,
            "groups": entries_of(self.groups),
            "inputs": entries_of(self.inputs),
            "connections": list(self.connections),
            "variables": list(self.variables),
            "float_variables": list(self.float_variables),
            "observed": observed,
            "probes": list(self.probes),
            "has_stimulus": self.has_stimulus,
            "first_tick": self.first_tick,
            "start_state": self.start_state,
            "network_digest": self.network_digest,
            "largest_index": self.largest_index,
        } | (part or {})

    @classmethod
    def from_dict(cls, content: Any) -> "Header":
        """Check a header that any program may have written. Unknown keys are ignored."""
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise TraceError(f"the header's format must be {FORMAT!r}")
        try:
            version = columns.integer("version", content.get("version"), 1, 1 << 31)
            if version > VERSION:
                raise TraceError(f"version {version} is newer than this neuroemu's, {VERSION}")
            return cls._from_fields(content)
        except EmuError as error:
            raise TraceError(f"header: {error}") from None

    @classmethod
    def _from_fields(cls, content: dict[str, Any]) -> "Header":
        def whole(key: str, high: int) -> int:
            return columns.integer(key, content.get(key, 0), 0, high)

        def texts(key: str) -> tuple[str, ...]:
            return tuple(_text(key, text) for text in _listed(content, key))

        groups = _layout(content, "groups", limits.MAX_NEURONS)
        inputs = _layout(content, "inputs", limits.MAX_INPUTS)
        seconds, digest = content.get("tick_seconds"), content.get("network_digest")
        if seconds is not None and not (isinstance(seconds, int | float) and 0 < seconds < 1e9):
            raise TraceError(f"tick_seconds must be positive, or null, not {show(seconds)}")
        header = cls(
            chip=checked_name("chip", content.get("chip")),
            producer=checked_name("producer", content.get("producer")),
            seed=whole("seed", limits.MAX_SEED),
            tick_seconds=seconds,
            groups=groups,
            inputs=inputs,
            connections=tuple(checked_name("connections", name) for name in texts("connections")),
            variables=tuple(checked_name("variables", name) for name in texts("variables")),
            float_variables=texts("float_variables"),
            spike_values=content["version"] > 1 and content.get("spike_values") is not False,
            part=_part(content.get("part")) if content["version"] > 2 else None,
            observed=checked_observed(content.get("observed"), groups),
            probes=texts("probes"),
            has_stimulus=columns.flag("has_stimulus", content.get("has_stimulus", False)),
            first_tick=whole("first_tick", limits.MAX_TICK),
            start_state=columns.choice(
                "start_state", content.get("start_state", "loaded"), START_STATES
            ),
            network_digest=None if digest is None else checked_name("network_digest", digest),
            largest_index=columns.integer(
                "largest_index", content.get("largest_index", _MAX_INDEX), 0, _MAX_INDEX
            ),
        )
        if any(len(set(names)) < len(names) for names in (header.owners, header.variables)):
            raise TraceError("names must be unique")
        if len(header.variables) > limits.MAX_TRACE_VARIABLES:
            raise TraceError(f"there may be at most {limits.MAX_TRACE_VARIABLES} variables")
        return header


def checked_observed(observed: Any, groups: Layout) -> dict[str, Array] | None:
    """`{group: [indices]}`, as a header, a case.json or a device gives it."""
    if observed is None:
        return None
    if not isinstance(observed, Mapping):
        raise TraceError(f"observed must be an object, not {show(observed)}")
    checked = {}
    for name, indices in observed.items():
        if name not in groups:
            raise TraceError(f"observed: {show(name)} is no group; {suggest(name, groups.names)}")
        where, high = f"observed[{show(name)}]", groups.size(name) - 1
        checked[name] = np.unique(columns.integers(where, indices, 0, high, error=TraceError))
    return checked


def _part(given: Any) -> Part | None:
    if given is None:
        return None
    if not isinstance(given, dict):
        raise TraceError(f"part must be an object, not {show(given)}")
    count = columns.integer("part: of", given.get("of"), 1, _MAX_INDEX)
    number = columns.integer("part: number", given.get("number"), 0, count - 1)
    return Part(number, count, checked_name("part: run", given.get("run")))


def _listed(content: dict[str, Any], key: str) -> list[Any]:
    items = content.get(key, [])
    if not isinstance(items, list):
        raise TraceError(f"{key} must be a list, not {show(items)}")
    return items


def _text(key: str, text: object) -> str:
    if not isinstance(text, str):
        raise TraceError(f"{key} must hold texts, not {show(text)}")
    return text


def _layout(content: dict[str, Any], key: str, limit: int) -> Layout:
    entries = _listed(content, key)
    if not all(isinstance(entry, dict) for entry in entries):
        raise TraceError(f"each of {key} must be an object with a name and a size")
    layout = Layout(
        tuple(checked_name(f"{key}: name", entry.get("name")) for entry in entries),
        tuple(columns.integer(f"{key}: size", entry.get("size"), 1, limit) for entry in entries),
    )
    if layout.total > limit:
        raise TraceError(f"{key} may have at most {limit:,} members in all, not {layout.total:,}")
    return layout
