"""DANNA2 and RISP cases. Small numbers meet their thresholds exactly, and often."""

from functools import partial

from emu.cases.case import Case
from emu.cases.draft import Draft, largest
from emu.cases.suite import Part


def generate(draft: Draft) -> Case:
    risp = draft.scope.chip.family.name == "risp"
    inputs, groups = draft.inputs(), draft.groups()
    scale = draft.pick(2, 3, 7, 7, 15, 127, 1023)
    if draft.has("large_values"):
        scale = draft.pick(1 << 13, 1 << 15, 1 << 15, 1 << 23, 1 << 31)
    # Where inputs carry values, those bring the charge, and their weights stay small.
    valued = draft.has("input_values")
    if "input_synapses" in draft.scope.disable:
        # Such a core has no line without a neuron of its own.
        first = inputs[0] | {"size": min(sum(each["size"] for each in inputs), draft.neurons)}
        inputs = [first]
    for group in groups:
        _neurons(draft, group, scale)
    connections = []
    for source, target in draft.ends(inputs, groups):
        if source in inputs and not draft.has("input_synapses"):
            continue
        synapses = draft.synapses(range(source["size"]), target["size"])
        column = partial(draft.column, len(synapses["pre"]))
        least = int(risp and source in groups)
        synapses["weight"] = column(
            partial(draft.signed, 3 if valued and source in inputs else scale)
        )
        synapses["delay"] = column(draft.delays(least, draft.pick(15, 15, 16, 70)))
        connections.append({"source": source["name"], "target": target["name"], **synapses})
    if not draft.has("input_synapses"):
        connections += _direct_inputs(draft, inputs, groups)
    content = {
        "chip": draft.scope.chip.family.name,
        "params": _params(draft, scale),
        "inputs": inputs,
        "groups": groups,
        "connections": [{"name": f"c{place}", **each} for place, each in enumerate(connections)],
    }
    ticks = draft.ticks(max(largest(connections, "delay"), largest(groups, "refractory")))
    rows = draft.rows(inputs, ticks, lambda: draft.signed(scale) if valued else 1)
    return Case(content=content, ticks=ticks, inputs=rows)


def _params(draft: Draft, scale: int) -> Part:
    params: Part = {}
    if draft.has("other_comparison"):
        params["threshold_inclusive"] = draft.scope.chip.family.name != "risp"
    if draft.has("every_tick"):
        params["check"] = "every_tick"
    if draft.has("floor"):
        params["min_potential"] = -draft.edge(0, draft.pick(1, 2) * scale)
    if draft.has("fire_like_ravens"):
        params["fire_like_ravens"] = True
    return params


def _neurons(draft: Draft, group: Part, scale: int) -> None:
    if not draft.has("input_values") and not draft.has("input_synapses") and draft.chance(0.8):
        scale = min(scale, 3)  # An input spike is then a charge of 1.

    def threshold() -> int:
        if draft.has("low_thresholds") and draft.chance(0.5):
            return draft.pick(0, 0, -1, -draft.edge(0, scale))
        return draft.edge(1, draft.pick(1, 1, 2, 4) * scale)

    group["threshold"] = draft.column(group["size"], threshold)
    draft.fill(
        group,
        {
            "leak_all": ("leak_all", lambda: draft.chance(0.5)),
            "leak": ("leak", lambda: draft.small(0, scale) * draft.pick(1, 1, 2) // 2),
            "refractory": ("refractory", lambda: draft.pick(0, 1, 2, 3, draft.edge(0, 15))),
        },
    )


def _direct_inputs(draft: Draft, inputs: list[Part], groups: list[Part]) -> list[Part]:
    """Each line charges a neuron of its own, as in TENNLab's networks."""
    free = [(group["name"], index) for group in groups for index in range(group["size"])]
    draft.random.shuffle(free)
    lines = [(part["name"], index) for part in inputs for index in range(part["size"])]
    wired: dict[tuple[str, str], Part] = {}
    for (source, pre), (target, post) in zip(lines, free, strict=False):
        each = wired.setdefault((source, target), {"source": source, "target": target})
        each.setdefault("pre", []).append(pre)
        each.setdefault("post", []).append(post)
    return list(wired.values())
