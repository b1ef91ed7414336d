"""Lays a float network out in the arrays of its state."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from functools import cache
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import joined
from emu.floats.bodies.lanes import WIDTH
from emu.floats.network import NEVER, Connection, Group, Network
from emu.floats.rules import NormAD, TimingRule
from emu.floats.state import (
    CALENDAR_TICKS,
    INPUT,
    LINK,
    NORMAD,
    POISSON,
    POPULATION,
    REGULAR,
    TIMING,
    WORD_BITS,
    State,
)
from emu.kernels.simd import aligned_zeros

_BY_CELL = State._fields[State._fields.index("arrived") : State._fields.index("pulses")]
_TRACES = ("slow_trace", "fast_trace", "eligibility")


class Plan:
    """`places(variable)` is the index in its array of each flat address."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.parts = (*network.inputs, *network.groups)
        self._place = {part.name: place for place, part in enumerate(self.parts)}
        self.connections = sorted(network.connections, key=lambda each: self._place[each.target])
        self._used: dict[str, int] = defaultdict(int)
        self._places: dict[tuple[str, str], Callable[[], Array]] = {}
        self._rows: list[Array] = []
        self._posts: list[Array] = []
        self._incoming: dict[str, list[int]] = defaultdict(list)
        for place, connection in enumerate(self.connections):
            self._incoming[connection.target].append(place)
        self.populations = _table(POPULATION, list(map(self._population, self.parts)))
        self.links = _table(LINK, list(map(self._link, self.connections)))

    def places(self, variable: str) -> Array:
        owners = self.network.interface.variables[variable].layout.names
        if variable == "learning":
            return np.arange(len(owners))
        name = variable.lstrip("_")
        kind = "cells" if name in _BY_CELL else "traces" if name in _TRACES else name
        return joined([self._places[kind, owner]() for owner in owners])

    def state(self) -> State:
        """At tick 0."""
        used, populations = self._used, len(self.parts)
        sizes = dict.fromkeys(_BY_CELL, used["cells"]) | dict.fromkeys(_TRACES, used["traces"])
        sizes |= {name: used[name] for name in ("pulses", "weight", "pending")}
        floats = {name: aligned_zeros(size, np.float64) for name, size in sizes.items()}
        # Padding never fires.
        floats["threshold"][:] = np.inf
        floats["last_spike"][:] = NEVER
        for name, variable in self.network.interface.variables.items():
            if variable.is_float:
                floats[name.lstrip("_")][self.places(name)] = variable.initial().view(np.float64)
        switches = self.network.interface.variables.get("learning")
        return State(
            populations=self.populations,
            links=self.links,
            learning=np.ones(switches.layout.total if switches else 0, np.int64),
            spikes=np.zeros(populations, np.int64),
            latest=np.full(populations, NEVER),
            fired=np.zeros(used["cells"], np.int64),
            row_start=joined(self._rows),
            post=joined(self._posts).astype(np.int32),
            norm=np.zeros(len(self.links)),
            awake=np.ones(used["cells"] // WIDTH, np.uint8),
            stirred=np.ones(used["traces"] // WIDTH, np.uint8),
            calendar=np.zeros((CALENDAR_TICKS, used["words"]), np.int64),
            **floats,
        )

    def _take(self, kind: str, count: int) -> int:
        self._used[kind] += count
        return self._used[kind] - count

    def _take_rows(self, kind: str, owner: str, rows: int, size: int) -> int:
        first = self._take(kind, rows * _padded(size))
        self._places[kind, owner] = lambda: np.add.outer(
            first + _padded(size) * np.arange(rows), np.arange(size)
        ).ravel()
        return first

    def _common(self, name: str) -> dict[str, int]:
        switches = self.network.interface.variables.get("learning")
        digest = hashlib.sha256(f"{self.network.seed} {name}".encode()).digest()
        return {
            "stream": int.from_bytes(digest[:4], "little"),
            "switch": switches.layout.places.get(name, -1) if switches else -1,
        }

    def _population(self, part: Any) -> dict[str, Any]:
        row: dict[str, Any] = self._common(part.name) | {
            "model": _code(part, "model") if isinstance(part, Group) else INPUT,
            "first": self._take_rows("cells", part.name, 1, part.size),
            "length": part.size,
            "padded": _padded(part.size),
            "address": self.network.sender_layout.start(part.name),
        }
        if row["model"] in (POISSON, REGULAR):
            words = self._take("words", -(-part.size // WORD_BITS))
            return row | {"first_word": words, "tick_seconds": self.network.tick_seconds}
        return row if row["model"] == INPUT else row | self._neurons(part)

    def _neurons(self, group: Group) -> dict[str, Any]:
        network, links = self.network, self._incoming[group.name]
        pulse_ticks, step = network._pulse_ticks(group), network.step_ms / group.tau_ms
        decay = {
            "exact": self._decay(group.tau_ms),
            "euler": 1 - step,
            "rk2": 1 - (step - step * step / 2),
        }[group.method]
        hears_all = any(self.connections[link]._is_dense for link in links)
        return {
            "first_link": links[0] if links else 0,
            "stop_link": links[-1] + 1 if links else 0,
            "decay": decay if group.model == "lif" else 1.0,
            "gain": 1 - decay if group.model == "lif" else network.step_ms,
            "rest": group.rest,
            "resistance": group.resistance,
            "reset": group.rest if group.reset is None else group.reset,
            "floor": -np.inf if group.floor is None else group.floor,
            "refractory": network._ticks(group.refractory_ms, "refractory_ms"),
            "has_floor": group.floor is not None,
            "driven": True,  # The CPU loop clears it while no neuron has a current or a `rest`.
            "noisy": bool(group.threshold_noise),
            "noise": group.threshold_noise,
            "adapts": bool(group.adaptation_step or group.adaptation_ms),
            "adaptation_step": group.adaptation_step,
            "adaptation_decay": self._decay(group.adaptation_ms) if group.adaptation_ms else 1.0,
            "synapse": _code(group, "synapse"),
            "synaptic_decay": self._decay(group.synapse_ms),
            "rises": bool(group.rise_ms),
            "rising_decay": self._decay(group.rise_ms),
            "pulse_ticks": pulse_ticks,
            "first_pulse": self._take_rows("pulses", group.name, pulse_ticks, group.size),
            "inhibition": _code(group, "inhibition"),
            "inhibition_step": group.inhibition_step,
            "deaf": network._ticks(group.inhibition_ms, "inhibition_ms"),
            "single_winner": group.single_winner,
            "excitable": group._is_excitable,
            "up": group.excitability_up,
            "down": group.excitability_down,
            "may_sleep": not (
                hears_all or pulse_ticks or group._learns or group.inhibition != "none"
            ),
        }

    def _link(self, connection: Connection) -> dict[str, Any]:
        name, rule = connection.name, connection.rule
        row: dict[str, Any] = self._common(name) | {
            "source": self._place[connection.source],
            "target": self._place[connection.target],
            "dense": connection._is_dense,
        }
        if not connection._is_dense:
            return row | self._listed(connection)
        sources, targets = connection.weight.shape
        row["first_weight"] = self._take_rows("weight", name, sources, targets)
        if isinstance(rule, TimingRule):
            row |= {"rule": TIMING, "after_post": self.network._in_ticks(rule.after_post_ms)}
        elif isinstance(rule, NormAD):
            row |= {
                "rule": NORMAD,
                "teacher": self._place[rule.teacher],
                "first_trace": self._take_rows("traces", name, 1, sources),
                "first_pending": self._take_rows("pending", name, sources, targets),
                "batch": self.network._ticks(rule.batch_ms, "batch_ms"),
                "rate": rule.rate,
                "eligibility_decay": self._decay(rule.tau_ms),
            }
        return row

    def _listed(self, connection: Connection) -> dict[str, int]:
        order = np.lexsort((connection.post, connection.pre))
        sources = self.network.part(connection.source).size
        first = self._take("weight", _padded(connection.size))
        self._places["weight", connection.name] = lambda: first + np.argsort(order)
        self._rows.append(np.searchsorted(connection.pre[order], np.arange(sources + 1)))
        self._posts.append(connection.post[order])
        return {
            "first_weight": first,
            "first_row": self._take("rows", sources + 1),
            "first_post": self._take("posts", connection.size),
        }

    def _decay(self, tau_ms: float) -> float:
        return _rounded_exp(-self.network.step_ms / tau_ms) if tau_ms else 0.0


@cache
def _rounded_exp(x: float) -> float:
    """The same on every machine, which the C library's is not."""
    return float(Context(prec=40).exp(Decimal(x)))


def _padded(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


def _code(group: Group, field: str) -> int:
    return group._CHOICES[field].index(getattr(group, field))


def _table(record: Any, rows: Sequence[dict[str, Any]]) -> Array:
    return np.array([tuple(row.get(name, 0) for name in record.names) for row in rows], record)
