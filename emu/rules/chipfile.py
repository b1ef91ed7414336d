"""Reads a chip file: the TOML around the rules, checked and with a variant's base filled in."""

import json
import keyword
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import resources
from typing import Any

from attrs import evolve, frozen

from emu.core import columns, registry
from emu.core.errors import NetworkError, at, show, suggest
from emu.core.limits import MAX_DELAY_TICKS, MAX_MAGNITUDE, MAX_SYNAPSES, MAX_TRACE_VARIABLES
from emu.core.part import checked_name
from emu.rules.intervals import union, within, without_zero
from emu.rules.model import BUILT_IN_NAMES, RULES, Field, Model
from emu.rules.parser import parse
from emu.rules.proof import prove
from emu.rules.syntax import INT64, Range, Rule

FORMAT = "emu-chip"
VERSION = 1
LIMITS = ("neurons", "groups", "inputs", "fan_in", "fan_out")
GROUP_FIELDS = ("name", "size", "model", "initial")
MAX_MODELS = 64
MAX_PORTS = 64
MAX_SPIKE = 1 << 60

_USUAL_SYNAPSES = {
    "weight": (-128, 127),
    "delay": (1, 1),
    "input_delay": (0, 0),
    "input_value": (1, 1),
}
_WIDEST_SYNAPSES = {
    **dict.fromkeys(("weight", "input_value"), (-MAX_MAGNITUDE, MAX_MAGNITUDE)),
    **dict.fromkeys(("delay", "input_delay"), (0, MAX_DELAY_TICKS)),
}
# The tables of a model's names, and the keys that an entry of each may have.
_FIELD_KEYS = {
    "parameters": ("range", "choices", "default"),
    "state": ("range", "initial"),
    "given": ("range", "default"),
    "returned": ("range",),
}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")


@frozen(kw_only=True, eq=False)
class ChipFile:
    """`content` is the file as plain data, and `text` as it was written, where that is known."""

    name: str
    base: "ChipFile | None"
    synapses: Mapping[str, Range]
    limits: Mapping[str, int]
    models: Mapping[str, Model]
    content: dict[str, Any]
    text: str | None = None

    @property
    def title(self) -> str:
        """The first phrase of the comment that opens the file, or else its name."""
        opening = re.match(r"#\s*(.+?)(?:[.,]\s|\.?$)", self.text or "", re.MULTILINE)
        return opening[1] if opening else self.name


def from_text(text: str) -> ChipFile:
    return from_content(_toml(text), text)


@cache
def of_wired_chip(package: str, name: str) -> ChipFile:
    """The file of a chip with wiring of its own. It names that chip as its base, for its users."""
    text = resources.files(package).joinpath(name).read_text(encoding="utf-8")
    with at(name):
        return _read(_toml(text), text, None)


def from_content(content: Mapping[str, Any], text: str | None = None) -> ChipFile:
    if "base" not in content:
        return _read(content, text, None)
    name = content["base"]
    chip = registry.find(name) if isinstance(name, str) and registry.has(name) else None
    if chip is None or chip.variant is None or chip.file is None or chip.base:
        others = (each for each in _bases() if each != name)
        raise NetworkError(f"base cannot be {show(name)}; {suggest(name, others)}")
    return _read(content, text, chip.file())


def _bases() -> list[str]:
    chips = map(registry.find, registry.names())
    return [chip.name for chip in chips if chip.variant and not chip.base]


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise NetworkError(f"a chip file must be TOML: {error}") from None


