"""A Loihi network as the arrays of its bodies."""

import numpy as np

from emu.core.columns import Array
from emu.core.engine import Events, InFlight, Spikes, merge_in_flight
from emu.core.indexing import joined
from emu.custom.circuit import WRAPPED_BITS
from emu.gpu.custom import engine as circuits
from emu.gpu.engine import RuleEngine
from emu.gpu.loihi.bodies import lava, loihi1
from emu.gpu.loihi.plastic import Plastic
from emu.gpu.loihi.state import JOINS, State
from emu.gpu.tables import grouped, recoded, row_numbers, sources, table, targets
from emu.loihi import network as chip
from emu.loihi.circuit import populations
from emu.loihi.network import Connection, Network
from emu.rules.cells import Cells

_ROWS = (
    *("noise_draw", "child_sum", "child_floor", "child_ceiling", "blocked"),
    *("child_fires", "child_objects", "offered"),
)
_MANTISSA_RANGES = {
    "loihi1": {"excitatory": (0, 255), "inhibitory": (-256, 0), "mixed": (-256, 254)},
    "lava": {"excitatory": (0, 255), "inhibitory": (-255, 0), "mixed": (-256, 255)},
}


def reference(network: Network, *, cuda: bool, native: bool = False) -> RuleEngine:
    kind = circuits.Engine if network._circuit_reason else Engine
    return kind(network, cuda=cuda, native=native)


class Engine(RuleEngine):
    def __init__(self, network: Network, *, cuda: bool, native: bool = False) -> None:
        self._lava, self._seed = network.profile == "lava", network.seed
        self._epochs = sorted({_epoch(each) for each in network._plastic})
        self._ring_shape = network._longest_delay + 1, network.group_layout.total
        plastic = Plastic(network)
        # A variant's rule may not wrap its input, so it keeps the exact sums.
        self._wraps = network.design.base is None
        cells = Cells.as_one(populations(network), network.group_layout, network.seed)
        state = State(
            cells=cells.array,
            rows=row_numbers(cells.models[0], *_ROWS),
            seed=np.array([network.seed], np.uint64),
            q=np.zeros(self._ring_shape, np.int64),
            chances=np.zeros((1, lava.FIRST_RZ + len(self._epochs))),
            **_compartments(network),
            **_synapses(network, plastic, self._epochs),
            **plastic.arrays(),
        )
        places = plastic.places() | {"weight": ("w", len(state.t))}
        program = lava.program if self._lava else loihi1.program
        super().__init__(network, program, cells, state, cuda=cuda, native=native, places=places)

    def advance(self, tick: int, ticks: int, inputs: Events) -> Spikes:
        if self._lava and self._epochs:
            self.replace(chances=_lava_chances(self._seed, self._epochs, tick, ticks))
        return super().advance(tick, ticks, inputs)

    def in_flight(self, tick: int) -> InFlight:
        q = self.fetch("q")
        row, compartment = np.nonzero(q)
        charge = q[row, compartment]
        if self._wraps:
            half = 1 << ((WRAPPED_BITS if self._lava else loihi1.INPUT_BITS) - 1)
            charge = (charge + half) % (2 * half) - half
        kept = charge != 0
        return merge_in_flight((row[kept] - tick) % len(q), compartment[kept], charge[kept])

    def set_in_flight(self, tick: int, spikes: InFlight) -> None:
        q = np.zeros(self._ring_shape, np.int64)
        q[(tick + spikes.wait) % len(q), spikes.address] = spikes.charge
        self.replace(q=q)
        self.clear_fault()


def _compartments(network: Network) -> dict[str, Array]:
    layout, size = network.group_layout, network.group_layout.total
    address = np.arange(size)
    group, index = layout.split(address)
    is_soma = network.column("parent") < 0
    parent = np.where(is_soma, address, layout.offsets[group] + network.column("parent"))
    soma = parent
    while not is_soma[soma].all():
        soma = soma[soma]
    tree_start, tree = grouped(soma, size)
    child_start, children = grouped(parent[~is_soma], size)
    return {
        "offered_active": np.zeros(size, np.int64),
        "compartments": table(
            size,
            group=group,
            index=index,
            has_noise=network.column("noise") != 0,
            join=recoded(network.column("join"), chip.JOINS, JOINS),
        ),
        "tree_start": tree_start,
        "tree": tree,
        "child_start": child_start,
        "children": address[~is_soma][children],
    }


