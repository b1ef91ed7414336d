"""Makes every picture of the manual again, by running the examples of the pages.

`python -m docs.tools.pictures PAGE...` runs only those pages.
"""

import re
import sys
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont
from rich.console import Console
from rich.style import Style
from rich.terminal_theme import TerminalTheme
from rich.text import Text

from docs.tools import examples

FOLDER = examples.ROOT / "docs" / "pictures"

_FONTS = Path(matplotlib.get_data_path(), "fonts", "ttf")
_FONT_PIXELS, _LINE_PIXELS, _MARGIN_PIXELS = 20, 25, 24
_FAINT = (139, 148, 158)
_THEME = TerminalTheme(
    (22, 27, 34),
    (222, 228, 235),
    [
        *((22, 27, 34), (255, 123, 114), (86, 211, 100), (240, 190, 70)),
        *((108, 182, 255), (210, 168, 255), (118, 227, 234), (222, 228, 235)),
    ],
)


def shown() -> set[str]:
    """The pictures that some page shows."""
    texts = (page.read_text(encoding="utf-8") for page in examples.PAGES)
    return {name for text in texts for name in re.findall(r"pictures/([\w.-]+)\)", text)}


def makers() -> dict[str, Path]:
    """For each picture, the page with an example that writes a file or a screen of that name."""
    wanted, found = shown(), {}
    for page in examples.PAGES:
        for _, screen, _, code in examples.BLOCK.findall(page.read_text(encoding="utf-8")):
            found |= dict.fromkeys(wanted & {screen, *re.findall(r"[\w.-]+", code)}, page)
    return found


def draw_screen(text: Text) -> Image.Image:
    plain, bold = (
        ImageFont.truetype(_FONTS / f"DejaVuSansMono{weight}.ttf", _FONT_PIXELS)
        for weight in ("", "-Bold")
    )
    text.rstrip()
    lines, step = text.split("\n"), plain.getlength("0")
    size = round(step * max(map(len, lines))), _LINE_PIXELS * len(lines)
    image = Image.new("RGB", [side + 2 * _MARGIN_PIXELS for side in size], _THEME.background_color)
    pen, console = ImageDraw.Draw(image), Console()
    for row, line in enumerate(lines):
        column = 0
        for piece in line.render(console):
            style = piece.style or Style()
            colour = style.color.get_truecolor(_THEME) if style.color else _THEME.foreground_color
            place = _MARGIN_PIXELS + step * column, _MARGIN_PIXELS + _LINE_PIXELS * row
            pen.text(
                place, piece.text, _FAINT if style.dim else colour, bold if style.bold else plain
            )
            column += len(piece.text)
    return image


def main(pages: list[Path]) -> None:
    made_by = makers()
    for page in pages or sorted(set(made_by.values())):
        with tempfile.TemporaryDirectory() as scratch:
            folder, screens = examples.run_page(page, Path(scratch))
            for name in sorted(name for name, maker in made_by.items() if maker == page):
                image = draw_screen(screens[name]) if name in screens else Image.open(folder / name)
                # A palette keeps the file small.
                image.convert("RGB").quantize(
                    128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE
                ).save(FOLDER / name, optimize=True)
                print(f"{name}: {(FOLDER / name).stat().st_size // 1000} kB, from {page.name}")


if __name__ == "__main__":
    main([Path(name).resolve() for name in sys.argv[1:]])