def _read(content: Mapping[str, Any], text: str | None, base: ChipFile | None) -> ChipFile:
    if content.get("format") != FORMAT:
        raise NetworkError(f"format must be {FORMAT!r}, not {show(content.get('format'))}")
    if (version := columns.integer("version", content.get("version"), 1, 1 << 31)) > VERSION:
        raise NetworkError(
            f"version {version} is newer than this neuroemu, which reads chip files of {VERSION}"
        )
    _table(
        "the chip file",
        content,
        ["format", "version", "name", "base", "synapses", "limits", "models"],
    )
    name = checked_name("name", content.get("name"))
    synapses = dict(base.synapses if base else _USUAL_SYNAPSES)
    for key, given in _table("synapses", content.get("synapses", {}), synapses).items():
        widest = base.synapses[key] if base else _WIDEST_SYNAPSES[key]
        synapses[key] = _range(f"synapses.{key}", given, widest)
    limits = {
        key: columns.integer(f"limits.{key}", given, 0, MAX_SYNAPSES)
        for key, given in _table("limits", content.get("limits", {}), LIMITS).items()
    }
    models = dict(base.models if base else {})
    tables = _table("models", content.get("models", {}), base.models if base else None)
    if not 0 < len(models | dict(tables)) <= MAX_MODELS:
        raise NetworkError(f"a chip file needs 1..{MAX_MODELS} tables such as [models.lif]")
    for key, table in tables.items():
        reader = _ModelReader(checked_name("a model's name", key), models.get(key), text)
        models[key] = reader.read(table, is_wired="base" in content)
    if len({n for m in models.values() for n in (*m.parameters, *m.state)}) >= MAX_TRACE_VARIABLES:
        raise NetworkError(
            f"the models may have {MAX_TRACE_VARIABLES - 1} parameters and variables"
        )
    # The rest depends on a network, and so is proven when one loads. A base's weights and values
    # range far wider than any network's.
    known = {"index": (0, 0)}
    if "base" not in content:
        known |= {"weight": synapses["weight"], "value": without_zero(synapses["input_value"])}
    for model in models.values():
        prove(model, known)
    return ChipFile(
        name=name,
        base=base,
        synapses=synapses,
        limits=limits,
        models=models,
        content=json.loads(json.dumps(content, default=int)),
        text=text,
    )


