"""A Loihi network in the terms of its chip file."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from emu.core import interface
from emu.core.columns import Array
from emu.core.engine import InFlight
from emu.core.layout import Layout
from emu.core.variables import Role, Variable
from emu.custom.circuit import WRAPPED_BITS, Circuit, Projection, Rounding
from emu.custom.flight import Flight
from emu.loihi.interface import Interface
from emu.loihi.models import CONVOLUTION_BITS, FLAGS, INT32, LIF_FAMILY, lava_models, values_of
from emu.loihi.network import Connection, Network
from emu.rules.cells import Population

_UNIT_BITS = 6
_LARGEST_LOIHI1_WEIGHT = 2_097_088


def populations(network: Network) -> list[Population]:
    models, is_lava = network.design.file().models, network.profile == "lava"  # type: ignore[misc]
    own = (models[group.model if is_lava else "compartment"] for group in network.groups)
    return [
        Population(model, group.size, values_of(group, model))
        for group, model in zip(network.groups, own, strict=True)
    ]


def circuit(network: Network) -> Circuit | None:
    """None with learning, trees or noise, and where Loihi's own wiring rounds a whole sum."""
    is_lava = network.profile == "lava"
    if not network._circuit_reason and (
        network._plastic
        or any(group._has_children or group.noise.any() for group in network.groups)
        or (is_lava and any(each.weight_exponent < 0 for each in network.connections))
    ):
        return None
    wraps = is_lava and bool(network._circuit_reason)
    return Circuit(
        network=network,
        populations=populations(network),
        projections=[projection(network, each) for each in network.connections],
        largest_charge=-INT32[0] if wraps else Interface(network).flight_limits()[2],
        wraps=wraps,
        zero_arrives=not network._loihi2_features,
        family=tuple(lava_models(network.design).values()) if wraps else (),
    )


def projection(network: Network, connection: Connection) -> Projection:
    exponent, rounding = connection.weight_exponent, None
    unit = _UNIT_BITS * (network.part(connection.target).model in LIF_FAMILY)
    if network.profile != "lava":
        charge = partial(_loihi1_charges, exponent)
    elif exponent < 0:
        charge, rounding = partial(_lava_charges, 0), Rounding(WRAPPED_BITS, -exponent, unit)
    else:
        charge = partial(_lava_charges, exponent + unit)
        rounding = Rounding(CONVOLUTION_BITS + unit) if connection.convolution else None
    return Projection(
        **{name: getattr(connection, name) for name in ("source", "target", "pre", "post", "form")},
        weight=connection._stored_mantissas(network.profile),
        latency=connection._latency,
        port=connection.port,
        charge=charge,
        graded=connection._carries_values,
        rounding=rounding,
    )


def _loihi1_charges(exponent: int, mantissas: Array) -> Array:
    scaled = mantissas.astype(np.int64) << max(exponent, 0) >> max(-exponent, 0) << _UNIT_BITS
    return np.clip(scaled, -_LARGEST_LOIHI1_WEIGHT, _LARGEST_LOIHI1_WEIGHT)


def _lava_charges(shift: int, mantissas: Array) -> Array:
    """Only raw weights can be large enough to wrap, and then the sum wraps as well."""
    return (mantissas.astype(np.int32) << shift).astype(np.int64)


class CircuitInterface(Interface):
    """Of a network that runs on the engines of chip files."""

    charge_unit = 1

    @cached_property
    def _circuit(self) -> Any:
        return circuit(self.network)

    @cached_property
    def _populations(self) -> dict[str, Population]:
        return dict(zip(self.network.group_layout.names, populations(self.network), strict=True))

    def list_variables(self) -> list[Variable]:
        variables = super().list_variables()
        if self.network.profile != "lava":
            return variables
        models = [each.model for each in self._populations.values()]
        state = dict.fromkeys((name for model in models for name in model.state), Role.STATE)
        numbers = (n for m in models for n in m.parameters if n not in (*FLAGS, "activation"))
        roles = state | dict.fromkeys(numbers, Role.PARAMETER)
        weight = [each for each in variables if each.name == "weight"]
        return [*(self._variable(name, role) for name, role in roles.items()), *weight]

    def _variable(self, name: str, role: Role) -> Variable:
        kind = "state" if role is Role.STATE else "parameters"
        fields = {owner: getattr(each.model, kind) for owner, each in self._populations.items()}
        owners = (owner for owner, own in fields.items() if name in own)
        return Variable(
            name=name,
            role=role,
            layout=Layout.of((owner, self._populations[owner].size) for owner in owners),
            limits=lambda owner: fields[owner][name].range,
            first_values=lambda owner: self._populations[owner].values[name],
        )

    def flight_limits(self) -> tuple[int, int, int]:
        return Flight(self._circuit).limits()

    def check_flight(self, spikes: InFlight) -> None:
        Flight(self._circuit).check(spikes)

    def find_input_limits(self) -> tuple[int, int]:
        return INT32 if self.network._loihi2_features else super().find_input_limits()

    def spike_limits(self, group: str) -> tuple[int, int]:
        return self._populations[group].model.spike

    def reach(self, weight: int, value: int) -> interface.Reach:
        found = super().reach(weight, value)
        return found._replace(charge=-INT32[0]) if self.network.profile == "lava" else found
