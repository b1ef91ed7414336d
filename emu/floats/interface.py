"""The variables of a float network."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from emu.core import interface
from emu.core.columns import Array
from emu.core.layout import Layout
from emu.core.variables import Role, Variable, between
from emu.floats.network import NEVER, Network
from emu.floats.part import LARGEST
from emu.floats.rules import NormAD


class Interface(interface.Interface):
    network: Network
    merges_inputs = True

    def list_variables(self) -> list[Variable]:
        def state(name: str, layout: Layout, first: float = 0.0) -> Variable:
            return variable(name, Role.STATE, layout, lambda owner: first)

        def field(name: str, role: Role, layout: Layout) -> Variable:
            return variable(
                name, role, layout, lambda owner: getattr(self.network.part(owner), name).ravel()
            )

        def variable(
            name: str, role: Role, layout: Layout, first: Callable[[str], Any]
        ) -> Variable:
            ends = (
                between(0, self.network._highest_rate)
                if name == "rate"
                else between(-LARGEST, LARGEST)
            )
            return Variable(
                name=name, role=role, layout=layout, limits=ends, first_values=first, is_float=True
            )

        def first_v(owner: str) -> float:
            group = self.network.part(owner)
            return group.rest if group.initial is None else group.initial

        neurons = [group for group in self.network.groups if not group._is_source]
        sources = _layout(group for group in self.network.groups if group._is_source)
        plastic = [
            connection for connection in self.network.connections if connection.rule is not None
        ]
        taught = [connection for connection in plastic if isinstance(connection.rule, NormAD)]
        traced = Layout.of((each.name, len(each.weight)) for each in taught)
        pulsed = [
            (g.name, g.size * self.network._pulse_ticks(g)) for g in neurons if g.synapse == "pulse"
        ]
        spiking = _layout((*self.network.inputs, *self.network.groups))
        learners = [part.name for part in (*(g for g in neurons if g._learns), *plastic)]
        return [
            variable("v", Role.STATE, _layout(neurons), first_v),
            state("synaptic", _layout(g for g in neurons if g.synapse != "delta")),
            state("rising", _layout(g for g in neurons if g.rise_ms)),
            state(
                "adaptation", _layout(g for g in neurons if g.adaptation_step or g.adaptation_ms)
            ),
            field("threshold", Role.PARAMETER, _layout(neurons)),
            field("current", Role.PARAMETER, _layout(neurons)),
            field("excitability", Role.LEARNED, _layout(g for g in neurons if g._is_excitable)),
            # A write to `rate` cancels `_due`, so a restore must come to it first.
            field("rate", Role.PARAMETER, sources),
            field("weight", Role.LEARNED, _layout(self.network.connections)),
            state("pending", _layout(taught)),
            Variable(
                name="learning",
                role=Role.PARAMETER,
                layout=Layout.of((name, 1) for name in learners),
                limits=between(0, 1),
                first_values=lambda owner: 1,
            ),
            state("_due", sources, NEVER),
            state("_phase", sources, NEVER),
            state("_last_spike", spiking, NEVER),
            state("_previous_spike", spiking, NEVER),
            state("_jitter", _layout(g for g in neurons if g.threshold_noise), NEVER),
            state("_pulses", Layout.of(pulsed)),
            *(state(name, traced) for name in ("_slow_trace", "_fast_trace", "_eligibility")),
        ]

    def flight_limits(self) -> tuple[int, int, int]:
        """No addresses: what arrives in the next tick follows from `_last_spike`."""
        return 0, 0, 0

    def find_input_limits(self) -> tuple[int, int]:
        return 1, 1

    def with_values(self, owner: str, values: Mapping[str, Array]) -> dict[str, Any]:
        part = self.network.part(owner)
        return {name: each.reshape(getattr(part, name).shape) for name, each in values.items()}


def _layout(parts: Iterable[Any]) -> Layout:
    return Layout.of((part.name, part.size) for part in parts)
