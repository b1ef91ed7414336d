"""The order in which the fast engine keeps a group's neurons."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.custom.circuit import Circuit


class Storage:
    """A convolution's target has its channels innermost. Any other group is one channel.

    A `group` is one place among the groups, or one for each index.
    """

    def __init__(self, circuit: Circuit) -> None:
        groups = circuit.network.group_layout
        self.channels = np.ones(len(groups.names), np.int64)
        forms = [(each.form, each.target) for each in circuit.wholes.values() if each.form]
        # Where convolutions disagree, the one with the most synapses decides.
        for form, target in sorted(forms, key=lambda pair: pair[0].synapse_count):
            if form.targets > form.kernel_shape[0]:
                self.channels[groups.places[target]] = form.kernel_shape[0]
        self.pixels = np.array(groups.sizes) // self.channels
        self._is_plain = bool((self.channels == 1).all())

    def stored(self, group: Any, index: Array) -> Array:
        """Where a neuron lies."""
        if self._is_plain:
            return index
        channel, pixel = np.divmod(index, self.pixels[group])
        return pixel * self.channels[group] + channel

    def index(self, group: Any, spot: Array) -> Array:
        """The neuron that lies there."""
        pixel, channel = np.divmod(spot, self.channels[group])
        return channel * self.pixels[group] + pixel

    def arranged(self, group: int, rows: Array) -> Array:
        """A value or a row for each neuron, in the order of the storage."""
        if self.channels[group] == 1 or not rows.ndim or rows.strides == (0,):
            return rows
        return (
            rows.reshape(self.channels[group], -1, *rows.shape[1:])
            .swapaxes(0, 1)
            .reshape(rows.shape)
        )
