"""The reference of the commands and of the Python API, as Markdown, from the code."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import attrs
import click

from emu.cli.main import emu as main_command
from tests import surface

_WIDTH = 92


def commands() -> str:
    return "\n\n".join(_command(main_command, "emu", None))


def _command(command: click.Command, name: str, parent: click.Context | None) -> Iterator[str]:
    context = click.Context(
        command, parent, name, terminal_width=_WIDTH, **command.context_settings
    )
    level = max(2, len(context.command_path.split()))
    yield f"{'#' * level} {context.command_path}"
    yield f"```text\n{command.get_help(context)}\n```"
    if isinstance(command, click.Group):
        for each in command.list_commands(context):
            yield from _command(command.get_command(context, each), each, context)


def api() -> str:
    return "\n\n".join(filter(None, _api()))


def _api() -> Iterator[str]:
    described: dict[Any, str] = {}
    for name in surface.MODULES:
        module = import_module(name)
        yield f"## {name}"
        yield _text(module)
        for short in sorted(module.__all__):
            value, full = getattr(module, short), f"{name}.{short}"
            yield f"### {full}"
            if not (inspect.isclass(value) or inspect.isroutine(value)):
                yield _constant(value)
            elif described.setdefault(value, full) != full:
                yield f"The same as `{described[value]}`."
            elif inspect.isclass(value):
                yield from _class(full, value, constructed=full not in surface.NOT_CONSTRUCTED)
            else:
                yield from (_call(full, value), _text(value))
    yield "## What calls return"
    yield "You get these objects from a call, and do not import their classes."
    for source, path in surface.RETURNED.items():
        module, _, short = path.rpartition(".")
        yield f"### From emu.{source}"
        yield from _class(short, getattr(import_module(module), short), constructed=False)


def _constant(value: Any) -> str:
    if inspect.ismodule(value):
        return _text(value)
    shown = repr(value)
    is_plain = len(shown) <= 3 * _WIDTH and " at 0x" not in shown
    return f"`{shown}`" if is_plain else f"A value of the type `{type(value).__name__}`."


def _class(name: str, kind: type, *, constructed: bool) -> Iterator[str]:
    ours = [base for base in kind.__mro__ if base.__module__.startswith("emu")]
    if constructed and any("__init__" in vars(base) for base in ours):
        yield _call(name, kind)
    yield _text(kind)
    if issubclass(kind, BaseException):
        yield f"A kind of `{kind.__base__.__name__}`."
    fields = attrs.fields_dict(kind) if attrs.has(kind) else {}
    members = {each for base in ours for each in (*vars(base), *surface.attributes(base))}
    bare, described = [], []
    for member in sorted(each for each in members if not each.startswith("_")):
        value = None if member in fields else getattr(kind, member, None)
        if inspect.isroutine(value) and callable(value):
            described.append((f"{member}({', '.join(_arguments(value))})", _text(value)))
        elif hasattr(value, "__get__") and (text := _text(value)):
            described.append((member, text))
        else:
            bare.append(f"`{member}`")
    if bare:
        yield f"Attributes: {', '.join(bare)}."
    for heading, text in described:
        body = text.replace("\n", "\n  ")
        yield f"- `{heading}`\\\n  {body}" if text else f"- `{heading}`"


def _arguments(function: Any) -> list[str]:
    """Without annotations, which name classes that users cannot import."""
    kept = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    words = []
    for each in kept:
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        is_plain = each.default is each.empty or surface.default(each) != "=..."
        words.append(str(each) if is_plain else f"{each.name}=...")
    return words


def _call(name: str, function: Any) -> str:
    arguments = _arguments(function)
    line = f"{name}({', '.join(arguments)})"
    if len(line) > _WIDTH:
        lines = textwrap.wrap(", ".join(arguments), _WIDTH - 16, break_on_hyphens=False)
        line = "\n    ".join([f"{name}(", *lines]) + "\n)"
    return f"```py\n{line}\n```"


def _text(value: Any) -> str:
    """A docstring is plain text with `code` and indented examples, so the rest is escaped."""
    text = inspect.cleandoc(value.__doc__ or "")
    parts = re.split(r"(`[^`]*`|(?<=\n\n)(?:    .*\n?)+)", text)
    parts[::2] = (re.sub(r"([*_<\[#\\])", r"\\\1", each) for each in parts[::2])
    return "".join(parts)
