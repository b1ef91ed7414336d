"""From a user's names for state, as in `a.v[0:4]`, to an engine's variables and addresses."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from attrs import frozen

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import StimulusError, at, show, suggest
from emu.core.limits import MAX_PROBED_VALUES_IN_MEMORY, MAX_PROBED_VALUES_PER_TICK, MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Write
from emu.core.variables import Variable

_PROBE = re.compile(
    r"(?:(?P<owner>.+)\.)?(?P<variable>\w+)(?:\[(?P<indices>[^\[\]]*)\])?", re.DOTALL
)
_RANGE = re.compile(r"\s*([0-9]{0,12})\s*(?:(:)\s*([0-9]{0,12})\s*)?")


@frozen(eq=False)
class Probes:
    """The probes as typed, and the sorted addresses that they select in each variable."""

    texts: tuple[str, ...]
    addresses: dict[str, Array]


def find_variable(network: Network, owner: str, name: str) -> Variable:
    part = network.part(owner)
    for variable in network.interface.variables.values():
        named = name in (variable.name, variable.alias) and not variable.name.startswith("_")
        if named and owner in variable.layout:
            return variable
    own = (name for name in network.variables if owner in network.interface.variables[name].layout)
    raise StimulusError(
        f"{part._KIND} {show(owner)} has no variable {show(name)}; {suggest(name, own)}"
    )


def checked_indices(variable: Variable, owner: str, index: Any) -> Array:
    """None for all, one index, a slice, a list, or a mask."""
    size = variable.layout.size(owner)
    where = f"the index of {show(f'{owner}.{variable.name}')}"
    if index is None:
        return np.arange(size)
    if isinstance(index, slice):
        with at(f"a range of {show(f'{owner}.{variable.name}')}"):
            return np.arange(*_checked_slice(index, size).indices(size))
    if isinstance(index, np.ndarray) and index.dtype == np.bool_ and index.shape == (size,):
        return np.flatnonzero(index)
    length = None if columns.is_list(index) else 1
    return np.array(columns.integers(where, index, 0, size - 1, length=length, error=StimulusError))


def checked_write(
    network: Network, tick: int, owner: str, name: str, index: Any, values: Any
) -> Write:
    """A write with the variable's own name, each index once, and values as the chip holds them."""
    variable = find_variable(network, owner, name)
    indices = checked_indices(variable, owner, index)
    tick = columns.integer("the tick of a write", tick, 0, MAX_TICK, StimulusError)
    stored = network.interface.as_stored(
        variable.name, owner, variable.checked(owner, values, len(indices))
    )
    network.interface.check_write(variable.name, owner, stored)
    if (indices[1:] <= indices[:-1]).any():
        # As in NumPy, the last value for an index wins.
        indices, last = np.unique(indices[::-1], return_index=True)
        stored = stored[::-1][last]
    return Write(tick, owner, variable.name, indices, np.array(stored, np.int64))


def parse_probes(network: Network, probes: str | Iterable[str]) -> Probes:
    texts = (probes,) if isinstance(probes, str) else tuple(probes)
    chosen: dict[str, list[Array]] = {}
    for text in texts:
        with at(f"probe {show(text)}"):
            for variable, owner, indices in _selections(network, text):
                chosen.setdefault(variable.name, []).append(variable.layout.start(owner) + indices)
    addresses = {name: np.unique(np.concatenate(parts)) for name, parts in chosen.items()}
    _check_volume(sum(map(len, addresses.values())))
    return Probes(texts, addresses)


def check_memory(
    probes: Probes, ticks: int, advice: str = "or write to a file with output="
) -> None:
    count = ticks * sum(map(len, probes.addresses.values()))
    if count > MAX_PROBED_VALUES_IN_MEMORY:
        raise StimulusError(
            f"a trace in memory may hold {MAX_PROBED_VALUES_IN_MEMORY:,} probed values, "
            f"not {count:,}; narrow the probes, {advice}"
        )


def _checked_slice(given: slice, size: int) -> slice:
    """NumPy would cut a range that is too long, silently."""
    start, stop, step = (
        None if part is None else columns.integer(name, part, -MAX_TICK, MAX_TICK, StimulusError)
        for name, part in (("start", given.start), ("stop", given.stop), ("step", given.step))
    )
    for end in (start, stop):
        if end is not None and abs(end) > size:
            raise StimulusError(f"it must stay within 0:{size}, not reach {end}")
    if step == 0:
        raise StimulusError("step must not be 0")
    return slice(start, stop, step)


def _selections(network: Network, text: str) -> Iterable[tuple[Variable, str, Array]]:
    match = _PROBE.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise StimulusError("it must look like v, a.v or a.v[0:4]")
    name = match["variable"]
    if match["owner"] is not None:
        variable, owners = find_variable(network, match["owner"], name), [match["owner"]]
    else:
        public = [network.interface.variables[known] for known in network.variables]
        named = [v for v in public if v.name == name] or [v for v in public if v.alias == name]
        if not named:
            hint = suggest(name, network.variables)
            raise StimulusError(f"this {network.chip} network has no such variable; {hint}")
        variable, owners = named[0], list(named[0].layout.names)
    if match["indices"] is None:
        _check_volume(sum(map(variable.layout.size, owners)))
    for owner in owners:
        for piece in (":" if match["indices"] is None else match["indices"]).split(","):
            yield variable, owner, checked_indices(variable, owner, _index(piece))


def _index(text: str) -> int | slice:
    match = _RANGE.fullmatch(text)
    if match is None or not any(match.groups()):
        raise StimulusError(f"an index must look like 3 or 0:4, not {show(text)}")
    start, colon, stop = match.groups()
    if start and stop and int(start) >= int(stop):
        raise StimulusError(f"the range {text} is empty")
    return slice(int(start or 0), int(stop) if stop else None) if colon else int(start)


def _check_volume(count: int) -> None:
    if count > MAX_PROBED_VALUES_PER_TICK:
        raise StimulusError(
            f"probes may take at most {MAX_PROBED_VALUES_PER_TICK:,} values a tick, not {count:,}; "
            "narrow them, as in a.v[0:100]"
        )