def _synapses(network: Network, plastic: Plastic, epochs: list[int]) -> dict[str, Array]:
    positions = sorted(
        range(len(network.connections)), key=lambda place: not network.connections[place].learning
    )
    ordered = [network.connections[place] for place in positions]
    sizes = np.array([each.size for each in ordered], np.int64)
    ranges = [_MANTISSA_RANGES[network.profile][each.sign_mode] for each in ordered]
    connections = table(
        len(ordered),
        position=positions,
        first_synapse=np.cumsum(sizes) - sizes,
        first_target=[network.group_layout.start(each.target) for each in ordered],
        weight_exponent=[each.weight_exponent for each in ordered],
        graded=[each.graded for each in ordered],
        precision=[_precision(each) for each in ordered],
        least_mantissa=[least for least, _ in ranges],
        greatest_mantissa=[greatest for _, greatest in ranges],
        epoch=[_epoch(each) for each in ordered],
        stochastic_rounding=[
            each.learning is not None and each.learning.rounding == "stochastic" for each in ordered
        ],
        rz_column=lava.FIRST_RZ + np.searchsorted(epochs, [_epoch(each) for each in ordered]),
        first_x_site=plastic.first_sites("x"),
        first_y_site=plastic.first_sites("y"),
        r_site=plastic.first_sites("r"),
    )
    number = np.repeat(np.arange(len(ordered), dtype=np.int32), sizes)
    delay = joined([each.delay for each in ordered])
    bundle, bundles = _bundles(network, ordered, connections["weight_exponent"], number, delay)
    outgoing_start, outgoing = grouped(sources(network, ordered), network.sender_layout.total)
    return {
        "connections": connections,
        "synapses": table(
            len(number),
            np.int32,
            connection=number,
            pre=joined([each.pre for each in ordered]),
            post=joined([each.post for each in ordered]),
            bundle=bundle,
        ),
        "w": joined([_cut_mantissas(each, network.profile) for each in ordered]),
        "d": delay,
        "t": joined([np.broadcast_to(e.learning.tag, e.size) for e in ordered if e.learning]),
        "outgoing_start": outgoing_start,
        "outgoing": outgoing,
        "bundles": bundles,
        "bundle_sum": np.zeros(len(bundles), np.int64),
    }


def _bundles(
    network: Network, ordered: list[Connection], exponents: Array, number: Array, delay: Array
) -> tuple[Array | int, Array]:
    """The bundle of each synapse, and the bundles. Only `lava` has any."""
    if network.profile != "lava":
        return 0, table(0, target=0, delay=0, weight_exponent=0)
    target = targets(network, ordered)
    shape = max(len(ordered), 1), network.group_layout.total, network._longest_delay + 1
    keys = np.ravel_multi_index((number, target, delay), shape)
    _, first, bundle = np.unique(keys, return_index=True, return_inverse=True)
    return bundle, table(
        len(first),
        target=target[first],
        delay=delay[first],
        weight_exponent=exponents[number[first]],
    )


def _precision(connection: Connection) -> int:
    return 2 ** (8 - connection.weight_bits + (1 if connection.sign_mode == "mixed" else 0))


def _cut_mantissas(connection: Connection, profile: str) -> Array:
    step = _precision(connection)
    cut = np.floor if profile == "lava" and connection.sign_mode != "inhibitory" else np.trunc
    return cut(connection.weight / step).astype(np.int64) * step


def _epoch(connection: Connection) -> int:
    return connection.learning.epoch if connection.learning else 1


def _lava_chances(seed: int, epochs: list[int], first_tick: int, ticks: int) -> Array:
    """Lava draws from NumPy's own generator, so the host does, and passes the numbers in."""
    tick = np.arange(first_tick, first_tick + ticks)
    chances = np.empty((ticks, lava.FIRST_RZ + len(epochs)))
    row = tick % ticks
    chances[row, lava.RX] = _doubles(seed, 2 * tick + 2)
    chances[row, lava.RY] = _doubles(seed + 2, 2 * tick + 2)
    for column, epoch in enumerate(epochs, lava.FIRST_RZ):
        chances[row, column] = _doubles(2, (tick + 1) // epoch)
    return chances


def _doubles(seed: int, places: Array) -> Array:
    """Those of `default_rng(seed).random()` at these ascending places."""
    stream = np.random.PCG64(seed).advance(int(places[0]))
    return np.random.Generator(stream).random(places[-1] - places[0] + 1)[places - places[0]]
