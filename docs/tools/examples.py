"""Runs the examples of a page, from top to bottom in one folder.

A `python` block is executed. In a `console` block each `$ command` is run by the shell, and must
print the lines below it, where `...` stands for any text. Comments in the page say the rest:

- `<!-- file: NAME -->` above a block writes the block to that file.
- `<!-- screen: NAME -->` above a `console` block adds the block to a picture of a terminal.
- `<!-- needs: NAME -->` names a module or a program that the page cannot run without.
"""

import os
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from unittest import mock

from rich.text import Text

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- (?:file: (\S+)|screen: (\S+)) -->\n+)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE
)
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)

_PATH = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
# The commands colour their output only on a terminal.
_ON_TERMINAL = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))"


def needs(page: Path) -> list[str]:
    return re.findall(r"<!-- needs: (\S+) -->", page.read_text(encoding="utf-8"))


def has_program(name: str) -> bool:
    return shutil.which(name, path=_PATH) is not None


def needs_shared(page: Path) -> bool:
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return any(kind in ("python", "console") and "../shared" in code for *_, kind, code in blocks)


def run_page(page: Path, scratch: Path) -> tuple[Path, dict[str, Text]]:
    """Returns the folder in which the page ran, and the text of its screens by name."""
    folder = scratch / "checkout"
    folder.mkdir()
    # A tutorial starts in an empty folder, and the other pages in a clone.
    for name in () if page.parent.name == "tutorials" else ("traces", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    names = {"__name__": "__main__"}
    screens: dict[str, Text] = {}
    with chdir(folder), mock.patch.dict(os.environ, _environment(scratch / "bin")):
        for file, screen, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
            if file:
                (folder / file).write_text(code, encoding="utf-8")
            elif language == "python":
                exec(compile(code, page.name, "exec"), names)
            elif language == "console":
                for command, shown in COMMAND.findall(code):
                    printed = _run(command, shown, on_terminal=bool(screen))
                    if screen:
                        screens.setdefault(screen, Text()).append(f"$ {command}\n", "bold cyan")
                        screens[screen].append(printed).append("\n\n")
    return folder, screens


def _environment(programs: Path) -> dict[str, str]:
    """Where `emu` and `python` are those of this checkout."""
    programs.mkdir()
    for name, arguments in (("emu", "-m emu"), ("python", "")):
        (programs / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {arguments} "$@"\n')
        (programs / name).chmod(0o755)
    return {"PATH": f"{programs}{os.pathsep}{_PATH}", "PYTHONPATH": str(ROOT)}


def _run(command: str, shown: str, *, on_terminal: bool) -> Text:
    """Check a command against the page, and return the parts of its output that the page shows."""
    terminal = [sys.executable, "-c", _ON_TERMINAL] if on_terminal else []
    done = subprocess.run(
        [*terminal, "sh", "-c", command],
        env=os.environ | {"COLUMNS": "100"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
        timeout=600,
    )
    lines = [n.rstrip() for n in done.stdout.splitlines() if not n.startswith("emu: compiling")]
    output = "\n".join(lines).strip()
    printed = Text.from_ansi(output) if on_terminal else Text(output)
    # Atomic groups: the dots of a raster are many gaps, and backtracking over them takes minutes.
    first, *rest = map(re.escape, shown.strip().split("..."))
    pattern = first + "".join(f"(?>(.*?){each})" for each in rest[:-1])
    pattern += "".join(f"(.*){each}" for each in rest[-1:])
    match = re.fullmatch(pattern, printed.plain if on_terminal else output, re.DOTALL)
    if not match or not (done.returncode in (0, 1) or "error" in shown):
        raise AssertionError(f"$ {command}\n{done.stdout}")
    kept, start = Text(), 0
    for gap in range(1, len(rest) + 1):
        if "\n" in match[gap].strip():
            kept.append(printed[start : match.start(gap)]).append("...", "dim")
            start = match.end(gap)
    return kept.append(printed[start:])
