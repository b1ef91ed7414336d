"""The plastic connections of a network as arrays: sites, traces and rules."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import joined
from emu.gpu.loihi.state import NEVER_DECAYS, OPERANDS, RULES, TRACES, U
from emu.gpu.tables import table, table_of_rows
from emu.loihi.network import Connection, Network

_SITE_FIELDS = ("connection", "index", "first_trace", "last_trace", "first_source", "end_source")


class Plastic:
    """Sites and traces lie as the network's variables do, one variable after another.

    `places` says where each of those variables starts.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._connections = network._plastic
        self._settings: list[Any] = [each.learning for each in network._plastic]
        self._sides = "xyr" if network.profile == "loihi1" else "xy"
        sizes = {
            side: np.array([self._site_count(each, side) for each in network._plastic], np.int64)
            for side in "xyr"
        }
        self._site_start = _starts(np.array([sizes[side] for side in "xyr"]))
        self._sizes = np.array([sizes[name[0]] for name in TRACES])
        self._past_sizes = self._sizes * np.array([e.epoch - 1 for e in self._settings], np.int64)
        self._trace_start, self._history_start = _starts(self._sizes), _starts(self._past_sizes)

    def places(self) -> dict[str, tuple[str, int]]:
        if not self._connections:
            return {}
        places = {"_r_value": ("reward_value", 0)}
        for kind, name in enumerate(TRACES):
            places[name] = "traces", self._trace_start[kind, 0]
            places[f"_{name}_history"] = "history", self._history_start[kind, 0]
        for side, first in zip("xyr", self._site_start[:, 0], strict=True):
            places[f"_{side}_time"], places[f"_{side}_spiked"] = ("time", first), ("spiked", first)
        return places

    def first_sites(self, side: str) -> Array:
        """For each connection of the network, plastic ones first."""
        static = len(self._network.connections) - len(self._connections)
        return np.pad(self._site_start["xyr".index(side)], (0, static))

    def arrays(self) -> dict[str, Array]:
        count, sites = len(self._connections), self._sites()
        impulse, tau = self._by_trace("impulse"), self._by_trace("tau")
        with np.errstate(divide="ignore"):
            trace_decay = np.where(tau == NEVER_DECAYS, 1.0, np.exp(-1 / tau))
        settings = table(
            count * len(TRACES),
            start=self._trace_start.T.ravel(),
            history_start=self._history_start.T.ravel(),
            sites=self._sizes.T.ravel(),
            impulse=impulse,
            tau=tau,
        )
        return {
            "sites": sites,
            "time": np.zeros(len(sites), np.int64),
            "spiked": np.zeros(len(sites), np.int64),
            "reward_value": np.zeros(count, np.int64),
            "trace_settings": settings.reshape(count, len(TRACES)),
            "trace_decay": trace_decay.reshape(count, len(TRACES)),
            "traces": np.zeros(self._sizes.sum(), np.int64),
            "history": np.zeros(self._past_sizes.sum(), np.int64),
            "learning": np.ones(count, np.int64),
            **self._rules(),
        }

    def _site_count(self, connection: Connection, side: str) -> int:
        if side == "r":
            return int(side in self._sides)
        return self._network.part(connection.source if side == "x" else connection.target).size

    def _by_trace(self, field: str) -> Array:
        given = (getattr(each, f"{name}_{field}") for each in self._settings for name in TRACES)
        return np.array([NEVER_DECAYS if value is None else value for value in given], np.int64)

    def _sites(self) -> Array:
        network = self._network
        columns: dict[str, list[Array]] = {name: [] for name in _SITE_FIELDS}
        for side in self._sides:
            kinds = [kind for kind, name in enumerate(TRACES) if name[0] == side]
            for number, each in enumerate(self._connections):
                index = np.arange(self._site_count(each, side))
                reward = self._settings[number].reward
                watched = {"x": each.source, "y": each.target, "r": reward}[side]
                first = index + (network.sender_layout.start(watched) if watched else 0)
                # The reward site watches all lines of its input, and any other site one source.
                width = 1 if side != "r" else network.part(reward).size if reward else 0
                row = number, index, kinds[0], kinds[-1], first, first + width
                for name, column in zip(_SITE_FIELDS, np.broadcast_arrays(*row), strict=True):
                    columns[name].append(column)
        whole = {name: joined(parts) for name, parts in columns.items()}
        return table(len(whole["index"]), **whole)

    def _rules(self) -> dict[str, Array]:
        rules: list[tuple[int, ...]] = []
        terms: list[tuple[int, ...]] = []
        factors: list[tuple[int, ...]] = []
        for rule in (each._rules.get(name, ()) for each in self._settings for name in RULES):
            rules.append((len(terms), len(terms) + len(rule)))
            for term in rule:
                name, span = term.dependency, (len(factors), len(factors) + len(term.factors))
                dependency = (U, 2 ** int(name[1])) if name[0] == "u" else (OPERANDS.index(name), 1)
                terms.append((*dependency, term.mantissa, term.exponent, *span))
                factors += [(OPERANDS.index(f.variable), f.constant, f.sgn) for f in term.factors]
        return {
            "rules": table_of_rows(rules, "first_term", "end_term").reshape(-1, len(RULES)),
            "terms": table_of_rows(
                terms, "dependency", "period", "mantissa", "exponent", "first_factor", "end_factor"
            ),
            "factors": table_of_rows(factors, "operand", "constant", "sgn"),
        }


def _starts(sizes: Array) -> Array:
    """Where each of these runs starts when they lie end to end, row by row."""
    return np.cumsum(sizes).reshape(sizes.shape) - sizes
