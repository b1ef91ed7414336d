"""The text of a chip file with some rules replaced."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

from emu.core.chip import Chip
from emu.rules.chipfile import FORMAT, VERSION
from emu.rules.model import RULES
from emu.rules.parser import parse

_SUFFIX = "-found"
_WIDTH = 100
_WIDE_BITS = 32


def chip_text(
    chip: Chip,
    rules: Mapping[str, Mapping[str, str]],
    edits: list[str],
    faults: list[str],
    *,
    wider: bool,
) -> str:
    """`rules` has the new texts by model and kind. With `wider`, their state gets more room."""
    file = chip.file()  # type: ignore[misc]
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION, "name": "", "base": chip.name}
    if chip.content is not None:
        content = deepcopy(chip.content)
    content["name"] = chip.name.removesuffix(_SUFFIX) + _SUFFIX
    for name, own in rules.items():
        table = content.setdefault("models", {}).setdefault(name, {})
        table |= own
        if file.base or chip.content is None:
            table["tick"] = _reading_all(file.models[name], own, table.get("tick"))
        for variable, entry in list(table.get("state", {}).items()) if wider else ():
            low, high = file.models[name].state[variable].range
            entry["range"] = [min(low, -1 << _WIDE_BITS - 1), max(high, (1 << _WIDE_BITS - 1) - 1)]
            if file.base:
                del table["state"][variable]
    remarks = [f"{chip.name}, with what a diagnosis found.", *(f"- {each}" for each in edits)]
    if faults:
        remarks += [
            "A chip file cannot hold these faults in the wiring:",
            *(f"- {f}" for f in faults),
        ]
    lines = (
        line for each in remarks for line in textwrap.wrap(each, _WIDTH, subsequent_indent="  ")
    )
    return "".join(f"# {line}\n" for line in lines) + "\n".join(_toml(content)) + "\n"


def _reading_all(model: Any, own: Mapping[str, str], tick: str | None) -> str:
    """A variant refuses a parameter that its rules do not read, and the device just ignores it."""
    rules = {**model.rules, **{kind: parse(text) for kind, text in own.items()}}
    reads = set[str]().union(*(rule.reads for rule in rules.values()))
    lost = [name for name in model.parameters if name in model.reads - reads]
    text = model.rules["tick"].text if tick is None else tick
    text = textwrap.dedent(text).rstrip("\n") + "\n" if lost else text
    return text + "".join(f"unused = {name}  # It has no effect.\n" for name in lost)


def _toml(content: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"{key} = {_value(v)}" for key, v in content.items() if not isinstance(v, dict))
    tables = {key: v for key, v in content.items() if isinstance(v, dict) and key != "models"}
    tables |= {f"models.{_key(name)}": own for name, own in content.get("models", {}).items()}
    for name, table in tables.items():
        yield f"\n[{name}]"
        for key, value in sorted(
            table.items(), key=lambda item: RULES.index(item[0]) if item[0] in RULES else -1
        ):
            if isinstance(value, dict):
                yield from (f"{key}.{inner} = {_value(each)}" for inner, each in value.items())
            elif key in RULES and not re.search(r"\\|'''|[^\n\t -~]", value):
                quotes = "'''" if '"' in value else '"""'
                yield f"{key} = {quotes}\n{value}{quotes}"
            else:
                yield f"{key} = {_value(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(each)}" for key, each in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
