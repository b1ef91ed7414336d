"""The public names, arguments, defaults and flags, as a set of facts about each name.

`python -m tests.surface` adds what is new to public_surface.txt. It never takes anything away.
"""

import ast
import inspect
import sys
from importlib import import_module
from pathlib import Path

import attrs
import click

from emu.cli.main import emu as main_command

LIST = Path(__file__).with_name("public_surface.txt")
GAP = "  "
MODULES = [
    "emu",
    *(f"emu.{name}" for name in ("codes", "danna2", "loihi", "truenorth", "port", "gpu", "plugin")),
    *("emu.gpu.floats", "emu.hil", "emu.hil.cocotb", "emu.hil.strategies"),
    *("emu.studies", "emu.studies.data"),
    *(f"emu.studies.{name}" for name in ("lstm", "emstdp", "emstdp_loihi", "whetstone")),
]
# Users get these from a call and import none of them, so only their members are promised.
RETURNED = {
    "Batch.run": "emu.host.batch.Runs",
    "check": "emu.host.check.Report",
    "check.violations": "emu.core.fit.Violation",
    "check.usage": "emu.core.fit.Usage",
    "check.placement": "emu.core.placement.Placement",
    "time": "emu.host.timing_report.TimingReport",
    "diagnose": "emu.verify.causes.diagnosis.Diagnosis",
    "crosscheck": "emu.verify.crosschecks.Crosscheck",
    "Diff.first": "emu.trace.diff.comparison.Divergence",
    "Network.group_layout": "emu.core.layout.Layout",
    "hil.connect": "emu.hil.protocol.client.Client",
    "studies.load": "emu.studies.models.Model",
    "studies.whetstone.convert": "emu.studies.whetstone.conversion.Converted",
    "studies.whetstone.load_supply": "emu.studies.whetstone.supply.Supply",
    "studies.whetstone.RealNetwork.run": "emu.studies.whetstone.classifier.Outcome",
    "port.NirImport.layers": "emu.netlist.layers.Layer",
    "evaluate": "emu.port.evaluation.result.Evaluation",
    "evaluate.layers": "emu.port.evaluation.result.LayerCheck",
}
# These are exported for annotations and `except`. Only we construct them.
NOT_CONSTRUCTED = {
    *(f"emu.{name}" for name in ("Diff", "Network", "Snapshot", "Stimulus", "Trace")),
    *(f"emu.hil.{name}" for name in ("Device", "LockstepError", "Outcome", "Report")),
    *("emu.port.NirImport", "emu.port.Port", "emu.truenorth.Circuit", "emu.truenorth.Pins"),
}


def arguments(function):
    """`0:network` may be given by place, and `ticks=None` left out."""
    parameters = inspect.signature(function).parameters.values()
    for place, each in enumerate(p for p in parameters if p.name != "self"):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield str(each.replace(annotation=each.empty))
        elif not each.name.startswith("_"):
            position = "" if each.kind is each.KEYWORD_ONLY else f"{place}:"
            yield position + each.name + ("" if each.default is each.empty else default(each))


def default(parameter):
    is_plain = isinstance(parameter.default, str | int | float | tuple | None)
    return f"={parameter.default!r}" if is_plain else "=..."


def attributes(kind):
    """Those that are declared, and those that a method sets."""
    yield from inspect.get_annotations(kind)
    for node in ast.walk(ast.parse(inspect.getsource(kind))):
        is_set = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if is_set and ast.unparse(node.value) == "self":
            yield node.attr


def class_facts(name, kind, known, *, constructed):
    """What a class inherits unchanged from one that is `known` stands there."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("emu")]
    bases = [base for base in kind.__mro__[1:] if base in known or base is ValueError]
    yield from ((name, f"<{known.get(base, base.__name__)}>") for base in bases)
    if constructed and any("__init__" in vars(base) for base in ours):
        yield from ((f"{name}()", fact) for fact in ("callable", *arguments(kind)))
    own = [base for base in ours if not any(issubclass(each, base) for each in bases)]
    members = {m for base in own for m in (*vars(base), *attributes(base))}
    fields = attrs.fields_dict(kind) if attrs.has(kind) else {}
    for member in (m for m in members if not m.startswith("_")):
        value = getattr(kind, member, None)
        if member not in fields and inspect.isroutine(value) and callable(value):
            yield from ((f"{name}.{member}()", fact) for fact in ("callable", *arguments(value)))
        else:
            yield name, f".{member}"


def python_facts():
    exported = [
        (name, short, getattr(import_module(name), short))
        for name in MODULES
        for short in import_module(name).__all__
    ]
    known = {v: f"{module}.{short}" for module, short, v in exported[::-1] if inspect.isclass(v)}
    for module, short, value in exported:
        yield module, short
        name = f"{module}.{short}"
        if inspect.isclass(value) and known[value] == name:
            yield from class_facts(name, value, known, constructed=name not in NOT_CONSTRUCTED)
        elif inspect.isroutine(value):
            yield from ((f"{name}()", fact) for fact in ("callable", *arguments(value)))
    for source, path in RETURNED.items():
        module, _, short = path.rpartition(".")
        kind = getattr(import_module(module), short)
        yield from class_facts(f"(emu.{source})", kind, known, constructed=False)


def command_facts(name, command):
    yield name, "callable"
    for place, each in enumerate(command.params):
        if isinstance(each, click.Argument):
            yield name, f"{place}:argument"
            continue
        takes = "" if each.is_flag else "=" + "..." * each.multiple
        yield from ((name, flag + takes) for flag in each.opts + each.secondary_opts)
        yield from ((name, f"{each.opts[-1]}={c}") for c in getattr(each.type, "choices", ()))
        if each.required:
            yield name, f"needs:{each.opts[-1]}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for short in command.list_commands(context):
            yield from command_facts(f"{name} {short}", command.get_command(context, short))


def present():
    return {*python_facts(), *command_facts("$ emu", main_command)}


def promised():
    lines = (line.split(GAP) for line in LIST.read_text().splitlines())
    return {(name, fact) for name, *facts in lines for fact in facts}


def breaks(before, now):
    """What is gone, and what an old call would now lack."""

    def is_required(name, fact):
        if name.startswith("$"):
            return fact.startswith("needs:") or fact.endswith(":argument")
        return name.endswith("()") and "=" not in fact and not fact.startswith("*")

    old = {name for name, _ in before}
    # An argument that was required may gain a default.
    now_optional = {(name, fact.partition("=")[0]) for name, fact in now if name.endswith("()")}
    gone = {f for f in before - now if not (is_required(*f) and f in now_optional)}
    return sorted(gone | {f for f in now - before if f[0] in old and is_required(*f)})


if __name__ == "__main__":
    facts = present()
    if broken := breaks(promised(), facts):
        sys.exit(f"these would break a promise: {broken}")
    by_name = {}
    for name, fact in sorted(facts):
        by_name.setdefault(name, [name]).append(fact)
    LIST.write_text("".join(GAP.join(line) + "\n" for line in by_name.values()))