class _ModelReader:
    def __init__(self, name: str, base: Model | None, text: str | None) -> None:
        self._name, self._base, self._text = name, base, text
        self._where = f"models.{name}"

    def read(self, table: Any, *, is_wired: bool) -> Model:
        base = self._base
        kinds = list(_FIELD_KEYS if is_wired else ("parameters", "state"))
        table = _table(self._where, table, ("ports", "spike", *kinds, *RULES))
        fields = {kind: self._fields(kind, table.get(kind, {})) for kind in kinds}
        ports = self._ports(table.get("ports", base.ports if base else ["input"]))
        names = [*ports, *(name for each in fields.values() for name in each)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise NetworkError(
                f"{self._where}: {show(twice[0])} is used twice; "
                "parameters, state and ports share one set of names"
            )
        self._check_initials(fields["parameters"], fields["state"])
        widest = base.spike if base else (-MAX_SPIKE, MAX_SPIKE)
        spike = _range(
            f"{self._where}.spike", table.get("spike", widest if base else (0, 1)), widest
        )
        rules = dict(base.rules) if base else {"tick": parse("")}
        rules |= {kind: self._rule(kind, table[kind]) for kind in RULES if kind in table}
        return Model(
            name=self._name,
            ports=ports,
            spike=union(spike, (0, 0)),
            rules={kind: rules[kind] for kind in RULES if kind in rules},
            **fields,
        )

    def _fields(self, kind: str, table: Any) -> dict[str, Field]:
        where = f"{self._where}.{kind}"
        fields: dict[str, Field] = dict(getattr(self._base, kind, {}))
        for name, given in _table(where, table, fields if self._base else None).items():
            _check_name(where, name)
            entry = _table(f"{where}.{name}", given, _FIELD_KEYS[kind])
            with at(f"{where}.{name}"):
                fields[name] = _narrowed(fields[name], entry, kind) if self._base else _field(entry)
        return fields

    def _ports(self, given: Any) -> tuple[str, ...]:
        where = f"{self._where}.ports"
        if not isinstance(given, list | tuple) or not 0 < len(given) <= MAX_PORTS:
            raise NetworkError(f"{where} must be a list of 1..{MAX_PORTS} names, not {show(given)}")
        for name in given:
            _check_name(where, name)
        if self._base and tuple(given) != self._base.ports:
            raise NetworkError(f"{where} must be those of the base, {list(self._base.ports)}")
        return tuple(given)

    def _check_initials(self, parameters: Mapping[str, Field], state: Mapping[str, Field]) -> None:
        for name, each in state.items():
            if isinstance(each.initial, str) and each.initial not in parameters:
                raise NetworkError(
                    f"{self._where}.state.{name}: initial {show(each.initial)} is no parameter; "
                    f"{suggest(each.initial, parameters)}"
                )

    def _rule(self, kind: str, text: Any) -> Rule:
        where = f"{self._where}.{kind}"
        if not isinstance(text, str):
            raise NetworkError(f"{where} must be a text in triple quotes, not {show(text)}")
        source, line = (self._text or "").replace("\r\n", "\n"), None
        if text and source.count(text) == 1:
            line = source.count("\n", 0, source.index(text)) + 1
        return parse(text, where, line)


def _field(entry: Mapping[str, Any]) -> Field:
    if ("range" in entry) == ("choices" in entry):
        raise NetworkError("it needs one range, as in { range = [0, 255] }, or else choices")
    choices = entry.get("choices", ())
    if "choices" in entry and not (
        isinstance(choices, list)
        and all(isinstance(each, str) for each in choices)
        and 0 < len(set(choices)) == len(choices)
    ):
        raise NetworkError(f"choices must be a list of different names, not {show(choices)}")
    ends = (0, len(choices) - 1) if choices else _range("range", entry["range"], INT64)
    default, initial = entry.get("default"), entry.get("initial", 0)
    if "initial" in entry and not isinstance(initial, str):
        initial = _number("initial", initial, ends)
    if default is not None:
        default = _number("default", default, ends, choices)
    return Field(range=ends, choices=tuple(choices), default=default, initial=initial)


def _narrowed(base: Field, entry: Mapping[str, Any], kind: str) -> Field:
    """A variant may repeat its base's entry, and narrow the range."""
    ends = _range("range", entry["range"], base.range) if "range" in entry else base.range
    if "choices" in entry:
        kept = entry["choices"]
        if not kept or not isinstance(kept, list) or kept != list(base.choices[: len(kept)]):
            raise NetworkError(f"choices must be the first few of the base's, {list(base.choices)}")
        ends = 0, len(kept) - 1
    if (
        "default" in entry
        and _number("default", entry["default"], INT64, base.choices) != base.default
    ):
        raise NetworkError(f"default belongs to the base, where it is {show(base.default)}")
    if entry.get("initial", base.initial) != base.initial:
        raise NetworkError(f"initial belongs to the base, where it is {show(base.initial)}")
    if kind == "given" and ends != base.range:
        raise NetworkError("the base gives this, so its range must be {}..{}".format(*base.range))
    return evolve(base, range=ends)


def _number(where: str, value: Any, ends: Range, choices: Iterable[str] = ()) -> int:
    if isinstance(value, str) and (names := list(choices)):
        return names.index(columns.choice(where, value, names))
    return columns.integer(where, int(value) if isinstance(value, bool) else value, *ends)


def _range(where: str, given: Any, widest: Range) -> Range:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise NetworkError(f"{where} must be [low, high], not {show(given)}")
    low, high = (columns.integer(where, end, *INT64) for end in given)
    if low > high:
        raise NetworkError(f"{where} must be [low, high], with the lower first, not {[low, high]}")
    if not within((low, high), widest):
        raise NetworkError(f"{where} must lie within {list(widest)}, not {[low, high]}")
    return low, high


def _table(where: str, given: Any, keys: Iterable[str] | None) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise NetworkError(f"{where} must be a table, not {show(given)}")
    known = list(given if keys is None else keys)
    if unknown := [key for key in given if key not in known] if keys is not None else []:
        raise NetworkError(f"{where}: unknown key {show(unknown[0])}; {suggest(unknown[0], known)}")
    return given


def _check_name(where: str, name: object) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name) or keyword.iskeyword(name):
        raise NetworkError(
            f"{where}: {show(name)} cannot be a name; it takes a letter, then up to 63 letters, "
            "digits or _, and must be no keyword of Python"
        )
    if name in (*BUILT_IN_NAMES, *GROUP_FIELDS):
        raise NetworkError(f"{where}: the name {show(name)} is built in; choose another")
