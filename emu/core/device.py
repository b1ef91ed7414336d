"""What can step a network one tick: an emulator, a simulator, RTL or a board."""

from collections.abc import Iterable, Mapping
from typing import Protocol, runtime_checkable

from emu.core.errors import DeviceError
from emu.core.network import Network


class UnsupportedError(DeviceError):
    """From `load`: the device cannot hold this network, which is no fault of either."""


class TimedOutError(DeviceError):
    """The other side took too long."""


@runtime_checkable
class Device(Protocol):
    """Three methods make a device, and `emu.Emulator` is one. These members are optional:

    `observed`: `{group: indices}` of the neurons whose spikes it shows, where that is not all.
    `read(group, variable)`: the values of a state variable after a step; or None.
    `write(group, variable, values, index)`: sets them before a step.
    `limits`: the sizes and ranges that it holds, for conformance; docs/conformance.md has the form.
    """

    def load(self, network: Network) -> None:
        """Start afresh at tick 0, or raise `UnsupportedError`."""

    def step(self, inputs: Mapping[str, Mapping[int, int]]) -> Mapping[str, Iterable[int]]:
        """Run one tick on `{input: {index: value}}`; return the indices that fired, by group.

        Where spikes carry values, a group has `{index: value}`. An index that is listed twice adds.
        """

    def reset(self) -> None:
        """Return state and spikes in flight to their start. Weights and the tick count stay."""
