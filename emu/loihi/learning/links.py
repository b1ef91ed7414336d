"""Lays out the connections that the learning kernel runs, and maps their variables onto it."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import row_offsets
from emu.core.variables import Role
from emu.loihi import draws
from emu.loihi.learning import kernel
from emu.loihi.learning.kernel import RANDOM_TICKS, TRACE_SIDES, Links
from emu.loihi.learning.rules import EXPONENT_RANGE, SPIKE_DEPENDENCIES, SYNAPTIC_VARIABLES, TRACES
from emu.loihi.learning.settings import Learning
from emu.loihi.network import LEARNED_RANGES, MANTISSA_RANGES, Connection, Network

_FACTOR_VARIABLES = (*TRACES, *SYNAPTIC_VARIABLES, *SPIKE_DEPENDENCIES)
_LAVA_FACTOR_BITS = (7,) * len(TRACES) + (9,) * len(SYNAPTIC_VARIABLES) + (1,) * 3
_LAVA_ROUNDING_SEED = 2


def is_link(network: Network, connection: Connection) -> bool:
    """Whether its synapses do more than add a fixed weight."""
    rounds_sums = network.profile == "lava" and connection.weight_exponent < 0
    return connection.learning is not None or connection.graded or rounds_sums


class LinkTables:
    def __init__(self, network: Network, ring_cells: int) -> None:
        self._network, lava = network, network.profile == "lava"
        chosen = [(n, each) for n, each in enumerate(network.connections) if is_link(network, each)]
        table = np.zeros(len(chosen), kernel.LINK)
        self._parts: dict[str, list[Array]] = defaultdict(list)
        self._cells: dict[str, list[Array]] = defaultdict(list)
        self._terms: list[tuple[int, ...]] = []
        self._factors: list[tuple[int, ...]] = []
        self._synapses = self._starts = self._memory = 0
        self.places: dict[str, Array] = {}  # Where each connection's synapses lie, in file order.
        for link, (position, connection) in zip(table, chosen, strict=True):
            link["lava"], link["stream"] = lava, position * draws.STREAMS_PER_PART
            link["seed"], link["epoch"] = draws.signed(network.seed), 1
            self._add_synapses(link, connection)
            if connection.learning is not None:
                self._add_traces(link, connection.learning)
                self._add_rules(link, connection, connection.learning)
        joined = {name: np.concatenate(parts, axis=-1) for name, parts in self._parts.items()}
        self.cells = {name: np.concatenate(parts) for name, parts in self._cells.items()}
        self.links = Links(
            table=table,
            terms=np.array(self._terms, kernel.TERM),
            factors=np.array(self._factors, kernel.FACTOR),
            starts=joined["starts"],
            **{
                name: joined[name].astype(np.int32)
                for name in ("by_target", "pre", "post", "listed_at")
            },
            values=np.ascontiguousarray(joined["values"], np.int16),
            memory=np.zeros(self._memory, np.int64),
            sums=np.zeros(ring_cells if lava else 1, np.int64),
            batch=np.zeros((kernel.BATCH_ROWS, kernel.BATCH), np.int64),
            randoms=np.zeros((2 + len(chosen), RANDOM_TICKS if lava else 0)),
        )
        del self._parts, self._cells
        self.links.memory[self.cells.get("learning", [])] = 1
        self._randoms_from = -1

    def read(self, variable: str, addresses: Array) -> Array:
        return self.store(variable)[self.cells[variable][addresses]].astype(np.int64)

    def write(self, variable: str, addresses: Array, values: Array) -> None:
        self.store(variable)[self.cells[variable][addresses]] = values
        table = self.links.table
        if variable == "t":
            table["has_least_tag"] |= table["lava"]
        if variable in TRACES and values.any():
            table["live"][:, TRACES.index(variable)] = True

    def reset(self) -> None:
        switches: Any = self.cells.get("learning", [])
        kept = self.links.memory[switches]
        self.links.memory[:] = 0
        self.links.memory[switches] = kept

    def ticks_ready(self, tick: int) -> int | None:
        """Draw Lava's random numbers around this tick, and say for how many ticks they last."""
        if self._network.profile != "lava" or not self._network._plastic:
            return None
        start = tick - tick % RANDOM_TICKS
        if start != self._randoms_from:
            self._randoms_from, randoms, seed = start, self.links.randoms, self._network.seed
            ticks = np.arange(start, start + RANDOM_TICKS)
            randoms[0], randoms[1] = (_doubles(each, 2 * ticks + 2) for each in (seed, seed + 2))
            for row, epoch in zip(randoms[2:], self.links.table["epoch"], strict=True):
                row[:] = _doubles(_LAVA_ROUNDING_SEED, (ticks + 1) // epoch)
        return start + RANDOM_TICKS - tick

    def store(self, variable: str) -> Array:
        if self._network.interface.variables[variable].role is Role.LEARNED:
            return self.links.values[SYNAPTIC_VARIABLES.index(variable)]
        return self.links.memory

    def _add_synapses(self, link: Any, connection: Connection) -> None:
        network, first = self._network, self._synapses
        link["from_input"] = connection.source in network.input_layout
        sources = network.input_layout if link["from_input"] else network.group_layout
        link["source"] = sources.start(connection.source)
        link["target"] = network.group_layout.start(connection.target)
        link["sizes"] = (
            network.part(connection.source).size,
            network.part(connection.target).size,
            1,
        )
        link["graded"], link["exponent"] = connection.graded, connection.weight_exponent
        order = np.argsort(connection.pre, kind="stable")
        pre, post = connection.pre[order], connection.post[order]
        for field, ends, size in zip(("rows", "columns"), (pre, post), link["sizes"], strict=False):
            link[field] = self._starts
            self._parts["starts"].append(first + row_offsets(ends, size))
            self._starts += size + 1
        tag = np.broadcast_to(connection.learning.tag if connection.learning else 0, order.shape)
        values = np.stack([connection._stored_mantissas(network.profile), connection.delay, tag])
        for name, part in {
            "by_target": first + np.argsort(post, kind="stable"),
            "pre": pre,
            "post": post,
            "listed_at": order,
            "values": values[:, order],
        }.items():
            self._parts[name].append(part)
        self.places[connection.name] = first + np.argsort(order)
        self._synapses += connection.size

    def _reserve(self, **sizes: int) -> int:
        """Cells of the memory, one stretch after the other, for the variables of these names."""
        start = self._memory
        for variable, size in sizes.items():
            self._cells[variable].append(np.arange(self._memory, self._memory + size))
            self._memory += size
        return start

    def _add_traces(self, link: Any, settings: Learning) -> None:
        link["plastic"], link["epoch"] = True, settings.epoch
        link["switch"], link["reward_value"] = self._reserve(learning=1), self._reserve(_r_value=1)
        for side, (letter, size) in enumerate(zip("xyr", link["sizes"], strict=True)):
            link["times"][side] = self._reserve(**{f"_{letter}_time": size})
            link["spiked"][side] = self._reserve(**{f"_{letter}_spiked": size})
        for number, trace in enumerate(TRACES):
            size, tau = link["sizes"][TRACE_SIDES[number]], getattr(settings, f"{trace}_tau")
            history = {f"_{trace}_history": (settings.epoch - 1) * size, trace: size}
            link["traces"][number] = self._reserve(**history)
            link["live"][number] = link["impulse"][number] = getattr(settings, f"{trace}_impulse")
            link["tau"][number] = kernel.NEVER_DECAYS if tau is None else tau
            link["keep"][number] = 1.0 if tau is None else math.exp(-1 / tau) if tau else 0.0
        if settings.reward is not None:
            link["reward"] = self._network.input_layout.start(settings.reward)
            link["reward_lines"] = self._network.input_layout.size(settings.reward)

    def _add_rules(self, link: Any, connection: Connection, settings: Learning) -> None:
        profile, step = self._network.profile, connection._precision
        low, high = MANTISSA_RANGES[profile][connection.sign_mode]
        if profile == "loihi1":
            low, high = -(-low // step * step), high // step * step
        ranges = [(low, high), *LEARNED_RANGES[profile].values()]
        link["low"], link["high"] = zip(*ranges, strict=True)
        link["precision"] = step.bit_length() - 1
        link["stochastic"] = settings.rounding == "stochastic"
        link["terms"][0] = len(self._terms)
        for rule, variable in enumerate(SYNAPTIC_VARIABLES):
            self._cells[variable].append(self.places[connection.name])
            for term in settings._rules.get(variable, ()):
                first, dependency = len(self._factors), "xyru".index(term.dependency[0])
                for factor in term.factors:
                    code = _FACTOR_VARIABLES.index(factor.variable)
                    self._factors.append(
                        (code, factor.constant, factor.sgn, _LAVA_FACTOR_BITS[code])
                    )
                shift = term.exponent - EXPONENT_RANGE[0]
                self._terms.append((dependency, term.mantissa, shift, first, len(self._factors)))
                link["dependencies"] |= 1 << dependency
                if dependency == kernel.U:
                    link["clock_mask"] = (1 << int(term.dependency[1])) - 1
            link["terms"][rule + 1] = len(self._terms)


def _doubles(seed: int, positions: Array) -> Array:
    """Of NumPy's `default_rng(seed).random()`, the doubles at these ascending positions."""
    bits = np.random.PCG64(seed).advance(int(positions[0]))
    return np.random.Generator(bits).random(positions[-1] - positions[0] + 1)[
        positions - positions[0]
    ]
