"""The README and the manual: their examples, links, pictures and notebook."""

import re

import pytest

from docs.tools import examples, notebook, pictures
from docs.tools.examples import BLOCK, PAGES
from emu.core import registry
from tests.support import shared


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_as_shown(page, tmp_path):
    for name in examples.needs(page):
        if not examples.has_program(name):
            pytest.importorskip(name)
    if examples.needs_shared(page):
        (tmp_path / "shared").symlink_to(shared())
    folder, screens = examples.run_page(page, tmp_path)
    made = {*screens, *(each.name for each in folder.iterdir())}
    assert [
        name for name, maker in pictures.makers().items() if maker == page and name not in made
    ] == []


def test_each_picture_is_shown_and_has_an_example_that_makes_it():
    stored = {each.name for each in pictures.FOLDER.iterdir()}
    assert stored == pictures.shown() == set(pictures.makers())


def test_the_notebook_is_in_step_with_its_page():
    stored = notebook.NOTEBOOK.read_text(encoding="utf-8")
    assert stored == notebook.from_page(), "run: python -m docs.tools.notebook"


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
