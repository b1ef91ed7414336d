"""Sphinx's settings for `make docs`.

The pages are plain Markdown, which reads well in the repository. What only the site needs is added
as Sphinx reads them: the navigation, which is the list of pages in index.md, and the reference.
"""

import re
import sys
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))

from docs.tools import reference  # noqa: E402
from emu import __version__  # noqa: E402

project = html_title = "neuroemu"
release = __version__
extensions = ["myst_parser"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # They would turn a flag's -- into a dash.
html_theme = "furo"
html_show_copyright = html_copy_source = html_use_index = False

_DOCS = ROOT / "docs"
_GENERATED = {"reference/commands": reference.commands, "reference/python": reference.api}


def _navigation(home: str) -> str:
    """A group for each heading of the home page, with the pages that begin its tables' rows."""
    groups = []
    for section in home.split("\n## ")[1:]:
        title = section.partition("\n")[0]
        if rows := re.findall(r"^\| \[(.+?)\]\((\S+)\.md\)", section, re.MULTILINE):
            pages = "".join(f"{name} <{page}>\n" for name, page in rows)
            groups.append(f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}```\n")
    return "".join(groups)


def _complete(_: Sphinx, name: str, source: list[str]) -> None:
    def within_site(link: re.Match[str]) -> str:
        """The site holds only docs/, so a link to another file gives way to the file's path."""
        target = ((_DOCS / name).parent / link[2]).resolve()
        if target.is_relative_to(_DOCS) or not target.exists():
            return link[0]
        path = target.relative_to(ROOT).as_posix()
        return f"`{path}`" if link[1].strip("`/") == path else f"{link[1]} (`{path}`)"

    source[0] = re.sub(r"\[([^][]+)\]\((\.\./[^)#]+)[^)]*\)", within_site, source[0])
    if name == "index":
        source[0] += _navigation(source[0])
    elif name in _GENERATED:
        source[0] += "\n" + _GENERATED[name]()


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.add_lexer("csv", TextLexer)
