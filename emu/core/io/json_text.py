"""Parsing JSON strictly and within limits, with the line of whatever is wrong."""

import json
import re
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from emu.core.errors import FileError, show
from emu.core.limits import MAX_JSON_CONTAINERS, MAX_JSON_DEPTH

_STRING = r'"(?:[^"\\]|\\.)*+"'
_KEY_OR_BRACE = re.compile(rf"({_STRING})(\s*:)?|[{{}}]")
_PIECE_CHARACTERS = 1 << 20
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"\n'))
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)


class _RepeatedKeyError(Exception):
    pass


def parse_json(text: str, convert: Callable[[dict[str, Any]], Any] | None = None) -> Any:
    """`convert` may put another value in the place of each object.

    NaN and Infinity get through, so that the check of their field can name it.
    """

    def build(pairs: list[tuple[str, Any]]) -> Any:
        content = dict(pairs)
        if len(content) < len(pairs):
            raise _RepeatedKeyError
        return convert(content) if convert else content

    _check_structure(text)
    try:
        return json.loads(text, object_pairs_hook=build)
    except _RepeatedKeyError:
        raise FileError(_repeated_key(text)) from None
    except json.JSONDecodeError as error:
        raise FileError(_malformed(text, error)) from None
    except ValueError:
        digits = sys.get_int_max_str_digits()
        number = re.search(rf"(?<![0-9])[0-9]{{{digits + 1}}}", text)
        where = _place(text, number.start() if number else 0)
        raise FileError(f"{where}: a number may have at most {digits:,} digits") from None


def _check_structure(text: str) -> None:
    """Count brackets outside strings, before any memory or stack goes into them."""
    if len(text) < _PIECE_CHARACTERS and text.count("[") + text.count("{") <= MAX_JSON_DEPTH:
        return
    if "\\" in text:
        text = text.replace("\\\\", "").replace('\\"', "")
    depth, containers, quoted = 0, 0, False
    for start in range(0, len(text), _PIECE_CHARACTERS):
        piece = text[start : start + _PIECE_CHARACTERS].encode(errors="replace")
        marks = np.frombuffer(piece.translate(None, _NOT_STRUCTURE), np.uint8)
        if not len(marks):
            continue
        inside = np.logical_xor.accumulate(marks == ord('"')) ^ quoted
        steps = _STEPS.take(marks) * ~inside
        depths = depth + np.cumsum(steps, dtype=np.int32)
        if depths.max() > MAX_JSON_DEPTH:
            before = marks[: np.argmax(depths > MAX_JSON_DEPTH)]
            line = text.count("\n", 0, start) + np.count_nonzero(before == ord("\n")) + 1
            raise FileError(f"line {line}: nesting is deeper than the limit of {MAX_JSON_DEPTH}")
        containers += int(np.count_nonzero(steps > 0))
        if containers > MAX_JSON_CONTAINERS:
            raise FileError(
                f"it has more lists and objects than the limit of {MAX_JSON_CONTAINERS:,}"
            )
        depth, quoted = int(depths[-1]), bool(inside[-1])


def _repeated_key(text: str) -> str:
    """Only for a text that has one: the parser does not say where."""
    objects: list[dict[str, int]] = []
    for match in _KEY_OR_BRACE.finditer(text):
        if match[0] == "{":
            objects.append({})
        elif match[0] == "}":
            objects.pop()
        elif match[2]:
            key = json.loads(match[1])
            if (first := objects[-1].setdefault(key, match.start())) != match.start():
                return (
                    f"{_place(text, match.start())}: the key {show(key)} is repeated; "
                    f"its object has it at {_place(text, first)} too"
                )
    raise AssertionError("the parser saw a repeated key")


def _malformed(text: str, error: json.JSONDecodeError) -> str:
    if not text or text.isspace():
        return "it is empty, not JSON"
    found = text[error.pos : error.pos + 20].partition("\n")[0]
    problem = error.msg.removesuffix(" at").removesuffix(" starting")
    if error.pos == len(text):
        return f"{_place(text, error.pos)}: the JSON is cut short"
    if found[:1] in ("]", "}") and text[: error.pos].rstrip().endswith(","):
        problem = "no comma may follow the last item"
    elif found.startswith(("//", "/*", "#")):
        problem = "it can have no comments"
    return (
        f"{_place(text, error.pos)}: not JSON at {show(found)}: {problem[0].lower()}{problem[1:]}"
    )


def _place(text: str, position: int) -> str:
    line, line_start = text.count("\n", 0, position) + 1, text.rfind("\n", 0, position)
    return f"line {line}, column {position - line_start}"
