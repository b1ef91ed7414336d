"""Loihi cases. Thresholds and biases follow the size of the weights, so that neurons fire."""

from collections import Counter
from functools import partial

from emu.cases.case import Case
from emu.cases.draft import Draft, clamp, largest
from emu.cases.suite import RANDOMNESS, Part
from emu.loihi import model_generator
from emu.loihi.learning.generator import add_learning
from emu.loihi.network import (
    DECAY_ONE,
    JOINS,
    MANTISSA_RANGES,
    MAX_DELAY_TICKS,
    MAX_REFRACTORY_TICKS,
    MAX_THRESHOLD,
    NOISE_MODES,
    SOMA,
)

# One correction of u by 2**24 undoes any input up to this.
LAVA_INPUT_LIMIT = 1 << 24

_LOIHI2 = {model_generator.MODELS, model_generator.COMPACT}
_LOIHI1_ONLY = {"refractory", "voltage_limits", "trees", "learning_extras", RANDOMNESS}
_LAVA_ONLY = {"graded", "wide_values", *_LOIHI2}
_LARGEST_PAYLOAD = 12
_BRIM_LINES = 6


def generate(draft: Draft) -> Case:
    profile = _profile(draft)
    draft.features -= _LOIHI1_ONLY if profile == "lava" else _LAVA_ONLY
    # Wide values are rare enough as it is, so Loihi 2's models do not take their cases.
    is_plain = draft.has("wide_values") and not _LOIHI2 & set(draft.scope.require)
    if (
        is_plain
        or "learning" in draft.scope.require
        or model_generator.MODELS in draft.scope.disable
    ):
        draft.features -= _LOIHI2
    if draft.features & _LOIHI2:
        draft.features -= {"learning", "weight_bits", "wide_values"}
        return model_generator.generate(draft)
    inputs, groups = draft.inputs(), draft.groups()
    # Small mantissas make a rounding error of 1 large enough to move a spike.
    mantissa = 256 if draft.has("weight_bits") else draft.pick(2, 4, 4, 8, 32, 256)
    exponent = 0
    if profile == "lava" and "weight_exponent" in draft.scope.features and draft.chance(0.3):
        draft.features.add("weight_exponent")  # Where the two profiles differ most.
    if draft.has("weight_exponent"):
        exponent = draft.pick(draft.between(-8, -2), draft.between(-5, -1), draft.edge(-8, 7))
        if draft.chance(0.6) and "large_values" not in draft.scope.require:
            draft.features.discard("large_values")  # They would leave no room for rounding.
    if exponent < 0:
        mantissa = clamp(draft.pick(2, 3, mantissa) << -exponent, 1, 256)
    large = draft.has("large_values") and "weight_exponent" in draft.scope.features
    if large:
        mantissa, exponent = 256, 7
        draft.features |= {"weight_exponent", "current_decay"} & set(draft.scope.features)
    unit = max(1, (mantissa << 8 + exponent) >> 8)
    for group in groups:
        _compartments(draft, group, profile, unit)
    connections = [
        {"name": f"c{place}", **_connection(draft, source, target, profile, mantissa, exponent)}
        for place, (source, target) in enumerate(draft.ends(inputs, groups))
    ]
    if large and draft.chance(0.45):
        inputs = [{"name": "in", "size": min(_BRIM_LINES, draft.scope.limit("inputs"))}]
        connections = [_to_the_brim(draft, inputs[0], groups[0], profile)]
    lines = [part["name"] for part in inputs]
    if draft.has("graded"):
        for each in connections:
            each["graded"] = each["source"] in lines and draft.chance(0.7)
    if draft.has("learning") or draft.has("learning_extras"):
        for each in [each for each in connections if draft.chance(0.5)] or connections[:1]:
            add_learning(draft, each, profile, lines)
    content: Part = {
        "chip": "loihi",
        "profile": profile,
        "inputs": inputs,
        "groups": groups,
        "connections": connections,
    }
    if draft.has(RANDOMNESS) or (profile == "lava" and draft.has("learning")):
        content["seed"] = draft.edge(0, (1 << 32) - 1)
    payload = 1
    if draft.has("graded") or draft.has("learning_extras"):
        payload = draft.pick(3, _LARGEST_PAYLOAD, 1000 if draft.has("wide_values") else 3)
    if profile == "lava" and not draft.has("wide_values"):
        _keep_within_one_correction(connections, payload * (1 + draft.has("repeated_inputs")))
    ticks = draft.ticks(max(largest(connections, "delay"), largest(groups, "refractory")))
    rows = draft.rows(inputs, ticks, lambda: draft.signed(payload) if payload > 1 else 1)
    return Case(content=content, ticks=ticks, inputs=rows)


def _profile(draft: Draft) -> str:
    required = set(draft.scope.require)
    if draft.scope.profile:
        return draft.scope.profile
    if required & (_LOIHI1_ONLY | _LAVA_ONLY):
        return "loihi1" if required & _LOIHI1_ONLY else "lava"
    return "lava" if draft.chance(0.4) else "loihi1"


