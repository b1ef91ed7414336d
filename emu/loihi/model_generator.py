"""Cases with Loihi 2's models, ports, direct wires, raw weights and convolutions."""

import math
from functools import partial
from typing import Any

from emu.cases.case import Case
from emu.cases.draft import Draft, largest
from emu.cases.suite import Part
from emu.core.compact import Convolution
from emu.loihi.models import ACTIVATIONS, FLAGS, INT32, LIF_FAMILY, PORT_COUNTS, lava_models
from emu.loihi.network import DECAY_ONE, MAX_DELAY_TICKS

MODELS, COMPACT = "loihi2", "compact"
# This model's state may not overflow, so it gets only plain spikes and small fields.
FRAGILE = "delta_encoder"
# Below this, threshold - 1 is no state of a resonator.
LEAST_THRESHOLD = INT32[0] + 2

# These come with the models, unless they are disabled.
_IMPLIED = {"graded", "current_decay", "voltage_decay", "bias", "sign_modes"}
_FEATURE_OF = {"current_decay": "current_decay", "voltage_decay": "voltage_decay"}
_FEATURE_OF |= {"bias_mantissa": "bias", "bias_exponent": "bias"}
_USUAL = {
    **dict.fromkeys(("threshold", "threshold_mantissa", "threshold_step"), (0, 150)),
    **dict.fromkeys(("input_exponent", "output_exponent", "bias_exponent"), (0, 3)),
    **dict.fromkeys(("reset_interval", "reset_offset", "period"), (0, 9)),
    **dict.fromkeys(("bias", "bias_mantissa", "payload"), (-50, 200)),
    **dict.fromkeys(("low_threshold_mantissa", "output_min"), (-150, 0)),
    "output_max": (0, 150),
    "decay_bits": (11, 13),
}


def generate(draft: Draft) -> Case:
    draft.features |= _IMPLIED & set(draft.scope.features) | {MODELS}
    inputs, groups = draft.inputs(), draft.groups()
    for group in groups:
        _fill(draft, group, is_first=group is groups[0])
    ends = [(s, t) for s, t in draft.ends(inputs, groups) if t["model"] != "spiker"]
    connections = []
    for place, (source, target) in enumerate(ends):
        is_earlier = source in inputs or groups.index(source) < groups.index(target)
        part = {"name": f"c{place}", "source": source["name"], "target": target["name"]}
        part["port"] = draft.between(0, PORT_COUNTS.get(target["model"], 1) - 1)
        connections.append(part | _connection(draft, source, target, may_be_direct=is_earlier))
    content = {"chip": "loihi", "profile": "lava", "inputs": inputs, "groups": groups}
    ticks = draft.ticks(largest(connections, "delay"))
    payload = (
        INT32[1] // 2 if draft.has("large_values") and draft.chance(0.5) else draft.pick(3, 99)
    )
    rows = draft.rows(inputs, ticks, lambda: draft.signed(payload) if draft.has("graded") else 1)
    return Case(content=content | {"connections": connections}, ticks=ticks, inputs=rows)


def _fill(draft: Draft, group: Part, *, is_first: bool) -> None:
    """An input reaches the first group, so that is no spiker."""
    models = lava_models()
    name = group["model"] = draft.pick(*(n for n in models if n != "spiker"))
    if not is_first and draft.chance(0.15):
        name = group["model"] = "spiker"
    is_large = draft.has("large_values") and name != FRAGILE

    def number(field: str, ends: tuple[int, int]) -> Any:
        if field in FLAGS or field == "activation":
            return draft.chance(0.4) if field in FLAGS else draft.pick(*ACTIVATIONS)
        low, high = _USUAL.get(field, ends)
        if field in ("sine", "cosine"):
            high = 23000 if name == "resonator_zero" else 2900
            low = -high
        if is_large and draft.chance(0.3):
            # The low threshold stays below the high one.
            low = 0 if name == "ternary_lif" and field == "threshold_mantissa" else ends[0]
            high = 0 if field == "low_threshold_mantissa" else ends[1]
        return draft.edge(max(low, LEAST_THRESHOLD), high)

    for field, each in models[name].parameters.items():
        is_allowed = field not in _FEATURE_OF or draft.has(_FEATURE_OF[field])
        if is_allowed and (each.default is None or draft.chance(0.7)):
            group[field] = draft.column(group["size"], partial(number, field, each.range))
    if name == "adaptive_lif" and draft.has("current_decay"):
        group["current_decay"] = draft.column(
            group["size"], lambda: 1 + DECAY_ONE * draft.between(0, 100) / 100
        )
    if models[name].state and (draft.chance(0.3) or name == "lif"):
        field, each = draft.pick(*models[name].state.items())
        ends = each.range if is_large else (-200, 200)
        group["initial"] = {field: draft.column(group["size"], partial(draft.edge, *ends))}


def _connection(draft: Draft, source: Part, target: Part, *, may_be_direct: bool) -> Part:
    is_fragile = target["model"] == FRAGILE
    is_large = draft.has("large_values") and not is_fragile and draft.chance(0.3)
    part = draft.synapses(range(source["size"]), target["size"])
    if may_be_direct and not is_fragile and draft.chance(0.25):
        return part | {"direct": True}
    count = len(part["pre"])
    if draft.has(COMPACT) and draft.chance(0.8):
        part, count = _compact(draft, source["size"], target["size"])
    part["graded"] = draft.has("graded") and not is_fragile and draft.chance(0.7)
    is_raw = "convolution" in part or is_large or draft.chance(0.5)
    most = INT32[1] if is_large else 100 if target["model"] in LIF_FAMILY else draft.pick(3, 100)
    part["weight"] = draft.column(count, partial(draft.signed, most))
    part |= {"sign_mode": "raw"} if is_raw else {}
    if "convolution" in part:
        return part
    if draft.has("weight_exponent"):
        part["weight_exponent"] = draft.edge(-8, 7) if is_large else draft.between(-3, 1)
    if draft.has("delays"):
        part["delay"] = draft.column(count, draft.delays(0, MAX_DELAY_TICKS["lava"]))
    return part


def _compact(draft: Draft, sources: int, targets: int) -> tuple[Part, int]:
    """A convolution between images of these sizes, or a matrix; and the number of its weights."""

    def factors(size: int) -> list[int]:
        first = draft.pick(*(n for n in range(1, size + 1) if size % n == 0))
        second = draft.pick(*(n for n in range(1, size + 1) if size // first % n == 0))
        return [first, second, size // first // second]

    if draft.chance(0.3):
        return {"matrix": [targets, sources]}, targets * sources
    (channels, *plane), (filters, *out) = factors(sources), factors(targets)
    axes = []
    for length, wanted in zip(plane, out, strict=True):
        # A stride of 1 and no dilation always have a solution.
        options = [
            (taps, stride, padding, dilation)
            for stride in (1, 2)
            for dilation in (1, 2)
            for padding in range(wanted + 1)
            for taps in range(1, length + 3)
            if (length + 2 * padding - dilation * (taps - 1) - 1) // stride + 1 == wanted
        ]
        axes.append(draft.pick(*options))
    groups = draft.pick(1, math.gcd(channels, filters))
    window, stride, padding, dilation = zip(*axes, strict=True)
    form = Convolution(
        input_shape=(channels, *plane),
        kernel_shape=(filters, channels // groups, *window),
        stride=stride,
        padding=padding,
        dilation=dilation,
        groups=groups,
    )
    return {"convolution": form.to_dict()}, math.prod(form.kernel_shape)
