"""A test case: a network, and all that the host does to it."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from attrs import evolve, frozen

from emu.core.chip import Lazy
from emu.core.network import Network
from emu.core.stimulus import Reset, Stimulus

# The host is a later layer than the generators, which make cases but run none.
checked_write = Lazy("emu.host.access:checked_write")
network_from_dict = Lazy("emu.host.chips:network_from_dict")

InputRow: TypeAlias = tuple[int, str, int, int]
WriteRow: TypeAlias = tuple[int, str, str, int, int]


@frozen(kw_only=True, slots=False)
class Case:
    """Plain data, so that it prints as code. Run it as `emu.run(c.network, inputs=c.stimulus)`.

    `content` is that of network.json. `inputs` are rows of (tick, input, index, value), and
    `writes` of (tick, group, variable, index, value). A tick's resets come before its writes.
    """

    content: dict[str, Any]
    ticks: int
    inputs: tuple[InputRow, ...] = ()
    resets: tuple[int, ...] = ()
    writes: tuple[WriteRow, ...] = ()

    @cached_property
    def network(self) -> Network:
        return network_from_dict(self.content)

    @cached_property
    def stimulus(self) -> Stimulus:
        layout = self.network.input_layout
        starts = dict(zip(layout.names, layout.offsets.tolist(), strict=False))
        if all(name in starts and 0 <= i < layout.size(name) for _, name, i, _ in self.inputs):
            flat = [(tick, starts[name] + i, value) for tick, name, i, value in self.inputs]
            tick, address, value = np.array(flat).reshape(-1, 3).T
            rows = Stimulus(layout=layout, tick=tick, address=address, value=value)
        else:  # The slow way names the row that is wrong.
            rows = Stimulus.from_rows(self.network, self.inputs)
        writes = (checked_write(self.network, *row) for row in self.writes)
        return evolve(rows, ticks=self.ticks, actions=(*map(Reset, self.resets), *writes))

    @property
    def neurons(self) -> int:
        return sum(group["size"] for group in self.content["groups"])
