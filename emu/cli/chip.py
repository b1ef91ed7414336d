"""`emu chip`."""

import json
import re
from importlib import resources
from pathlib import Path
from typing import Any

import click

from emu.cli.output import json_option, note, print_json
from emu.core import registry
from emu.core.chip import Chip
from emu.core.errors import FileError, NetworkError, show, warn
from emu.core.io.files import replacing
from emu.core.part import checked_name


@click.group("chip")
def command() -> None:
    """List the chips, print one's chip file, or start a file for a core of your own."""


@command.command("list")
@json_option
def list_chips(as_json: bool) -> None:
    """List the registered chips, those of other packages too."""
    found: dict[Chip, list[str]] = {}
    for name in registry.names():
        try:
            found.setdefault(registry.find(name), []).append(name)
        except NetworkError as error:
            warn(str(error))
    rows = [_row(chip, *names) for chip, names in found.items()]
    if as_json:
        print_json({"chips": rows})
        return
    width = max(len(row["name"]) for row in rows)
    for row in rows:
        parts = [row["title"], *(f"also named {alias}" for alias in row["aliases"])]
        parts += [f"a variant of {row['base']}"] if row["base"] else []
        parts += [f"models: {', '.join(row['models'])}"] if row["models"] else []
        click.echo(f"{row['name']:<{width}}  {'; '.join(parts)}")


def _row(chip: Chip, name: str, *aliases: str) -> dict[str, Any]:
    return {
        "name": name,
        "aliases": list(aliases),
        "title": chip.title,
        "base": chip.base and chip.base.name,
        "models": list(chip.file().models) if chip.file else [],
    }


@command.command("show")
@click.argument("chip")
def show_chip(chip: str) -> None:
    """Print a chip's file, to read or to start from. CHIP may be a file, which is then checked."""
    click.echo(_text_of(registry.resolve(chip)), nl=False)


@command.command("new")
@click.argument("name", default="my-core")
@click.option(
    "--base", metavar="CHIP", help="Start from this chip's file, and not from an example."
)
@click.option("-o", "--output", metavar="FILE", help="Write it here. Default: print it.")
def new_chip(name: str, base: str | None, output: str | None) -> None:
    """Start a commented chip file for the core NAME. A NAME that ends in .toml is written there."""
    if registry.is_path(name):
        name, output = Path(name).stem, output or name
    if base is None:
        text = resources.files("emu.custom").joinpath("example.toml").read_text(encoding="utf-8")
    else:
        text = _text_of(registry.resolve(base))
    line = f"name = {json.dumps(checked_name('NAME', name), ensure_ascii=False)}"
    text = re.sub(r"^name\s*=.*$", lambda _: line, text, count=1, flags=re.MULTILINE)
    if output is None:
        click.echo(text, nl=False)
        return
    if Path(output).exists():
        raise FileError(f"{output}: it exists already; give another name, or delete it")
    with replacing(output) as file:
        file.write(text.encode())
    note(f"wrote {output}; edit it, and check it with: emu chip show {output}")


def _text_of(chip: Chip) -> str:
    text = chip.file().text if chip.file else None
    if text is None:
        raise NetworkError(f"the chip {show(chip.name)} has no chip file")
    return text
