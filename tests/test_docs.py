"""Runs the examples of the README and the manual, each page from top to bottom in one folder.

A `python` block is executed. In a `console` block each `$ command` is run by the shell, and must
print the lines below it, where `...` stands for any text. `<!-- file: NAME -->` above a block
writes it to that file, and `<!-- needs: NAME -->` skips the page without that module or program.
"""

import os
import re
import shutil
import subprocess
import sys

import pytest

from emu.core import registry
from tests.support import ROOT, shared

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n+)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def shell_environment(folder):
    """Where `emu` and `python` are those under test."""
    programs = folder / "bin"
    programs.mkdir()
    for name, arguments in (("emu", "-m emu"), ("python", "")):
        (programs / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {arguments} "$@"\n')
        (programs / name).chmod(0o755)
    path = os.pathsep.join([str(programs), os.path.dirname(sys.executable), os.environ["PATH"]])
    return os.environ | {"PATH": path, "PYTHONPATH": str(ROOT), "COLUMNS": "100"}


def run_session(text, environment):
    for command, shown in re.findall(
        r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE
    ):
        done = subprocess.run(
            command,
            shell=True,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
            timeout=600,
        )
        lines = [n.rstrip() for n in done.stdout.splitlines() if not n.startswith("emu: compiling")]
        pattern = ".*".join(map(re.escape, shown.strip().split("...")))
        assert re.fullmatch(pattern, "\n".join(lines).strip(), re.DOTALL), (
            f"$ {command}\n{done.stdout}"
        )
        assert done.returncode in (0, 1) or "error" in shown, f"$ {command}\n{done.stdout}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_as_shown(page, tmp_path, monkeypatch):
    text, folder = page.read_text(encoding="utf-8"), tmp_path / "checkout"
    environment = shell_environment(tmp_path)
    for name in re.findall(r"<!-- needs: (\S+) -->", text):
        if not shutil.which(name, path=environment["PATH"]):
            pytest.importorskip(name)
    folder.mkdir()
    for name in ("traces", "examples"):
        if (ROOT / name).exists():
            shutil.copytree(ROOT / name, folder / name)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", environment["PATH"])
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    names = {"__name__": "__main__"}
    for file, language, code in BLOCK.findall(text):
        needs_data = language in ("python", "console") and "../shared" in code
        if needs_data and not (tmp_path / "shared").exists():
            (tmp_path / "shared").symlink_to(shared())
        if file:
            (folder / file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "console":
            run_session(code, environment)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(
        r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", page.read_text(encoding="utf-8"))
    )
    assert [link for link in links if not (page.parent / link).exists()] == []


RULE = re.compile(r"<!-- rule: (\S+) (\S+) -->\n```py\n(.*?)```", re.DOTALL)
SHOWN_RULES = [rule for page in PAGES for rule in RULE.findall(page.read_text(encoding="utf-8"))]


@pytest.mark.parametrize(("chip", "model", "text"), SHOWN_RULES, ids=lambda each: each[:12])
def test_a_page_s_rule_is_that_of_the_chip_file(chip, model, text):
    assert text == registry.find(chip).file().models[model].rules["tick"].text
