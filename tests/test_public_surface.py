"""Every public name, argument and flag, a line each. A line may be added, and never changed.

After an addition, `python -m tests.test_public_surface` writes the list anew.
"""

import inspect
from importlib import import_module
from pathlib import Path

import attrs
import click

from emu import studies
from emu.cli.main import emu as main_command

LIST = Path(__file__).with_name("public_surface.txt")
MODULES = [
    "emu",
    *(f"emu.{name}" for name in ("codes", "danna2", "loihi", "truenorth", "port", "gpu")),
    *("emu.gpu.floats", "emu.hil", "emu.hil.strategies", "emu.studies", "emu.studies.data"),
    *(f"emu.studies.{name.replace('-', '_')}" for name in studies.NAMES),
]


def arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name != "self" and not each.name.startswith("_"):
            position = "" if each.kind is each.KEYWORD_ONLY else f" at {place}"
            optional = "" if each.default is each.empty else ", optional"
            yield f"{name}({each.name}){position}{optional}"


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("emu")]
    if any("__init__" in vars(base) for base in ours) and not getattr(kind, "_is_protocol", False):
        yield from arguments(name, kind)
    fields = attrs.fields_dict(kind) if attrs.has(kind) else {}
    for member in {member for base in ours for member in vars(base)} | set(fields):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isroutine(value := getattr(kind, member, None)) and callable(value):
                yield from arguments(f"{name}.{member}", value)


def python_surface():
    for module in map(import_module, MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            elif inspect.isroutine(value):
                yield from arguments(name, value)


def command_surface(name, command):
    yield name
    for parameter in command.params:
        for spelling in parameter.opts + parameter.secondary_opts:
            yield f"{name} {spelling}{', required' * parameter.required}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for short in command.list_commands(context):
            yield from command_surface(f"{name} {short}", command.get_command(context, short))


def surface():
    return sorted({*python_surface(), *command_surface("$ emu", main_command)})


def test_nothing_public_is_gone_or_changed():
    assert sorted(set(LIST.read_text().splitlines()) - set(surface())) == []


def test_nothing_became_public_by_accident():
    assert sorted(set(surface()) - set(LIST.read_text().splitlines())) == []


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in surface()))