def _compartments(draft: Draft, group: Part, profile: str, unit: int) -> None:
    """`unit` is a typical weight, in the threshold's steps of 64."""
    lava, large = profile == "lava", draft.has("large_values")

    def decay(low: int, high: int) -> int:
        if large and draft.chance(0.5):
            return draft.small(low, 256)
        return draft.pick(draft.edge(low, high), draft.between(low, high), draft.small(64, 2048))

    def threshold() -> int:
        if large and draft.chance(0.4):
            return draft.edge(0, MAX_THRESHOLD)
        if draft.has("voltage_limits") and draft.chance(0.2):
            return min((8 << 2 * limit) - draft.pick(0, 1), MAX_THRESHOLD)
        return min(draft.between(0, unit * draft.pick(1, 2, 4, 12)), MAX_THRESHOLD)

    def refractory() -> int:
        longest = MAX_REFRACTORY_TICKS if patient else 5
        return draft.edge(1, longest)

    limit, patient = clamp((unit.bit_length() - 2) // 2, 0, 7), draft.chance(0.25)
    shift = clamp(unit.bit_length() - 6, 0, 7)
    bias = clamp(32 * unit >> shift, 1, 4095)
    group["threshold_mantissa"] = draft.column(group["size"], threshold)
    draft.fill(
        group,
        {
            "current_decay": ("current_decay", partial(decay, int(lava), DECAY_ONE)),
            "voltage_decay": ("voltage_decay", partial(decay, 0, DECAY_ONE - lava)),
            "bias_mantissa": (
                "bias",
                lambda: draft.edge(-4096, 4095) if large else draft.signed(draft.small(1, bias)),
            ),
            "bias_exponent": ("bias", lambda: draft.pick(shift, shift, draft.edge(0, 7))),
            "refractory": ("refractory", refractory),
            "v_min_exponent": (
                "voltage_limits",
                lambda: draft.edge(0, min(unit.bit_length() + 7, 23)),
            ),
            "v_max_exponent": ("voltage_limits", lambda: draft.pick(limit, min(limit + 1, 7), 7)),
            "noise": (RANDOMNESS, lambda: draft.pick(*NOISE_MODES)),
            "noise_exponent": (RANDOMNESS, lambda: draft.edge(0, min(unit.bit_length() + 8, 23))),
            "noise_offset": (RANDOMNESS, lambda: draft.pick(0, 0, 1, draft.edge(-128, 127))),
            "join": ("trees", lambda: draft.pick(*JOINS)),
            "latch": ("trees", lambda: draft.chance(0.5)),
        },
    )
    if draft.has("trees"):
        last = group["size"] - 1
        group["parent"] = [
            draft.small(index + 1, last) if index < last and draft.chance(0.55) else SOMA
            for index in range(last + 1)
        ]


def _connection(
    draft: Draft, source: Part, target: Part, profile: str, mantissa: int, exponent: int
) -> Part:
    parents = source.get("parent", [SOMA] * source["size"])
    somas = [index for index, parent in enumerate(parents) if parent == SOMA]
    part = {"source": source["name"], "target": target["name"]}
    part |= draft.synapses(somas, target["size"])
    column = partial(draft.column, len(part["pre"]))
    mode = "mixed"
    if draft.has("sign_modes"):
        mode = part["sign_mode"] = draft.pick("excitatory", "excitatory", "inhibitory", "mixed")
    low, high = MANTISSA_RANGES[profile][mode]

    def weight() -> int:
        value = draft.signed(mantissa)
        signed = {"mixed": value, "excitatory": abs(value), "inhibitory": -abs(value)}[mode]
        return clamp(signed, low, high)

    part["weight"] = column(weight)
    if draft.has("weight_bits"):
        part["weight_bits"] = draft.between(1, 8)
    if draft.has("weight_exponent"):
        part["weight_exponent"] = clamp(exponent + draft.pick(0, 0, 0, -1, 1), -8, 7)
    if draft.has("delays"):
        part["delay"] = column(draft.delays(0, MAX_DELAY_TICKS[profile]))
    return part


def _to_the_brim(draft: Draft, source: Part, target: Part, profile: str) -> Part:
    """Round weights that nothing decays add up to the very ends of the ranges of q and u."""
    if profile == "lava" or "current_decay" not in target:
        target.pop("current_decay", None)
    else:
        target["current_decay"] = draft.column(target["size"], lambda: draft.pick(0, 0, DECAY_ONE))
    pairs = [(pre, post) for pre in range(source["size"]) for post in range(target["size"])]
    weights = [draft.pick(-256, -256, 128, -128) for _ in range(target["size"])]
    return {
        "name": "brim",
        "source": source["name"],
        "target": target["name"],
        "pre": [pre for pre, _ in pairs],
        "post": [post for _, post in pairs],
        "weight": [weights[post] for _, post in pairs],
        "weight_exponent": 7,
    }


def _keep_within_one_correction(connections: list[Part], payload: int) -> None:
    def most(part: Part) -> int:
        fan_in = max(Counter(part["post"]).values())
        scale = 64 << max(part.get("weight_exponent", 0), 0)
        return fan_in * 256 * scale * (payload if part.get("graded") else 1)

    for target in {part["target"] for part in connections}:
        onto = [part for part in connections if part["target"] == target]
        while sum(map(most, onto)) > LAVA_INPUT_LIMIT:
            scaled = [part for part in onto if part.get("weight_exponent", 0) > 0]
            if scaled:
                max(scaled, key=most)["weight_exponent"] -= 1
            elif (heaviest := max(onto, key=most)).get("graded"):
                heaviest["graded"] = False
            else:
                onto.remove(heaviest)
                connections.remove(heaviest)
