"""Fewer connections, synapses and input lines."""

from functools import partial

from attrs import evolve

from emu.cases.case import Case
from emu.cases.search import Search, with_content, with_part
from emu.cases.suite import Suite, some_elements, suite_of


def listed(case: Case) -> Case:
    """The case with its convolutions and matrices as lists, which can be thinned."""
    if (network := case.network.expanded()) is case.network:
        return case
    # A write to a shared weight has no one synapse.
    shared = {each.name for each in case.network.connections if each.pre is None}
    writes = tuple(row for row in case.writes if row[1] not in shared)
    return evolve(case, content=network.to_dict(), writes=writes)


def list_synapses(search: Search) -> None:
    """A device that fails only with the compact form keeps that."""
    search.attempt(listed(search.best))


def drop_connections(search: Search) -> None:
    case = search.best
    search.thin(case.content["connections"], lambda kept: with_content(case, connections=kept))


def drop_synapses(search: Search) -> None:
    def build(case: Case, place: int, kept: list[int]) -> Case:
        connection = some_elements(case.content["connections"][place], kept)
        # A connection with no synapse is legal, but a device's trouble with it is another fault.
        return with_part(case, "connections", place, connection) if kept else search.best

    for place, connection in enumerate(search.best.content["connections"]):
        search.thin(range(len(connection.get("pre", ()))), partial(build, search.best, place))


def drop_lines(search: Search) -> None:
    search.attempt(without_idle_lines(search.best, suite_of(search.best.network.design)))


def without_idle_lines(case: Case, suite: Suite) -> Case:
    """The case without the input lines that lead nowhere."""
    connections = case.content["connections"]
    whole = set(suite.whole_inputs(case.content))
    whole |= {each["source"] for each in connections if "pre" not in each}
    numbers: dict[str, dict[int, int]] = {}
    for part in case.content["inputs"]:
        name = part["name"]
        used = {
            pre for each in connections if each["source"] == name for pre in each.get("pre", ())
        }
        lines = range(part["size"]) if name in whole else sorted(used)
        numbers[name] = {old: new for new, old in enumerate(lines)}
    renumbered = [
        each | {"pre": [numbers[each["source"]][pre] for pre in each["pre"]]}
        if each["source"] in numbers and "pre" in each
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
