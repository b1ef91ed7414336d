"""A circuit's spikes in flight, in the one form that snapshots hold.

The addresses are the sites, each with its sum; then the neurons, each with its number of arrivals
less one; then two for each synapse onto a rule `event`, with the value and the weight. What a
model does not read is left out, so that every engine gives the same form.
"""

from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.engine import InFlight, merge_in_flight
from emu.core.errors import StimulusError
from emu.core.indexing import sum_repeats
from emu.custom.circuit import WRAPPED_BITS, Circuit


class Waiting(NamedTuple):
    sums: tuple[Array, ...]  # The wait, the site and the charge.
    counts: tuple[Array, ...]  # The wait, the neuron and the number of its arrivals.
    events: tuple[Array, ...]  # The wait, the synapse, the weight and the value.


class Flight:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._groups = circuit, circuit.network.group_layout
        models = [each.model for each in circuit.populations]
        self._reads = np.array(["arrivals" in model.reads for model in models])
        self._counts = np.array([model.counts_arrivals for model in models])
        self._takes_events = np.array(["event" in model.rules for model in models])
        self._first_count = int(circuit.site_starts[-1])
        self._first_event = self._first_count + self._groups.total

    def limits(self) -> tuple[int, int, int]:
        circuit = self._circuit
        addresses = self._first_event + 2 * int(circuit.synapse_starts[-1])
        return max(circuit.longest_latency - 1, 0), addresses, circuit.largest_charge

    def packed(self, waiting: Waiting) -> InFlight:
        if self._circuit.wraps:
            wait, site, charge = waiting.sums
            waiting = waiting._replace(sums=(wait, site, charge.astype(f"int{WRAPPED_BITS}")))
        wait, neuron, count = sum_repeats(*waiting.counts)
        group, index = self._groups.split(neuron)
        # A sum of 0 at the first port stands for arrivals that bring nothing.
        read, more = self._reads[group], self._counts[group] & (count > 1)
        event_wait, synapse, weight, value = waiting.events
        parts = [
            tuple(column[waiting.sums[2] != 0] for column in waiting.sums),
            (wait[read], (self._circuit.site_starts[group] + index)[read], 0 * count[read]),
            (wait[more], self._first_count + neuron[more], count[more] - 1),
            (event_wait, self._first_event + 2 * synapse, value),
            (event_wait, self._first_event + 2 * synapse + 1, weight),
        ]
        return merge_in_flight(*map(np.concatenate, zip(*parts, strict=True)))

    def unpacked(self, spikes: InFlight) -> Waiting:
        wait, address, charge = spikes
        is_sum, is_event = address < self._first_count, address >= self._first_event
        group, index = self.neurons_of(address[is_sum])
        read = self._reads[group]
        neuron = (self._groups.offsets[group] + index)[read]
        once = sum_repeats(wait[is_sum][read], neuron, 0 * neuron)
        more = ~is_sum & ~is_event
        counts = sum_repeats(
            np.r_[once[0], wait[more]],
            np.r_[once[1], address[more] - self._first_count],
            np.r_[once[2] + 1, charge[more]],
        )
        synapse = (address[is_event][::2] - self._first_event) // 2
        events = wait[is_event][::2], synapse, charge[is_event][1::2], charge[is_event][::2]
        return Waiting((wait[is_sum], address[is_sum], charge[is_sum]), counts, events)

    def neurons_of(self, sites: Array) -> tuple[Array, Array]:
        """The population of each site, and the neuron's index there."""
        starts = self._circuit.site_starts
        group = np.searchsorted(starts, sites, side="right") - 1
        return group, (sites - starts[group]) % np.array(self._groups.sizes)[group]

    def check(self, spikes: InFlight) -> None:
        """Refuse what no run can leave, since the engines have no room for it."""
        circuit = self._circuit
        if (spikes.address >= self._first_event).sum() % 2 == 0:
            waiting = self.unpacked(spikes)
            wait, synapse, *_ = waiting.events
            reach = circuit.by_synapse(lambda each: each.latency * circuit.is_event(each))
            summed = np.r_[
                self.neurons_of(waiting.sums[1])[0], self._groups.split(waiting.counts[1])[0]
            ]
            is_possible = (wait < reach[synapse]).all() and not self._takes_events[summed].any()
            again = self.packed(waiting)
            if is_possible and all(map(np.array_equal, again, spikes)):
                return
        raise StimulusError("no run of this network can leave these spikes in flight")
