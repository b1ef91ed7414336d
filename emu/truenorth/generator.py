"""TrueNorth cases. A few axons serve many senders, so that spikes collide."""

from functools import partial

from emu.cases.case import Case
from emu.cases.draft import Draft, clamp, largest
from emu.cases.suite import RANDOMNESS, Part
from emu.truenorth.fit import MAX_RESET_BITS, MAX_THRESHOLD, MAX_WEIGHT
from emu.truenorth.network import (
    AXON_TYPES,
    MAX_DELAY_TICKS,
    MAX_NOISE_BITS,
    NEURONS,
    POTENTIAL_LIMIT,
    STOCHASTIC_WEIGHTS,
    WEIGHTS,
)

LOW_AXONS = 16
RESET_FEATURES = {"linear": "linear_reset", "saturate": "saturate_reset", "none": "no_reset"}

_LEAST_FLOOD_WEIGHT = 192


def generate(draft: Draft) -> Case:
    inputs, cores = draft.inputs(), draft.groups(NEURONS)
    scale = MAX_WEIGHT if draft.has("large_values") else draft.pick(2, 3, 5, 9, 40, MAX_WEIGHT)
    if draft.has("wide_values"):
        scale = draft.pick(scale, 1000, 1 << 17, 1 << 32)
    reach = min(draft.scope.limit("axons"), 256 if draft.has("high_axons") else LOW_AXONS)
    reach = min(reach, draft.scope.limit("fan_in"))
    axons = [_some_axons(draft, reach) for _ in cores]
    connections, climbed = [], None
    for place, (core, used) in enumerate(zip(cores, axons, strict=True)):
        _neurons(draft, core, scale)
        source = draft.pick(*inputs)
        synapses = draft.synapses(range(source["size"]), len(used))
        synapses["post"] = [used[post] for post in synapses["post"]]
        synapses["delay"] = draft.column(len(synapses["pre"]), draft.delays(0, MAX_DELAY_TICKS))
        types = {axon: draft.between(0, AXON_TYPES - 1) for axon in used}
        density = draft.pick(0.5, 0.7, 1)
        rows = {axon: [draft.chance(density) for _ in range(core["size"])] for axon in used}
        ends = {"source": source["name"], "target": core["name"]}
        connections.append({"name": f"c{place}", **ends, **synapses})
        if draft.has("large_values") and draft.chance(0.7):
            flood = _flood(draft, core, source["size"], reach, types, rows)
            connections.append({"name": f"flood{place}", **ends, **flood})
            if source["size"] > 1 and draft.chance(0.5) and _starts_at_the_bottom(draft, core):
                climbed = source["name"], flood["pre"].count(0)
        core["axon_type"] = [types.get(axon, 0) for axon in range(max(types) + 1)]
        core["crossbar"] = [hex_row(rows.get(axon, [])) for axon in range(max(rows) + 1)]
        if draft.has("recurrence"):
            _targets(draft, core, axons)
    content: Part = {
        "chip": "truenorth",
        "inputs": inputs,
        "groups": cores,
        "connections": connections,
    }
    if draft.has(RANDOMNESS):
        content["seed"] = draft.edge(0, (1 << 64) - 1)
    ticks = draft.ticks(max(largest(connections, "delay"), largest(cores, "target_delay")))
    if climbed is None:
        # A first tick with no input lets an initial potential land exactly on its level.
        first = int("initial_potential" in cores[0] and draft.chance(0.6))
        given = tuple(row for row in draft.rows(inputs, ticks) if row[0] >= first)
        return Case(content=content, ticks=ticks, inputs=given)
    name, rising = climbed
    climb = (POTENTIAL_LIMIT + MAX_THRESHOLD // 4) // (_LEAST_FLOOD_WEIGHT * max(rising, 1))
    ticks, turn = min(ticks + climb, draft.scope.limit("ticks")), draft.between(1, 6)
    kept = [row for row in draft.rows(inputs, ticks) if row[1] != name or row[2] > 1]
    kept += [(tick, name, int(tick < turn), 1) for tick in range(ticks)]
    return Case(content=content, ticks=ticks, inputs=tuple(sorted(kept)))


def hex_row(bits: list[bool]) -> str:
    """One axon's synapses as network.json writes them."""
    digits = (len(bits) + 3) // 4
    number = sum(bit << (4 * digits - 1 - neuron) for neuron, bit in enumerate(bits))
    return f"{number:0{digits}x}"


def _some_axons(draft: Draft, reach: int) -> list[int]:
    count = draft.between(min(2, reach), min(6, reach))
    if not draft.has("high_axons"):
        return list(range(count))
    return sorted({draft.edge(0, reach - 1) for _ in range(count)})


def _neurons(draft: Draft, core: Part, scale: int) -> None:
    column = partial(draft.column, core["size"])
    wide, large = draft.has("wide_values"), draft.has("large_values")

    def level() -> int:
        if large and draft.chance(0.7):
            return draft.edge(0, MAX_THRESHOLD)
        return draft.between(0, draft.pick(1, 2, 4) * scale) - wide * draft.pick(0, 0, scale)

    def reset_potential() -> int:
        if wide:
            return draft.signed(2 * scale)
        bits = draft.edge(0, MAX_RESET_BITS if large else scale.bit_length() + 1)
        return ((1 << bits) - 1) * draft.pick(1, -1)

    for name in WEIGHTS:
        core[name] = column(lambda: draft.signed(scale))
    core["threshold"] = [level() for _ in range(core["size"])]
    modes = [mode for mode, feature in RESET_FEATURES.items() if draft.has(feature)]
    if modes:
        core["reset_mode"] = column(lambda: draft.pick("normal", *modes, *modes))
    if draft.has("leak_reversal") and "leak" in draft.scope.features:
        draft.features.add("leak")
    often = partial(draft.chance, 0.6)
    noise = partial(draft.pick, 0, 1, 3, MAX_NOISE_BITS if large else 8)
    draft.fill(
        core,
        {
            "leak": ("leak", lambda: draft.edge(-scale, scale) // draft.pick(1, 2, 4)),
            "leak_reversal": ("leak_reversal", often),
            "negative_threshold": ("negative_threshold", level),
            "negative_saturate": ("negative_saturate", often),
            "reset_potential": ("reset_potential", reset_potential),
            "threshold_noise_bits": (RANDOMNESS, lambda: draft.between(0, noise())),
            **dict.fromkeys(
                (*STOCHASTIC_WEIGHTS, "stochastic_leak"), (RANDOMNESS, lambda: draft.chance(0.3))
            ),
        },
    )
    if draft.has("inclusive_floor"):
        core["negative_threshold_inclusive"] = True
    if draft.has(RANDOMNESS) and draft.chance(0.3):
        core["seed"] = draft.edge(0, (1 << 32) - 1)
    if draft.has("initial_potential") or (large and "initial_potential" in draft.scope.features):
        core["initial_potential"] = [_start(draft, core, n, scale) for n in range(core["size"])]


def _start(draft: Draft, core: Part, neuron: int, scale: int) -> int:
    """Near a level at which something happens."""
    floor = core.get("negative_threshold", 0)
    levels = [0, core["threshold"][neuron], -(floor[neuron] if isinstance(floor, list) else floor)]
    if draft.has("large_values"):
        levels += [POTENTIAL_LIMIT, POTENTIAL_LIMIT, -POTENTIAL_LIMIT, -POTENTIAL_LIMIT]
    leak = core.get("leak", 0)
    exact = -(leak[neuron] if isinstance(leak, list) else leak)
    offset = draft.pick(exact, exact, exact + 1, exact - 1, draft.between(-2 * scale, 2 * scale))
    return clamp(draft.pick(*levels) + offset, -POTENTIAL_LIMIT, POTENTIAL_LIMIT)


def _flood(
    draft: Draft,
    core: Part,
    lines: int,
    reach: int,
    types: dict[int, int],
    rows: dict[int, list[bool]],
) -> Part:
    """One line raises V through most axons, and another lowers it: no less reaches its limits."""
    rising = reach * draft.pick(1, 2, 3, 3) // 4
    for axon in range(reach):
        types[axon], rows[axon] = int(axon >= rising), [True] * core["size"]
    for name, sign in zip(WEIGHTS, (1, -1), strict=False):
        core[name] = [
            sign * draft.edge(_LEAST_FLOOD_WEIGHT, MAX_WEIGHT) for _ in range(core["size"])
        ]
    return {"pre": [types[axon] % lines for axon in range(reach)], "post": list(range(reach))}


def _starts_at_the_bottom(draft: Draft, core: Part) -> bool:
    """The lower limit shows in spikes only after a climb from it, where no reset hides it."""
    allowed = draft.scope.features
    modes = [mode for mode, feature in RESET_FEATURES.items() if feature in allowed]
    if not modes or "initial_potential" not in allowed:
        return False
    core.pop("negative_saturate", None)
    core["reset_mode"] = draft.column(core["size"], lambda: draft.pick(*modes))
    core["initial_potential"] = draft.column(
        core["size"], lambda: draft.small(0, 999) - POTENTIAL_LIMIT
    )
    return True


def _targets(draft: Draft, core: Part, axons: list[list[int]]) -> None:
    places = [
        draft.between(0, len(axons) - 1) if draft.chance(0.8) else -1 for _ in range(core["size"])
    ]
    core["target_core"] = places
    core["target_axon"] = [draft.pick(*axons[place]) if place >= 0 else 0 for place in places]
    core["target_delay"] = draft.column(core["size"], draft.delays(1, MAX_DELAY_TICKS))
