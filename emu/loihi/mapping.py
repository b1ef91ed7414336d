"""Compartments onto cores: each core takes the next neurons until one more would not fit.

This is the incremental mapping of Shrestha's thesis, 5.3.3. A neuron is a soma with its tree.
A core stores equal rows of a convolution once, and each axon says where its row starts.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from attrs import frozen

from emu.core.columns import Array, is_uniform
from emu.core.errors import NetworkError
from emu.core.indexing import distinct, row_offsets, starts_of_runs
from emu.core.placement import Placement
from emu.loihi import sharing
from emu.loihi.network import MAX_DELAY_TICKS, SOMA, Connection, Group, Network
from emu.loihi.rows import ByTarget

# A small file can stand for more synapses than the memory holds.
_MOST_UNLISTED_SYNAPSES = 1 << 26


class Resources(NamedTuple):
    compartments: int
    accumulator_slots: int
    input_axons: int
    output_axons: int
    synapse_words: int
    compartment_profiles: int
    thresholds: int
    synapse_formats: int
    pre_trace_settings: int
    voltage_limit_settings: int
    noise_settings: int


LIMITS = Resources(1024, 8192, 4096, 4096, 16_384, 32, 16, 16, 3, 1, 1)
BLOCK_SYNAPSES = 64
BLOCK_HEADER_BITS = 10
WORD_BITS = 64
TAG_BITS = 9
LEAST_INDEX_BITS = 6
LEAST_DELAY_BITS = 3

_MOST_ROUNDS = 12
_NONE = -1
_UNUSED = np.iinfo(np.int32).max


@frozen(eq=False)
class CoreMap:
    """Each compartment's core; what each core uses; and the axons, each from a sender to a core.

    `order` lists the compartments by core. A core number that a placement skips uses nothing.
    """

    cores: Array
    order: Array
    used: tuple[Resources, ...]
    axon_sender: Array
    axon_core: Array
    axon_synapses: Array


class _Filled(NamedTuple):
    used: Resources
    senders: Array
    synapses: Array


def map_cores(network: Network, neurons_per_core: Mapping[str, int]) -> CoreMap:
    """A group that is listed has cores of its own; the others share cores."""
    mapper = _Mapper(network)
    total = network.group_layout.total
    # A neuron needs an output axon for each core of its targets, which only a mapping can tell.
    expected = np.zeros(total, np.int64)
    for _ in range(_MOST_ROUNDS):
        found = mapper.fill_cores(neurons_per_core, expected)
        needed = np.bincount(found.axon_sender, minlength=total)[:total]
        most = max(each.output_axons for each in found.used)
        if most <= LIMITS.output_axons or (needed <= expected).all():
            break
        expected = np.maximum(expected, needed)
    return found


def measure_cores(network: Network, placement: Placement) -> CoreMap:
    """What the cores of a given placement use, whether or not they have it."""
    mapper = _Mapper(network, placement.order)
    ends = row_offsets(placement.cores, 1).tolist()
    unused = _Filled(Resources._make([0] * len(LIMITS)), *np.zeros((2, 0), np.int32))
    return mapper.joined([mapper.held(a, b) if a < b else unused for a, b in pairwise(ends)])


class _Mapper:
    """A place is a compartment's turn in the mapping. A row is one source of one connection."""

    def __init__(self, network: Network, order: Array | None = None) -> None:
        self.network, layout = network, network.group_layout
        unlisted = sum(each.synapse_count for each in network.connections if each.form)
        if unlisted > _MOST_UNLISTED_SYNAPSES:
            raise NetworkError(
                f"mapping onto the first Loihi's cores lists every synapse, and can do so for "
                f"{_MOST_UNLISTED_SYNAPSES:,} of convolutions and matrices, not {unlisted:,}"
            )
        shared = (sharing.is_convolution(c, layout.size(c.target)) for c in network.connections)
        self.is_shared = np.fromiter(shared, bool)
        self.connections = connections = [each.expanded() for each in network.connections]
        column = network.column
        noisy = column("noise") != 0
        decays = column("current_decay"), column("voltage_decay")
        noise = _classes(column("noise"), column("noise_exponent"), column("noise_offset"))
        settings = (
            _classes(*decays, column("refractory"), noisy),
            np.concatenate([_thresholds(group) for group in network.groups]),
            _classes(column("v_min_exponent"), column("v_max_exponent")),
            np.where(noisy, noise, _NONE),
        )
        somas = somas_of(network)
        if order is None:
            group = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
            # Like neurons go together, since a core holds few distinct settings.
            profile, threshold, limits, noise = (each[somas] for each in settings)
            order = np.lexsort((self._turns()[somas], threshold, profile, noise, limits, group))
        self.order, self.outputs = order, np.zeros(layout.total + 1, np.int64)
        self.settings = [each[self.order] for each in settings]
        self.neuron_starts = np.append(starts_of_runs(somas[self.order]), layout.total)
        self.group_starts = np.searchsorted(self.neuron_starts, layout.offsets).tolist()
        self._index_synapses(connections)

    def _turns(self) -> Array:
        layout = self.network.group_layout
        turns, onto = np.arange(layout.total), defaultdict(list)
        for each in compress(self.connections, self.is_shared):
            onto[each.target].append(each)
        for name, convolutions in onto.items():
            turns[layout.span(name)] = sharing.pixel_order(layout.size(name), convolutions)
        return turns

    def _index_synapses(self, connections: Sequence[Connection]) -> None:
        network, layout = self.network, self.network.group_layout
        self.synapses = ByTarget(network, connections, self.order)
        self.first_rows, delays = self.synapses.first_rows, np.zeros(layout.total, np.int64)
        for each in filter(_longest_delay, connections):
            delay = _longest_delay(each) if _learns(each, "d") else each.delay
            np.maximum.at(delays[layout.span(each.target)], each.post, np.asarray(delay, np.int64))
        self.delays = delays[self.order]
        firsts = [network.sender_layout.start(each.source) for each in connections]
        self.first_senders = np.array(firsts, np.int64)
        self.bits = np.array([_synapse_bits(each) for each in connections], np.int64)
        self.formats = _numbered([_format(each) for each in connections])
        self.pre_traces = _numbered([_pre_traces(each) for each in connections])
        # Pre-synaptic traces belong to an axon, so a plastic connection has axons of its own.
        own = np.diff(self.first_rows) * [each.learning is not None for each in connections]
        own, senders = own.astype(np.int64), network.sender_layout.total
        first_axons = np.where(own, senders + np.cumsum(own) - own, self.first_senders)
        self.row_to_axon = first_axons - self.first_rows[:-1]
        self.first_use = np.full(senders + own.sum(), _UNUSED, np.int32)

    def fill_cores(self, neurons_per_core: Mapping[str, int], outputs: Array) -> CoreMap:
        self.outputs = np.concatenate([[0], np.cumsum(outputs[self.order])])
        filled: list[_Filled] = []
        size = LIMITS.compartments
        for first, stop, most in self._runs(neurons_per_core):
            done = first
            while done < stop:
                room = min(most, stop - done)
                # Input axons are the usual limit, and much cheaper to count than the rest.
                if bound := self._axon_bound(done, min(room, size + size // 4 + 1)):
                    room = size = bound
                size, core = _most_that_fit(self.measure, done, room, size)
                filled.append(core)
                done += size
        return self.joined(filled)

    def joined(self, filled: Sequence[_Filled]) -> CoreMap:
        """The whole map, with the output axons that it really needs."""
        numbers = np.arange(len(filled), dtype=np.int32)
        cores = np.empty(self.order.size, np.int64)
        cores[self.order] = np.repeat(numbers, [each.used.compartments for each in filled])
        senders = np.concatenate([each.senders for each in filled])
        outputs = np.bincount(cores[senders[senders < cores.size]], minlength=len(filled)).tolist()
        return CoreMap(
            cores,
            self.order,
            tuple(f.used._replace(output_axons=n) for f, n in zip(filled, outputs, strict=True)),
            senders,
            np.repeat(numbers, [each.senders.size for each in filled]),
            np.concatenate([each.synapses for each in filled]),
        )

    def _runs(self, neurons_per_core: Mapping[str, int]) -> list[tuple[int, int, int]]:
        """The runs of neurons that may share cores: first, stop, and the most on a core."""
        runs: list[tuple[int, int, int]] = []
        shares = False
        for place, name in enumerate(self.network.group_layout.names):
            first, stop = self.group_starts[place : place + 2]
            if shares and name not in neurons_per_core:
                first = runs.pop()[0]
            runs.append((first, stop, neurons_per_core.get(name, LIMITS.compartments)))
            shares = name not in neurons_per_core
        return runs

    def _axon_bound(self, first_neuron: int, neurons: int) -> int | None:
        """How many of these neurons the input axons suffice for, at least 1; None if for all."""
        offsets = self.synapses.offsets
        start, stop = offsets[self.neuron_starts[[first_neuron, first_neuron + neurons]]]
        rows, turns = self.synapses.rows[start:stop], np.arange(stop - start, dtype=np.int32)
        axons = rows + self.row_to_axon[self._connection(rows)]
        np.minimum.at(self.first_use, axons, turns)
        new = np.flatnonzero(self.first_use[axons] == turns)
        self.first_use[axons] = _UNUSED
        if new.size <= LIMITS.input_axons:
            return None
        place = offsets.searchsorted(start + new[LIMITS.input_axons], "right") - 1
        return max(int(self.neuron_starts.searchsorted(place, "right")) - 1 - first_neuron, 1)

    def _connection(self, rows: Array) -> Array:
        return self.first_rows.searchsorted(rows, "right") - 1

    def measure(self, first_neuron: int, neurons: int) -> _Filled:
        return self.held(*self.neuron_starts[[first_neuron, first_neuron + neurons]].tolist())

    def held(self, start: int, stop: int) -> _Filled:
        """What a core takes to hold the places start..stop - 1."""
        size = stop - start
        rows, lengths, is_dense, contents = self.synapses.between(start, stop)
        connection = self._connection(rows)
        index_bits = max(LEAST_INDEX_BITS, (size - 1).bit_length())
        bits = self.bits[connection] + np.where(is_dense, 0, index_bits)
        is_stored = ~self.is_shared[connection]
        if not is_stored.all():
            contents = contents + sharing.fingerprints(connection, lengths)
            is_stored[np.unique(contents, return_index=True)[1]] = True
        words = _words(lengths[is_stored], bits[is_stored])
        senders = rows + (self.first_senders - self.first_rows[:-1])[connection]
        axons, synapses = _summed(rows + self.row_to_axon[connection], lengths)
        connections = connection[starts_of_runs(connection)]
        profiles, thresholds, limits, noises = (_kinds(s[start:stop]) for s in self.settings)
        delay_bits = max(LEAST_DELAY_BITS, (int(self.delays[start:stop].max()) + 1).bit_length())
        used = Resources(
            compartments=size,
            accumulator_slots=size << delay_bits,
            input_axons=axons.size,
            output_axons=int(self.outputs[stop] - self.outputs[start]),
            synapse_words=words,
            compartment_profiles=profiles,
            thresholds=thresholds,
            synapse_formats=_kinds(self.formats[connections]),
            pre_trace_settings=_kinds(self.pre_traces[connections]),
            voltage_limit_settings=limits,
            noise_settings=noises,
        )
        return _Filled(used, senders[axons].astype(np.int32), synapses.astype(np.int32))


def _most_that_fit(
    measure: Callable[[int, int], _Filled], first: int, most: int, guess: int
) -> tuple[int, _Filled]:
    """Gallop from the guess, then bisect. A neuron that fits no core still gets one."""
    fits, fails, step, best = 0, most + 1, 1, None
    while fails - fits > 1:
        if not fits < guess < fails:
            guess = most if guess > most and fails > most else (fits + fails) // 2
        core = measure(first, guess)
        if all(map(int.__le__, core.used, LIMITS)):
            fits, best, guess = guess, core, guess + step
        else:
            fails, guess = guess, guess - step
        step *= 4
    return (fits, best) if best else (1, core)


def _words(lengths: Array, bits: Array) -> int:
    blocks, rest = np.divmod(lengths, BLOCK_SYNAPSES)
    whole = -(-(BLOCK_HEADER_BITS + BLOCK_SYNAPSES * bits) // WORD_BITS)
    last = -(-(BLOCK_HEADER_BITS + rest * bits) // WORD_BITS)
    return int(blocks @ whole + last[rest > 0].sum())


def _summed(keys: Array, values: Array) -> tuple[Array, Array]:
    """For each distinct key, its first place and the sum of its values."""
    order = np.argsort(keys, kind="stable")
    starts = starts_of_runs(keys[order])
    return order[starts], np.add.reduceat(values[order], starts) if keys.size else values


def _thresholds(group: Group) -> Array:
    """Some of Loihi 2's models have none."""
    given = group.threshold_mantissa
    return np.full(group.size, _NONE) if given is None else given


def _kinds(classes: Array) -> int:
    return len(set(classes.tolist()) - {_NONE})


def _classes(*columns: Array) -> Array:
    """A number for each distinct combination of the columns' values."""
    classes = np.zeros(len(columns[0]), np.int64)
    for column in (column for column in columns if not is_uniform(column)):
        values = distinct(column)
        classes = classes * values.size + np.searchsorted(values, column)
    return classes


def _numbered(settings: Sequence[object]) -> Array:
    numbers: dict[object, int] = {None: _NONE}
    return np.array([numbers.setdefault(each, len(numbers)) for each in settings], np.int64)


def somas_of(network: Network) -> Array:
    """The flat address of each compartment's soma."""
    layout, parents = network.group_layout, network.column("parent")
    starts = np.repeat(layout.offsets[:-1], layout.sizes)
    somas = np.where(parents == SOMA, np.arange(layout.total), starts + parents)
    while (somas != (further := somas[somas])).any():
        somas = further
    return somas


def _learns(connection: Connection, variable: str) -> bool:
    return connection.learning is not None and variable in connection.learning._rules


def _longest_delay(connection: Connection) -> int:
    if _learns(connection, "d"):
        return MAX_DELAY_TICKS["loihi1"]
    return int(connection.delay.max(initial=0))


def _tag_bits(connection: Connection) -> int:
    reads = connection.learning is not None and "t" in connection.learning._names_used
    return TAG_BITS * (reads or _learns(connection, "t"))


def _synapse_bits(connection: Connection) -> int:
    return connection.weight_bits + _longest_delay(connection).bit_length() + _tag_bits(connection)


def _format(connection: Connection) -> object:
    weights = connection.sign_mode, connection.weight_bits, connection.weight_exponent
    rules = connection.learning and tuple(connection.learning._rules.items())
    return *weights, _longest_delay(connection).bit_length(), _tag_bits(connection), rules


def _pre_traces(connection: Connection) -> object:
    if (learning := connection.learning) is None:
        return None
    return learning.x1_impulse, learning.x1_tau, learning.x2_impulse, learning.x2_tau
