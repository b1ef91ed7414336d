"""Models as IBM's Corelet Programming Environment and pytruenorth write them for NSCS."""

import re
from itertools import count
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import NetworkError, at, show, suggest
from emu.core.io.foreign import listed, member, origin_of, text, whole
from emu.core.io.json_text import parse_json
from emu.core.limits import MAX_NEURONS
from emu.truenorth import network as chip
from emu.truenorth.foreign.axons import core_name, with_every_axon_wired
from emu.truenorth.network import AXONS, NEURONS, NO_PIN, NO_TARGET, Core, Network

INPUT_DELAY_TICKS = 1
FIRST_OUTPUT_CORE = -32
MAX_ID = (1 << 31) - 1

_UNUSED_CORE, _UNCONNECTED_CORE = -1, -2
_LAST_OUTPUT_CORE = FIRST_OUTPUT_CORE - MAX_ID // AXONS
_MAX_RESET_BITS = 40
_AXON_TYPES = tuple(f"S{kind}" for kind in range(chip.AXON_TYPES))
_CLASSES = {"neuronclass": "NeuronGeneral", "crossbarclass": "CrossbarBinary"}
_CORE_KEY = "core "

# Up to the next comment or "core" key outside a string. The end always matches, so that an open
# string or comment costs one pass. The outer repeat is bounded and not possessive, which Python
# before 3.11.5 gets wrong.
_UP_TO_ODDITY = re.compile(
    r'((?:[^"/]++|"(?!core"\s*+:)(?:[^"\\]++|\\.?)*+"?|/(?!\*)){0,999})'
    r'(/\*.*?(?:\*/|\Z)|"core"(?=\s*+:)|)',
    re.DOTALL,
)
_NUMBER = r"\s*(-?[0-9]{1,12})\s*"
_RANGE_ITEM = re.compile(rf"{_NUMBER}(?:x{_NUMBER}|:{_NUMBER}(?::{_NUMBER})?)?")
_TYPE_NAME = re.compile(r"N([0-9A-Fa-f]{8})")

_TYPE_FIELDS = (
    *chip.WEIGHTS,
    *chip.STOCHASTIC_WEIGHTS,
    "leak",
    "stochastic_leak",
    "leak_reversal",
    "negative_saturate",
    "negative_threshold",
    "threshold_noise_bits",
    "reset_mode",
    "reset_potential",
    "initial_potential",
    "threshold",
)
_FLAGS = (*chip.STOCHASTIC_WEIGHTS, "stochastic_leak", "leak_reversal", "negative_saturate")
_SILENT_TYPE = [int(field == "threshold") for field in _TYPE_FIELDS]


def may_be_model(content: str) -> bool:
    return '"neuronTypes"' in content or '"coreCount"' in content


def parse(content: str) -> Any:
    """JSON with comments, and with the key "core" repeated: the cores get numbered keys."""
    numbers = count()

    def regular(match: re.Match[str]) -> str:
        if match[2] == '"core"':
            return f'{match[1]}"{_CORE_KEY}{next(numbers)}"'
        return match[1] + (match[2] and " " + "\n" * match[2].count("\n"))

    return parse_json(_UP_TO_ODDITY.sub(regular, content))


def is_model(document: Any) -> bool:
    return isinstance(document, dict) and ("model" in document or "neuronTypes" in document)


def to_network(document: dict[str, Any]) -> Network:
    """The cores by ascending id. The ids are kept in `origin`."""
    cores = [core for key, core in document.items() if key.startswith(_CORE_KEY)]
    with at("model"):
        _check_model(member(document, "model"), len(cores))
    by_id: dict[int, Any] = {}
    for place, core in enumerate(cores):
        with at(f"core number {place}"):
            if by_id.setdefault(whole(core, "id", 0, MAX_ID), core) is not core:
                raise NetworkError(f"id must be unique, and an earlier core has {core['id']}")
    ids = np.array(sorted(by_id))
    types, crossbars = _NeuronTypes(document), _crossbar_types(document)
    groups = []
    for number, core_id in enumerate(ids.tolist()):
        with at(f"core {core_id}"):
            groups.append(_core(core_name(number), by_id[core_id], ids, types, crossbars))
    return with_every_axon_wired(groups, INPUT_DELAY_TICKS, {"ibm": {"core_ids": ids.tolist()}})


