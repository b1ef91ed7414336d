"""public_surface.txt is the promise. tests/surface.py says how to add to it."""

import re

import pytest

from tests import surface
from tests.support import ROOT


@pytest.fixture(scope="module")
def present():
    return surface.present()


def test_no_promise_is_broken(present):
    assert surface.breaks(surface.promised(), present) == []


def test_nothing_became_public_by_accident(present):
    assert sorted(present - surface.promised()) == []


def test_the_manual_names_all_that_is_exported(present):
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    words = set(re.findall(r"\w+", manual))
    assert sorted(f for f in present if f[0] in surface.MODULES and f[1] not in words) == []


@pytest.mark.parametrize(
    ("changed", "is_break"),
    [
        (lambda a, b=1, *, c=2, d=3: None, False),
        (lambda a=0, b=1, *, c=2: None, False),
        (lambda a, b, *, c=2: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=0, *, c=2: None, True),
        (lambda a, b=1, *, renamed=2: None, True),
    ],
)
def test_only_an_optional_addition_is_no_break(changed, is_break):
    def facts(function):
        return {("f()", fact) for fact in surface.arguments(function)}

    assert bool(surface.breaks(facts(lambda a, b=1, *, c=2: None), facts(changed))) == is_break
