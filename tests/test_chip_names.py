"""No code outside a chip's own package, and its wiring in gpu/, may know the chip by name."""

import ast
import re

import pytest

from tests.support import ROOT

# Each package, and the names that belong to it.
PACKAGES = {
    "truenorth": ("truenorth", "ranc"),
    "loihi": ("loihi", "loihi1", "loihi2", "lava"),
    "danna2": ("danna2", "risp"),
    "custom": ("ranc", "tinyodin", "ucaspian", "xylo"),
}
NAMES = {name for names in PACKAGES.values() for name in names}
EXEMPT = {
    "__init__.py": "it offers each chip's package under its public name",
    "studies/": "a paper's system is built for one chip, as any user's is",
    "cli/lava.py": "the command for Lava, which only Loihi runs",
    "cli/main.py": "it lists that command",
}


def names_in(source):
    """In identifiers, imports, and texts that are a name or a path. Prose may name a chip."""
    for node in ast.walk(ast.parse(source)):
        words = [getattr(node, key, None) for key in ("id", "attr", "name", "arg", "module")]
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            words.append(None if re.search(r"\s", node.value) else node.value)
        for word in filter(None, words):
            parts = re.split(r"[\W_]+", word.lower())
            found = {name for name in NAMES if name in parts or (name in word.lower() and name[4:])}
            yield from ((node.lineno, name) for name in sorted(found))


def offences():
    for path in sorted((ROOT / "emu").rglob("*.py")):
        place = path.relative_to(ROOT / "emu").as_posix()
        own = PACKAGES.get(place.removeprefix("gpu/").partition("/")[0], ())
        if not place.startswith(tuple(EXEMPT)):
            found = names_in(path.read_text(encoding="utf-8"))
            yield from (f"{place}:{line}: {name}" for line, name in found if name not in own)


def test_no_chip_is_named_outside_its_package():
    assert sorted(set(offences())) == []


@pytest.mark.parametrize(
    ("source", "is_found"),
    [
        ("if network.chip == 'risp': pass", True),
        ("table = {'loihi': 1}", True),
        ("from emu.truenorth.network import AXONS", True),
        ("from emu import danna2", True),
        ("Lazy('emu.loihi.engine:Engine')", True),
        ("is_risp = isinstance(network, TrueNorthNetwork)", True),
        ("def check(branch, tolerance, crisp): 'As on Loihi.'", False),
    ],
)
def test_what_counts_as_a_name(source, is_found):
    assert bool(list(names_in(source))) == is_found