def core_ids(network: Network) -> Array:
    """IBM's id of each core; its core number in a network that did not come from IBM."""
    origin = origin_of(network, "ibm")
    if origin is None:
        return np.arange(len(network.groups))
    with at("the network's origin.ibm"):
        given = listed(origin, "core_ids")
        ids = columns.integers("core_ids", given, 0, MAX_ID, length=len(network.groups))
        if (np.diff(ids) <= 0).any():
            raise NetworkError("core_ids must ascend")
    return ids


def core_numbers(where: str, wanted: Array, ids: Array) -> Array:
    numbers = np.searchsorted(ids, wanted).clip(max=ids.size - 1)
    if (unknown := wanted[ids[numbers] != wanted]).size:
        raise NetworkError(f"{where} must be the id of a core in the model, not {unknown[0]}")
    return numbers


def expanded(content: Any, key: str, most: int) -> Array:
    """A list of integers, "VxN", "A:B" and "A:S:B", which is measured before it is made."""
    values: list[int] = []
    for place, item in enumerate(listed(content, key, most)):
        first, step, length = _range_item(f"{key}[{place}]", item)
        if len(values) + length > most:
            raise NetworkError(
                f"{key} may expand to at most {most:,} values, but {show(item)} makes it "
                f"{len(values) + length:,}"
            )
        values += range(first, first + step * length, step) if step else [first] * length
    return np.array(values, np.int64)


def _range_item(where: str, item: object) -> tuple[int, int, int]:
    """The first value, the step and the length."""
    if not isinstance(item, str):
        return columns.integer(where, item, -MAX_ID, MAX_ID), 0, 1
    if match := _RANGE_ITEM.fullmatch(item):
        first = int(match[1])
        repeats, second, third = (int(part) if part else None for part in match.groups()[1:])
        if second is None:
            step, length = 0, 1 if repeats is None else repeats
        else:
            step, last = (1, second) if third is None else (second, third)
            length = (last - first) // step + 1 if step else 0
        if length > 0 or repeats == 0:
            return first, step, length
    raise NetworkError(f'{where} must be a number, "VxN", "A:B" or "A:S:B", not {show(item)}')


