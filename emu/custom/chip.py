"""From a chip file to a `Chip`."""

import json
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from attrs import evolve

from emu.core import registry
from emu.core.chip import Chip, Lazy
from emu.core.errors import NetworkError, at
from emu.core.io.files import PathLike, read_text
from emu.rules import chipfile
from emu.rules.chipfile import ChipFile

_fit = Lazy("emu.custom.fit:fit")


def from_path(path: PathLike) -> Chip:
    text = read_text(path)
    with at(path):
        return from_text(text)


@lru_cache(maxsize=64)
def from_text(text: str) -> Chip:
    return of_file(chipfile.from_text(text))


def from_content(content: Mapping[str, Any]) -> Chip:
    """Equal content gives the same object, and so shares its compiled code."""
    try:
        text = json.dumps(content, allow_nan=False)
    except (TypeError, ValueError, RecursionError) as error:
        raise NetworkError(f"chip must hold only what JSON can: {error}") from None
    with at("chip"):
        return _from_json(text)


@lru_cache(maxsize=256)
def _from_json(text: str) -> Chip:
    content = json.loads(text)
    name = content.get("name")
    # Another package may have given its chip more than the file says, such as a tuned engine.
    if isinstance(name, str) and registry.has(name) and registry.find(name).content == content:
        return registry.find(name)
    return of_file(chipfile.from_content(content))


def of_file(file: ChipFile) -> Chip:
    own: dict[str, Any] = {
        "name": file.name,
        "title": file.title,
        "file": lambda: file,
        "content": file.content,
    }
    if file.base is None:
        return Chip(
            network=Lazy("emu.custom.network:Network.from_dict"),
            interface=Lazy("emu.custom.interface:Interface"),
            check=Lazy("emu.custom.interface:check"),
            populations=Lazy("emu.custom.interface:populations"),
            circuit=Lazy("emu.custom.interface:circuit"),
            fast=Lazy("emu.custom.engine:fastest"),
            reference=Lazy("emu.gpu.custom.engine:Engine"),
            fit=_fit,
            suite=Lazy("emu.custom.suite:Suite"),
            meter=Lazy("emu.custom.cost:Meter"),
            **own,
        )
    base = registry.find(file.content["base"])
    return evolve(
        base,
        base=base,
        interface=Lazy("emu.custom.variant:Interface"),
        check=Lazy("emu.custom.variant:check"),
        fast=base.variant,  # type: ignore[arg-type]
        fit=partial(_fit, base=base.fit),
        suite=base.suite and Lazy("emu.custom.suite:of_variant"),
        # These run the base's tuned kernel.
        share=None,
        pack=None,
        **own,
    )
