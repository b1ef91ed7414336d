"""The cache of compiled kernels, as other processes find it."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from emu.plugin import kernel
{imports}

@kernel
def answer(x):
    return helpers.scaled(x)
"""
HELPER = """
from emu.plugin import inline
{imports}

@inline
def scaled(x):
    return x * constants.FACTOR
"""
ASK = "{setup}; from {module} import answer; print(answer(7), len(answer.stats.cache_hits))"


@pytest.fixture
def ask(tmp_path):
    def run(module, setup="pass"):
        """The kernel's result, and whether it came from the cache."""
        changes = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}", "PYTHONDONTWRITEBYTECODE": "1"}
        environment = os.environ | changes | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        line = [sys.executable, "-c", ASK.format(module=module, setup=setup)]
        done = subprocess.run(line, env=environment, capture_output=True, text=True, check=False)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    return run


def write_plug_in(folder, how):
    folder.mkdir(exist_ok=True)
    (folder / "core.py").write_text(KERNEL.format(imports=f"{how} helpers"))
    (folder / "helpers.py").write_text(HELPER.format(imports=f"{how} constants"))
    (folder / "constants.py").write_text("FACTOR = 2")


@pytest.mark.parametrize("package", ["mine", ""])
def test_an_edit_two_imports_away_in_a_plug_in_is_noticed(package, tmp_path, ask):
    folder, module = tmp_path / package, f"{package}.core".lstrip(".")
    write_plug_in(folder, "from . import" if package else "import")
    if package:
        (folder / "__init__.py").touch()
    assert ask(module) == ["14", "0"]
    (folder / "constants.py").write_text("FACTOR = 3")
    assert ask(module) == ["21", "0"]


def test_a_damaged_entry_is_compiled_again(tmp_path, ask):
    write_plug_in(tmp_path, "import")
    assert ask("core") == ["14", "0"]
    [entry] = (tmp_path / "cache").rglob("*.nbc")
    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= 1
    entry.write_bytes(data)
    assert [ask("core"), ask("core")] == [["14", "0"], ["14", "1"]]


def test_without_numba_s_private_classes_kernels_are_just_compiled(tmp_path, ask):
    write_plug_in(tmp_path, "import")
    assert ask("core", "import numba.core.caching as c; del c.UserProvidedCacheLocator") == [
        "14",
        "0",
    ]
    assert not list(tmp_path.rglob("*.nbc"))