def _check_model(model: Any, cores: int) -> None:
    if (declared := whole(model, "coreCount", 1, MAX_NEURONS // NEURONS)) != cores:
        raise NetworkError(f"coreCount is {declared:,}, but the file has {cores:,} cores")
    for key, value in (_CLASSES | {"crossbarSize": AXONS}).items():
        if model.get(key, value) != value:
            raise NetworkError(f"{key} must be {value!r}, not {show(model[key])}")


class _NeuronTypes:
    """A row of our fields for each type. Row 0 is the unused neuron."""

    def __init__(self, document: Any) -> None:
        rows = [_SILENT_TYPE]
        self._by_name: dict[str, int] = {}
        self._by_number = {0: 0}
        for place, entry in enumerate(listed(document, "neuronTypes")):
            with at(f"neuronTypes[{place}]"):
                name = text(entry, "name")
                if self._by_name.setdefault(name, len(rows)) != len(rows):
                    raise NetworkError(f"name must be unique, and an earlier type is {show(name)}")
                if match := _TYPE_NAME.fullmatch(name):
                    self._by_number.setdefault(int(match[1], 16), len(rows))
                rows.append(_type_row(entry))
        self.table = np.array(rows, np.int64)

    def named(self, name: str) -> int:
        if name not in self._by_name:
            raise NetworkError(f"type {show(name)} is not defined; {suggest(name, self._by_name)}")
        return self._by_name[name]

    def numbered(self, numbers: Array) -> Array:
        try:
            return np.array([self._by_number[number] for number in numbers.tolist()])
        except KeyError as error:
            raise NetworkError(f"types: {error.args[0]} is not among the neuronTypes") from None


def _type_row(entry: dict[str, Any]) -> list[int]:
    def signed(sign: str, magnitude: int) -> int:
        if whole(entry, sign) not in (-1, 1):
            raise NetworkError(f"{sign} must be 1 or -1, not {entry[sign]}")
        return int(entry[sign]) * magnitude

    def flag(key: str) -> int:
        return int(columns.flag(key, member(entry, key)))

    if entry.get("class", "NeuronGeneral") != "NeuronGeneral":
        raise NetworkError(f"class must be 'NeuronGeneral', not {show(entry['class'])}")
    kinds = range(chip.AXON_TYPES)
    return [
        *(signed(f"sigma{kind}", whole(entry, f"s{kind}")) for kind in kinds),
        *(flag(f"b{kind}") for kind in kinds),
        signed("sigma_lambda", whole(entry, "lambda")),
        flag("c_lambda"),
        flag("epsilon"),
        flag("kappa"),
        whole(entry, "beta"),
        whole(entry, "TM", 0, chip.MAX_NOISE_BITS),
        # Our modes are in gamma's order, and IBM's third is `saturate`, not `none`.
        whole(entry, "gamma", 0, chip.RESET_MODES.index("saturate")),
        signed("sigma_VR", 2 ** whole(entry, "VR", 0, _MAX_RESET_BITS) - 1),
        whole(entry, "V", -chip.POTENTIAL_LIMIT, chip.POTENTIAL_LIMIT),
        whole(entry, "alpha"),
    ]


def _crossbar_types(document: dict[str, Any]) -> dict[str, tuple[Array, Array]]:
    crossbars: dict[str, tuple[Array, Array]] = {}
    entries = listed(document, "crossbarTypes") if "crossbarTypes" in document else []
    for place, entry in enumerate(entries):
        with at(f"crossbarTypes[{place}]"):
            if (name := text(entry, "name")) in crossbars:
                raise NetworkError(f"name must be unique, and an earlier one is {show(name)}")
            crossbars[name] = _rows(member(entry, "crossbar"))
    return crossbars


def _rows(crossbar: Any) -> tuple[Array, Array]:
    """The axons' types, and the packed crossbar."""
    rows = listed(crossbar, "rows")
    if len(rows) != AXONS:
        raise NetworkError(f"rows must have {AXONS} entries, not {len(rows):,}")
    kinds, data = [], bytearray()
    for axon, row in enumerate(rows):
        try:
            kinds.append(_AXON_TYPES.index(row["type"]))
            data += bytes.fromhex(row["synapses"])
        except (KeyError, TypeError, ValueError):
            pass
        if len(data) != (axon + 1) * chip.ROW_BYTES:
            with at(f"rows[{axon}]"):
                columns.choice("type", member(row, "type"), _AXON_TYPES)
                raise NetworkError(
                    f"synapses must be {chip.ROW_BYTES} hex bytes, "
                    f"not {show(member(row, 'synapses'))}"
                )
    return np.array(kinds), np.frombuffer(bytes(data), np.uint8)


def _core(
    name: str,
    core: dict[str, Any],
    ids: Array,
    types: _NeuronTypes,
    crossbars: dict[str, tuple[Array, Array]],
) -> Core:
    if core.get("timeScaleExponent", 0) != 0:
        raise NetworkError(f"timeScaleExponent must be 0, not {show(core['timeScaleExponent'])}")
    crossbar = member(core, "crossbar")
    with at("crossbar"):
        if isinstance(crossbar, dict) and "rows" not in crossbar and "name" in crossbar:
            kinds, packed = crossbars[columns.choice("name", crossbar["name"], list(crossbars))]
        else:
            kinds, packed = _rows(crossbar)
    if isinstance(member(core, "neurons"), list):
        neurons = _listed_neurons(listed(core, "neurons", NEURONS), types)
    else:
        with at("neurons"):
            neurons = _ranged_neurons(core["neurons"], types)
    used = neurons[0] != 0
    size = int(np.flatnonzero(used).max(initial=0)) + 1
    if not used.all():
        packed = (packed.reshape(AXONS, -1) & np.packbits(used)).reshape(-1)
    fields: dict[str, Any] = dict(zip(_TYPE_FIELDS, types.table[neurons[0, :size]].T, strict=True))
    fields |= {flag: fields[flag].astype(np.bool_) for flag in _FLAGS}
    fields["reset_mode"] = fields["reset_mode"].astype(np.int8)
    fields |= _targets(neurons[:, :size], ids)
    fields = {key: _compact(values) for key, values in fields.items()}
    return Core(
        name=name,
        size=size,
        crossbar=packed,
        axon_type=kinds,
        seed=whole(core, "rngSeed", 0, (1 << 32) - 1) if "rngSeed" in core else None,
        **fields,
    )


def _compact(values: Array) -> Array:
    return np.broadcast_to(values[0], values.shape) if columns.is_uniform(values) else values


def _ranged_neurons(neurons: Any, types: _NeuronTypes) -> Array:
    """Four rows with a column a neuron: its row of types, destination core, axon and delay."""
    lists = []
    for key in ("dendrites", "types", "destCores", "destAxons", "destDelays"):
        lists.append(expanded(neurons, key, NEURONS))
        if lists[-1].size != NEURONS:
            raise NetworkError(f"{key} must expand to {NEURONS} values, not {lists[-1].size}")
    if (lists[0] != np.arange(NEURONS)).any():
        raise NetworkError(f"dendrites must be 0..255 in order, not {show(neurons['dendrites'])}")
    return np.stack([types.numbered(lists[1]), *lists[2:]])


def _listed_neurons(neurons: list[Any], types: _NeuronTypes) -> Array:
    """The same from pytruenorth's spelling, where a neuron's place is its dendrite."""
    table = np.zeros((4, NEURONS), np.int64)
    for place, neuron in enumerate(neurons):
        with at(f"neurons[{place}]"):
            dendrite = whole(neuron, "dendrite", 0, NEURONS - 1)
            if table[0, dendrite]:
                raise NetworkError(f"dendrite must be unique, and an earlier neuron has {dendrite}")
            target = (whole(neuron, key) for key in ("destCore", "destAxon", "delay"))
            table[:, dendrite] = types.named(text(neuron, "type")), *target
    return table


def _targets(neurons: Array, ids: Array) -> dict[str, Array]:
    type_row, core, axon, delay = neurons
    core = np.where(type_row == 0, _UNUSED_CORE, core)
    sends, is_output = core >= 0, core <= FIRST_OUTPUT_CORE
    columns.integers("destCores", core, _LAST_OUTPUT_CORE, MAX_ID)
    if (odd := np.flatnonzero(~is_output & (core < _UNCONNECTED_CORE))).size:
        raise NetworkError(
            f"destCores[{odd[0]}] must be a core's id, -1, -2, or at most {FIRST_OUTPUT_CORE}, "
            f"not {core[odd[0]]}"
        )
    columns.integers("destAxons", np.where(sends | is_output, axon, 0), 0, AXONS - 1)
    target = np.full(core.size, NO_TARGET)
    target[sends] = core_numbers("destCores", core[sends], ids)
    delay = np.where(sends, delay, 1)
    return {
        "target_core": target,
        "target_axon": np.where(sends, axon, 0),
        "target_delay": columns.integers("destDelays", delay, 1, chip.MAX_DELAY_TICKS),
        "output_pin": np.where(is_output, (FIRST_OUTPUT_CORE - core) * AXONS + axon, NO_PIN),
    }
