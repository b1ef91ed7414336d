"""Finding the header of a CSV file, its delimiter, and which column is which."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import islice

from attrs import frozen

from emu.core.durations import SECONDS_IN
from emu.core.errors import FileError, show

DELIMITERS = (",", ";", "\t", "|", " ")
MOST_TITLE_BYTES = 1 << 17

_MOST_TITLE_LINES = 1000
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|\Z)")
_NUMBER = re.compile(r"\s*[-+]?[0-9][-+0-9.,eE]*\s*")
_ROLES = ("tick", "group", "variable", "index", "value")
# These count only where no column has the proper name.
_OTHER_NAMES = {
    "tick": re.compile(r"ticks|(time ?)?step|(t|time) (in )?(ticks?|steps?)"),
    "index": re.compile(r"neuron( ?(id|index))?"),
}
_TIME = re.compile(
    r"(?:t|(?:spike ?)?times?(?: ?stamps?)?|(?=[a-z]*seconds)) ?(?:in )?"
    f"({'|'.join(SECONDS_IN)})?"
)
_MISSPELLING_LIKENESS = 0.75


@frozen
class CsvHeader:
    line: int
    body_start: int
    delimiter: str
    headings: list[str]
    places: dict[str, int]
    # The seconds in one unit of the tick column, where that holds times.
    unit: Fraction | None


def find_header(data: bytes, required: Sequence[str], optional: Sequence[str]) -> CsvHeader:
    """The last line above the rows that names a tick and an index: a comment may do so too."""
    found: tuple[int, int, str, list[str]] | None = None
    above: list[tuple[int, str]] = []
    first_row = ""
    for number, stop, line in _lines(data):
        named = [(d, cells) for d in DELIMITERS if _is_header(cells := _headings(line, d))]
        if named:
            found = (number, stop, *named[0])
        elif found is None:
            above.append((number, line))
        elif not line.lstrip().startswith("#"):
            first_row = line
            break
    if found is None:
        raise _no_header(above, [role for role in _ROLES if role in (*required, *optional)])
    number, stop, delimiter, headings = found
    try:
        places, unit = _places(headings, required, optional)
    except FileError as error:
        raise FileError(f"line {number}: {error}") from None
    if delimiter not in first_row or len(split(first_row, delimiter)) < len(places):
        # numpy.savetxt writes whatever header it is given above rows of its own delimiter.
        fitting = (d for d in DELIMITERS if len(split(first_row.strip(), d)) == len(headings))
        delimiter = next(fitting, delimiter)
    for early, line in above:
        cells = split(line, delimiter)
        if len(cells) == len(headings) and all(
            _NUMBER.fullmatch(cells[places[role]]) for role in ("tick", "index")
        ):
            raise FileError(f"line {early}: {show(line)} is a row above the header, line {number}")
    return CsvHeader(number, stop, delimiter, headings, places, unit)


def split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _lines(data: bytes) -> Iterator[tuple[int, int, str]]:
    """The first lines that are not blank: the number, where the next starts, and the text."""
    matches = islice(_LINE.finditer(data, 0, MOST_TITLE_BYTES), _MOST_TITLE_LINES)
    for number, match in enumerate(matches, 1):
        if match[1].strip(b' \t,;|"'):
            try:
                yield number, match.end(), match[1].decode()
            except UnicodeDecodeError:
                # Only a micro sign matters here, and Western code pages agree on it.
                yield number, match.end(), match[1].decode("latin-1")


def _headings(line: str, delimiter: str) -> list[str]:
    if line.lstrip().startswith("#") and not line.lstrip().startswith(tuple(f"#{d}" for d in ",;")):
        line = line.lstrip().lstrip("#")
    if delimiter == " ":
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
    return split(line, delimiter)


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).lower()))


def _role(heading: str) -> tuple[int, str] | None:
    """How far down the order of preference a heading is, and what it stands for."""
    words = _words(heading)
    if words in _ROLES:
        return 0, words
    for role, pattern in _OTHER_NAMES.items():
        if pattern.fullmatch(words):
            return 1, role
    time = _TIME.fullmatch(words)
    return (2 if time[1] else 3, "tick") if time else None


def _is_header(cells: list[str]) -> bool:
    return {"tick", "index"} <= {role[1] for role in map(_role, cells) if role}


def _places(
    headings: list[str], required: Sequence[str], optional: Sequence[str]
) -> tuple[dict[str, int], Fraction | None]:
    roles = [_role(heading) for heading in headings]
    others = {_words(h): h for h, role in zip(headings, roles, strict=True) if role is None}
    if "variable" not in required and (0, "variable") in roles:
        raise FileError("with its column 'variable', this is a file of state, not of spikes")
    places = {}
    for name in (*required, *optional):
        best = min((role for role in roles if role and role[1] == name), default=None)
        matching = [place for place, role in enumerate(roles) if best and role == best]
        if len(matching) > 1:
            both = " and ".join(f"{show(headings[n])} (column {n + 1})" for n in matching[:2])
            raise FileError(f"both {both} could be the {name}; rename one")
        if matching:
            places[name] = matching[0]
        elif near := difflib.get_close_matches(name, others, 1, _MISSPELLING_LIKENESS):
            raise FileError(_misspelt(others[near[0]], name))
        elif name in required:
            raise FileError(f"the header has no column {name!r}")
    heading = headings[places["tick"]]
    time = _TIME.fullmatch(_words(heading))
    if time and not time[1]:
        raise FileError(
            f"the column {show(heading)} states no unit; name it tick, time_s, time_ms or time_us"
        )
    return places, SECONDS_IN[time[1]] if time else None


def _misspelt(heading: str, name: str) -> str:
    return f"the header has {show(heading)} but no column {name!r}; correct it, or rename it"


def _no_header(lines: list[tuple[int, str]], roles: Sequence[str]) -> FileError:
    wanted = f"a header such as {','.join(roles)}"
    if not lines:
        return FileError(f"it is empty, and needs at least {wanted}")
    for number, line in lines:
        for cells in (_headings(line, delimiter) for delimiter in DELIMITERS[:-1]):
            named = {role[1] for role in map(_role, cells) if role}
            if named and len(cells) > 1:
                missing = "index" if "tick" in named else "tick"
                others = {_words(cell): cell for cell in cells if not _role(cell)}
                if near := difflib.get_close_matches(missing, others, 1):
                    return FileError(f"line {number}: {_misspelt(others[near[0]], missing)}")
                return FileError(
                    f"line {number}: the header {show(line)} has no column {missing!r}"
                )
    number, line = next((each for each in lines if _NUMBER.match(each[1])), lines[0])
    return FileError(f"line {number}: expected {wanted}, not {show(line)}")
