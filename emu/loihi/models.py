"""A group's fields, checked against its model in the chip file, and given in that file's terms."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from emu.core import columns, registry
from emu.core.columns import Array
from emu.core.errors import NetworkError, show, suggest
from emu.core.reals import reals

if TYPE_CHECKING:
    from emu.rules.model import Model

INT32 = -(1 << 31), (1 << 31) - 1
CONVOLUTION_BITS = 24
ACTIVATIONS = ("identity", "relu")
FLAGS = ("cumulative", "keep_remainder", "lag")
# The fields that only the profile lava has.
FIELDS = (
    *("reset_interval", "reset_offset", "low_threshold_mantissa", "threshold", "threshold_step"),
    *("threshold_decay", "refractory_decay", "bias", "activation", *FLAGS),
    *("input_exponent", "output_exponent", "output_min", "output_max"),
    *("sine", "cosine", "decay_bits", "period", "payload"),
)
# The ranges and defaults of `lif`, so that a plain network loads without reading the chip file.
LIF_FIELDS = {
    "threshold_mantissa": ((-(1 << 25), (1 << 25) - 1), None),
    "current_decay": ((0, 4096), 4096),
    "voltage_decay": ((0, 4096), 0),
    "bias_mantissa": ((-(1 << 15), (1 << 15) - 1), 0),
    "bias_exponent": ((-15, 7), 0),
}
# Of the models that do not have one port.
PORT_COUNTS = {"spiker": 0, "product": 2, "resonator": 2, "resonator_iz": 2, "resonator_zero": 2}
# Those whose input is 64 times the sum.
LIF_FAMILY = ("lif", "ternary_lif", "adaptive_lif")

_ORDERED = ("low_threshold_mantissa", "threshold_mantissa"), ("output_min", "output_max")
_ADAPTIVE_DECAY_RANGE = 1, 4097


def lava_models(chip: Any = None) -> dict[str, "Model"]:
    models = (chip or registry.find("loihi")).file().models  # type: ignore[misc]
    return {name: model for name, model in models.items() if name != "compartment"}


def checked_fields(group: Any) -> dict[str, Any]:
    """What the group is to hold. One of FIELDS that has its default is None."""
    given = [name for name in ("initial", *FIELDS) if getattr(group, name) is not None]
    if isinstance(group.model, str) and group.model == "lif" and not given:
        return {n: _column(group, n, *declared) for n, declared in LIF_FIELDS.items()}
    model = lava_models()[columns.choice("model", group.model, tuple(lava_models()))]
    fields = {
        n: _column(group, n, each.range, each.default) for n, each in model.parameters.items()
    }
    if model.name == "adaptive_lif":
        fields["current_decay"] = _adaptive_decay(group)
    for name in (*LIF_FIELDS, *FIELDS):
        if name in fields or getattr(group, name) is None:
            continue
        default = LIF_FIELDS[name][1] if name in LIF_FIELDS else None
        if default is None or not np.all(np.asarray(getattr(group, name), object) == default):
            own = f"it has {', '.join(fields)}" if fields else "it has none"
            raise NetworkError(f"{name} is no field of the model {model.name}; {own}")
    for low, high in _ORDERED:
        if low in fields and (wrong := np.flatnonzero(fields[low] > fields[high])).size:
            raise NetworkError(
                f"{low}[{wrong[0]}] may not exceed {high}, {fields[high][wrong[0]]}, "
                f"but is {fields[low][wrong[0]]}"
            )
    unused = {n: _uniform(group, d) for n, (_, d) in LIF_FIELDS.items() if d is not None}
    usual = [n for n in fields if n in FIELDS and (fields[n] == model.parameters[n].default).all()]
    return unused | fields | dict.fromkeys(usual) | {"initial": _initial(group, model)}


def values_of(group: Any, model: "Model") -> dict[str, Any]:
    """Its parameters and first state, and what the base gives."""
    own = {name: getattr(group, name) for name in model.parameters}
    values = {n: model.parameters[n].default if v is None else v for n, v in own.items()}
    for name, each in model.state.items():
        values[name] = values[each.initial] if isinstance(each.initial, str) else each.initial
    values |= {name: each.default for name, each in model.given.items()} | (group.initial or {})
    if model.name == "adaptive_lif":
        kept = 4096 - group.current_decay.astype(np.float64)
        # Scaling by a power of two is exact, and no such difference has bits below 2^-52.
        high, low = np.divmod(np.abs(kept) * 2.0**52, 2.0**32)
        parts = {"kept_sign": np.sign(kept), "kept_high": high, "kept_low": low}
        values |= {name: part.astype(np.int64) for name, part in parts.items()}
    return values


def _uniform(group: Any, value: int) -> Array:
    return columns.uniform(value, group.size, np.int32)


def _column(group: Any, name: str, ends: tuple[int, int], default: int | None) -> Array:
    given = getattr(group, name)
    if given is None:
        if default is None:
            raise NetworkError(f"the field {name!r} is required")
        return _uniform(group, default)
    if name in FLAGS:
        return columns.flags(name, given, group.size)
    if name == "activation":
        return columns.choices(name, given, ACTIVATIONS, group.size)
    return columns.integers(name, given, *ends, length=group.size, dtype=np.int32)


def _adaptive_decay(group: Any) -> Array:
    decay = reals(
        "current_decay", group.current_decay, *_ADAPTIVE_DECAY_RANGE, group.size, NetworkError
    )
    if (decay != np.floor(decay)).any():
        return decay
    return columns.integers("current_decay", decay, *_ADAPTIVE_DECAY_RANGE, dtype=np.int32)


def _initial(group: Any, model: "Model") -> dict[str, Array] | None:
    given = {} if group.initial is None else group.initial
    if not isinstance(given, Mapping):
        raise NetworkError(f"initial must be an object, not {show(given)}")
    for name in given.keys() - model.state.keys():
        hint = suggest(name, model.state) if model.state else "it has none"
        raise NetworkError(f"initial: {show(name)} is no state of the model {model.name}; {hint}")
    return {
        name: columns.integers(
            f"initial {name}", given[name], *each.range, length=group.size, dtype=np.int32
        )
        for name, each in model.state.items()
        if name in given
    } or None
