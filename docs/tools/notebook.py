"""Writes a tutorial as a Jupyter notebook, from its page."""

import json
import re
from collections.abc import Iterator
from typing import Any

from docs.tools.examples import BLOCK, COMMAND, ROOT

PAGE = ROOT / "docs" / "tutorials" / "timing.md"
NOTEBOOK = PAGE.with_suffix(".ipynb")

_PICTURE = re.compile(r"^!\[.*\]\(\.\./pictures/(.+)\)$", re.MULTILINE)
_ONLY_FOR_PAGE = re.compile(r"(<!--.*-->|.*\.ipynb\).*)\n*")


def _prose(text: str) -> Iterator[tuple[str, str]]:
    """A picture becomes a cell that shows the reader's own file."""
    for place, part in enumerate(_PICTURE.split(_ONLY_FOR_PAGE.sub("", text))):
        if place % 2:
            yield "code", f'from IPython.display import Image\n\nImage("{part}")'
        elif part.strip():
            yield "markdown", part.strip()


def _cells(text: str) -> Iterator[tuple[str, str]]:
    start = 0
    for block in BLOCK.finditer(text):
        yield from _prose(text[start : block.start()])
        file, _, language, code = block.groups()
        if file:
            yield "code", f"%%writefile {file}\n{code.rstrip()}"
        elif language == "console":
            commands = (re.sub(r"\\\n\s*", "", each) for each, _ in COMMAND.findall(code))
            yield "code", "\n".join(f"!{each}" for each in commands)
        elif language == "python":
            yield "code", code.rstrip()
        else:
            yield "markdown", block[0]
        start = block.end()
    yield from _prose(text[start:])


def from_page() -> str:
    cells = []
    for place, (kind, source) in enumerate(_cells(PAGE.read_text(encoding="utf-8"))):
        cell: dict[str, Any] = {"cell_type": kind, "id": f"cell-{place}", "metadata": {}}
        if kind == "code":
            cell |= {"execution_count": None, "outputs": []}
        cells.append(cell | {"source": source.splitlines(keepends=True)})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    content = {
        "cells": cells,
        "metadata": {"kernelspec": kernel},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    NOTEBOOK.write_text(from_page(), encoding="utf-8")
