"""What a user tells us of a model that its NIR file has lost, for all layers or by layer."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from attrs import frozen

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import NetworkError, at, show, suggest
from emu.core.io.foreign import number
from emu.netlist.layers import MAX_SPIKES_A_STEP
from emu.port.nir.graph import Node, content_of


@frozen
class Setting:
    """It has a meaning for nodes of these `kinds`. `assumed` is the default, as a warning says."""

    read: Callable[[Any], Any]
    default: Any
    kinds: tuple[str, ...]
    assumed: str | None


def choice(*names: str) -> Callable[[Any], str]:
    known = {name.lower(): name for name in names}
    return lambda given: columns.choice("it", known.get(str(given).lower(), given), names)


def truth(given: Any) -> bool:
    return choice("true", "false")({"1": "true", "0": "false"}.get(str(given), given)) == "true"


def count(given: Any) -> int:
    value = number("it", given) if isinstance(given, str) else given
    return min(columns.integer("it", value, 1, 1 << 62), MAX_SPIKES_A_STEP)


def numbers(given: Any) -> Array | None:
    """One number, one for each neuron, or none."""
    if given is None or (isinstance(given, str) and given.lower() == "none"):
        return None
    if isinstance(given, str):
        given = [number("it", word.strip()) for word in given.split(",")]
    return Node("", {"it": content_of(given)}).numbers("it")


class Settings:
    """`given` maps NAME, for all layers, or LAYER.NAME to a value, which may be text.

    `kinds` are the layers' kinds of node, and `aliases` are other names for some layers.
    """

    def __init__(
        self,
        given: Mapping[str, Any] | None,
        known: Mapping[str, Setting],
        kinds: Mapping[str, str],
        aliases: Mapping[str, str],
    ) -> None:
        if not isinstance(given, Mapping | None):
            raise NetworkError(f"settings must map names to values, not be {show(given)}")
        self._known, self._kinds = known, kinds
        self._values: dict[tuple[str | None, str], Any] = {}
        for key, value in (given or {}).items():
            prefix, dot, name = str(key).rpartition(".")
            layer = aliases.get(prefix, prefix) if dot else None
            with at(f"setting {show(key)}"):
                self._check(layer, name)
                self._values[layer, name] = known[name].read(value)

    def get(self, layer: str, name: str) -> Any:
        for_all = self._values.get((None, name), self._known[name].default)
        return self._values.get((layer, name), for_all)

    def given_for(self, layer: str) -> dict[str, Any]:
        """Those that name this layer."""
        return {name: value for (own, name), value in self._values.items() if own == layer}

    def assumptions(self, kinds: Mapping[str, str]) -> Iterator[str]:
        """Of the settings that one of these layers has, and that nobody gave for it."""
        for name, setting in self._known.items():
            owners = (layer for layer, kind in kinds.items() if kind in setting.kinds)
            is_open = any(not {(None, name), (each, name)} & self._values.keys() for each in owners)
            if is_open and setting.assumed:
                yield f"{name} = {setting.assumed}"

    def _check(self, layer: str | None, name: str) -> None:
        if name not in self._known:
            raise NetworkError(f"this library has no {show(name)}; {suggest(name, self._known)}")
        if layer is not None and layer not in self._kinds:
            raise NetworkError(f"there is no layer {show(layer)}; {suggest(layer, self._kinds)}")
        kinds = self._kinds.values() if layer is None else [self._kinds[layer]]
        if not set(kinds) & set(meant := self._known[name].kinds):
            raise NetworkError(
                f"it is for {', '.join(meant)} nodes, not for {', '.join(sorted(set(kinds)))}"
            )
