"""A device's whole state at a tick, in a form that every back end gives and takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.columns import Array
from emu.core.engine import InFlight, merge_in_flight
from emu.core.errors import FileError, StimulusError, at, show
from emu.core.io import documents
from emu.core.io.files import PathLike
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.variables import Role

FORMAT = "emu-snapshot"
VERSION = 1


@frozen(kw_only=True, eq=False, repr=False)
class Snapshot:
    """The tick, all state, the spikes in flight, and the parameters that the host has changed.

    Random draws depend on the seed and the tick alone, so they need no state.
    """

    tick: int
    network_digest: str
    variables: Mapping[str, Array]
    in_flight: InFlight

    def save(self, path: PathLike) -> None:
        """Write it in the `.npz` form, under any name."""
        documents.write_npz(path, self._to_dict())

    @classmethod
    def load(cls, path: PathLike) -> "Snapshot":
        content = documents.read_npz(path)
        with at(path):
            return cls._from_dict(content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self.difference(other) is None

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        return f"<snapshot at tick {self.tick}, {len(self.in_flight.wait):,} spikes in flight>"

    def difference(self, other: "Snapshot") -> str | None:
        """The first thing in which two snapshots differ, in words; None if there is none."""
        if self.network_digest != other.network_digest:
            return "they are of different networks"
        if self.tick != other.tick:
            return f"they are of ticks {self.tick} and {other.tick}"
        for name in sorted({*self.variables, *other.variables}):
            ours, theirs = self.variables.get(name), other.variables.get(name)
            if ours is None or theirs is None or ours.shape != theirs.shape:
                return f"{name} was written in only one"
            if (where := np.flatnonzero(ours != theirs)).size:
                return f"{name} at address {where[0]} is {ours[where[0]]} and {theirs[where[0]]}"
        if not all(map(np.array_equal, self.in_flight, other.in_flight)):
            return "the spikes in flight differ"
        return None

    def _to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "tick": self.tick,
            "network_digest": self.network_digest,
            "variables": dict(self.variables),
            "in_flight": self.in_flight._asdict(),
        }

    @classmethod
    def _from_dict(cls, content: Any) -> "Snapshot":
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise FileError("this is not a snapshot")
        if content.get("version") != VERSION:
            version = show(content.get("version"))
            raise FileError(f"snapshot version {version} is not this neuroemu's, {VERSION}")
        try:
            return cls(
                tick=content["tick"],
                network_digest=content["network_digest"],
                variables=dict(content["variables"]),
                in_flight=InFlight(**content["in_flight"]),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise FileError(f"the snapshot is malformed: {error}") from None

    def _checked(self, network: Network) -> "Snapshot":
        """Its arrays may come from a file, and go to kernels that trust them."""
        if self.network_digest != network.digest:
            raise StimulusError("the snapshot is of another network, or of another seed")
        with at("snapshot"):
            return Snapshot(
                tick=columns.integer("tick", self.tick, 0, MAX_TICK, StimulusError),
                network_digest=network.digest,
                variables=self._checked_variables(network),
                in_flight=self._checked_flight(network),
            )

    def _checked_variables(self, network: Network) -> dict[str, Array]:
        needed = {
            name for name, v in network.interface.variables.items() if v.role is not Role.PARAMETER
        }
        if odd := (needed - set(self.variables)) | (
            set(self.variables) - set(network.interface.variables)
        ):
            raise StimulusError(f"the variable {show(min(odd))} is missing or unknown")
        for name, values in self.variables.items():
            variable, layout = (
                network.interface.variables[name],
                network.interface.variables[name].layout,
            )
            if getattr(values, "shape", None) != (layout.total,) or values.dtype != np.int64:
                raise StimulusError(f"{name} must be {layout.total} integers")
            if variable.is_float and variable.role is not Role.PARAMETER:
                continue  # A run may take it anywhere.
            numbers = values.view(np.float64) if variable.is_float else values
            for owner in layout.names:
                own = variable.checked(owner, numbers[layout.span(owner)], layout.size(owner))
                network.interface.check_write(name, owner, own[own != variable.first_values(owner)])
        return {name: np.array(values) for name, values in self.variables.items()}

    def _checked_flight(self, network: Network) -> InFlight:
        longest, addresses, largest = network.interface.flight_limits()
        ranges = (0, longest), (0, addresses - 1), (-largest, largest)
        length = np.size(self.in_flight.wait)
        checked = (
            columns.integers(f"{name} in flight", values, *ends, length=length, error=StimulusError)
            for name, values, ends in zip(InFlight._fields, self.in_flight, ranges, strict=True)
        )
        merged = merge_in_flight(*checked)
        if len(merged.wait) < length:
            raise StimulusError("a spike in flight is listed twice")
        if (merged.charge % network.interface.charge_unit).any():
            raise StimulusError(
                f"a charge in flight must be a multiple of {network.interface.charge_unit}"
            )
        network.interface.check_flight(merged)
        return InFlight(*map(np.array, merged))


def snapshot_from(content: Any, network: Network | None = None) -> Snapshot:
    """Of what a file or a trace holds; checked against its network, if that is given."""
    snapshot = Snapshot._from_dict(content)
    return snapshot if network is None else snapshot._checked(network)
