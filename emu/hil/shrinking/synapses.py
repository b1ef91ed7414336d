"""Fewer connections, synapses, axons and input lines."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from attrs import evolve

from emu.hil.case import Case
from emu.hil.shrinking.search import Search, with_content, with_part

Part = dict[str, Any]


def some_synapses(connection: Part, kept: Sequence[int]) -> Part:
    def narrowed(part: Part) -> Part:
        return {
            key: narrowed(v)
            if isinstance(v, dict)
            else [v[n] for n in kept]
            if isinstance(v, list)
            else v
            for key, v in part.items()
        }

    return narrowed(connection)


def drop_connections(search: Search) -> None:
    case = search.best
    search.thin(case.content["connections"], lambda kept: with_content(case, connections=kept))


def drop_synapses(search: Search) -> None:
    def build(case: Case, place: int, kept: list[int]) -> Case:
        connection = some_synapses(case.content["connections"][place], kept)
        # A connection with no synapse is legal, but a device's trouble with it is another fault.
        return with_part(case, "connections", place, connection) if kept else search.best

    for place, connection in enumerate(search.best.content["connections"]):
        search.thin(range(len(connection["pre"])), partial(build, search.best, place))


def drop_axons(search: Search) -> None:
    """Empty the rows of TrueNorth's crossbars, and give unused axons the type 0."""

    def build(case: Case, place: int, kept: list[int]) -> Case:
        core, length = dict(case.content["groups"][place]), max(kept, default=-1) + 1
        rows, types, used = core["crossbar"], core.get("axon_type"), set(kept)
        core["crossbar"] = [rows[axon] if axon in used else "0" for axon in range(length)]
        if isinstance(types, list):
            core["axon_type"] = [kind * (axon in used) for axon, kind in enumerate(types[:length])]
        return with_part(case, "groups", place, core)

    for place, core in enumerate(search.best.content["groups"]):
        if used := [axon for axon, row in enumerate(core.get("crossbar", ())) if row.strip("0")]:
            search.attempt(build(search.best, place, used))
            search.thin(used, partial(build, search.best, place))


def drop_lines(search: Search) -> None:
    search.attempt(without_idle_lines(search.best))


def without_idle_lines(case: Case) -> Case:
    """The case without the input lines that lead nowhere."""
    connections = case.content["connections"]
    rewards = {each.get("learning", {}).get("reward") for each in connections}
    numbers: dict[str, dict[int, int]] = {}
    for part in case.content["inputs"]:
        name = part["name"]
        used = {pre for each in connections if each["source"] == name for pre in each["pre"]}
        lines = range(part["size"]) if name in rewards else sorted(used)
        numbers[name] = {old: new for new, old in enumerate(lines)}
    renumbered = [
        each | {"pre": [numbers[each["source"]][pre] for pre in each["pre"]]}
        if each["source"] in numbers
        else each
        for each in connections
    ]
    inputs = [{"name": name, "size": len(lines)} for name, lines in numbers.items() if lines]
    rows = tuple(
        (tick, name, numbers[name][index], value)
        for tick, name, index, value in case.inputs
        if index in numbers[name]
    )
    return evolve(with_content(case, inputs=inputs, connections=renumbered), inputs=rows)
