"""The network of a chip that a file defines: its models decide which fields a group has."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, field, frozen

from emu.core import columns
from emu.core import network as base
from emu.core.columns import Array
from emu.core.compact import CompactConnection
from emu.core.errors import NetworkError, at, show, suggest
from emu.core.limits import MAX_DELAY_TICKS, MAX_MAGNITUDE
from emu.core.part import Column, check_range
from emu.rules.chipfile import GROUP_FIELDS, ChipFile
from emu.rules.model import Field, Model


@frozen(kw_only=True, eq=False, repr=False)
class Group(base.GroupBase):
    """Neurons of one model. In a file, the `parameters` stand beside the other fields."""

    model: Any = None
    parameters: Mapping[str, Column] = field(factory=dict)
    initial: Mapping[str, Column] = field(factory=dict)

    @classmethod
    def from_dict(cls, content: Any) -> Self:
        if not isinstance(content, Mapping):
            return super().from_dict(content)
        own = {key: content[key] for key in GROUP_FIELDS if key in content}
        parameters = {key: value for key, value in content.items() if key not in own}
        return super().from_dict(own | {"parameters": parameters})

    def to_dict(self, *, arrays: bool = False) -> dict[str, Any]:
        def plain(values: Mapping[str, Column]) -> dict[str, Any]:
            return {name: self._plain("", each, arrays) for name, each in values.items()}

        content = {"name": self.name, "size": self.size, "model": self.model}
        initial = {"initial": plain(self.initial)} if self.initial else {}
        return content | plain(self.parameters) | initial


@frozen(kw_only=True, eq=False, repr=False)
class Connection(CompactConnection):
    """None is the least delay, or the first port."""

    weight: Column = 1
    delay: Column = None
    port: Any = None

    def _check(self) -> None:
        super()._check()
        self._integers("weight", -MAX_MAGNITUDE, MAX_MAGNITUDE, self.size, np.int64)
        if self.delay is not None:
            self._integers("delay", 0, MAX_DELAY_TICKS, self.size)


@frozen(kw_only=True, eq=False, repr=False)
class Network(base.Network):
    _GROUP = Group
    _CONNECTION = Connection

    groups: tuple[Group, ...]
    connections: tuple[Connection, ...] = ()

    @property
    def file(self) -> ChipFile:
        return self.design.file()  # type: ignore[misc]

    def model_of(self, group: str) -> Model:
        return self.file.models[self.part(group).model]

    def column(self, field: str) -> Array:
        return np.concatenate([group.parameters[field] for group in self.groups])

    def first_state(self, group: Group, name: str) -> Array:
        start = self.file.models[group.model].state[name].initial
        if name in group.initial or isinstance(start, str):
            return group.initial[name] if name in group.initial else group.parameters[str(start)]
        return columns.uniform(start, group.size, np.int64)

    def _check(self) -> None:
        super()._check()
        for kind, checked in (("groups", self._checked_group), ("connections", self._checked_link)):
            parts = []
            for part in getattr(self, kind):
                with at(f"{kind[:-1]} {show(part.name)}"):
                    parts.append(checked(part))
            self._set(kind, tuple(parts))
            self._by_name.update((each.name, each) for each in parts)

    def _checked_group(self, group: Any) -> Group:
        models = self.file.models
        name = next(iter(models)) if group.model is None else group.model
        model = models[columns.choice("model", name, tuple(models))]
        for key in group.parameters.keys() - model.parameters.keys():
            hint = suggest(key, (*model.parameters, *GROUP_FIELDS))
            if key in model.state:
                hint = f'it is state, which starts at "initial": {{"{key}": ...}}'
            raise NetworkError(f"unknown field {show(key)}; {hint}")
        if not isinstance(group.initial, Mapping):
            raise NetworkError(f"initial must be an object, not {show(group.initial)}")
        for key in group.initial.keys() - model.state.keys():
            raise NetworkError(f"initial: {show(key)} is no state; {suggest(key, model.state)}")
        parameters = {}
        for key, each in model.parameters.items():
            if key not in group.parameters and each.default is None:
                raise NetworkError(f"the field {key!r} is required")
            parameters[key] = _column(
                key, group.parameters.get(key, each.default), each, group.size
            )
        initial = {
            key: _column(f"initial {key}", group.initial[key], each, group.size)
            for key, each in model.state.items()
            if key in group.initial
        }
        group = evolve(group, model=model.name, parameters=parameters, initial=initial)
        for key, each in model.state.items():
            check_range(f"initial {key}", self.first_state(group, key), *each.range)
        return group

    def _checked_link(self, connection: Any) -> Connection:
        model, places = self.model_of(connection.target), self.group_layout.places
        port = model.ports[0] if connection.port is None else connection.port
        from_input = connection.source not in places
        least, most = self.file.synapses["input_delay" if from_input else "delay"]
        may_be_at_once = (
            from_input
            or places[connection.source] < places[connection.target]
            or (connection.source == connection.target and model.can_cascade)
        )
        delay = connection.delay
        if delay is None:
            delay = columns.uniform(min(max(least, 1 - may_be_at_once), most), connection.size, int)
        check_range("weight", connection.weight, *self.file.synapses["weight"])
        check_range("delay", delay, least, most)
        if not may_be_at_once and not delay.all():
            raise NetworkError(
                f"delay[{np.argmin(delay)}] may be 0 only from an input or an earlier group, or "
                "within a group whose model sets spike in its rule event alone"
            )
        return evolve(connection, delay=delay, port=columns.choice("port", port, model.ports))


def _column(where: str, given: Any, declared: Field, size: int) -> Array:
    """True and false are 1 and 0, and a choice is its place."""

    def number(value: Any) -> Any:
        if isinstance(value, str) and declared.choices:
            return declared.choices.index(columns.choice(where, value, declared.choices))
        return int(value) if isinstance(value, bool | np.bool_) else value

    if isinstance(given, np.ndarray) and given.dtype.kind in "bUO":
        given = given.tolist()
    given = list(map(number, given)) if isinstance(given, list | tuple) else number(given)
    return columns.integers(where, given, *declared.range, length=size)
