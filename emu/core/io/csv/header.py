"""Finding the header of a CSV file, its delimiter, and which column is which."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import islice

from attrs import frozen

from emu.core.durations import SECONDS_IN
from emu.core.errors import FileError, at, show

DELIMITERS = (",", ";", "\t", "|", " ")

_MOST_TITLE_LINES = 1000
_MOST_CANDIDATES = 8
_MOST_TITLE_BYTES = 1 << 17
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|\Z)")
_NUMBER = re.compile(r"\s*[-+]?\.?[0-9][-+0-9.,eE]*\s*")
_ROLES = ("tick", "group", "variable", "index", "value")
# These count only where no column has the proper name.
_OTHER_NAMES = {
    "tick": re.compile(r"ticks|(time ?)?step|(t|time) (in )?(ticks?|steps?)"),
    "group": re.compile(r"core|layer|population"),
    "index": re.compile(r"(neuron|channel)( ?(id|index))?"),
    "fired": re.compile(r"fire[ds]|spiked?"),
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
    """A line above the rows that names a tick and an index. A title or comment may do so too."""
    candidates: list[_Candidate] = []
    passed: list[tuple[int, str]] = []
    first_row = ""
    for number, stop, line in _lines(data):
        is_comment = line.lstrip().startswith("#")
        if named := next((d for d in DELIMITERS if _is_header(_headings(line, d))), None):
            candidates.append(
                _Candidate(not is_comment, number, stop, named, _headings(line, named))
            )
        elif (
            candidates
            and not is_comment
            and any(c.delimiter_of(line) for c in candidates[-_MOST_CANDIDATES:])
        ):
            first_row = line
            break
        else:
            passed.append((number, line))
    if not candidates:
        raise _no_header(passed, [role for role in _ROLES if role in (*required, *optional)])
    best = max(candidates, key=lambda each: (each.fits(first_row), each.is_plain, each.line))
    with at(f"line {best.line}"):
        places, unit = places_of(best.headings, required, optional)
    for number, line in passed:
        if number < best.line and not line.lstrip().startswith("#") and best.fits(line):
            raise FileError(
                f"line {number}: {show(line)} is a row above the header, line {best.line}"
            )
    delimiter = best.delimiter_of(first_row) or best.delimiter
    return CsvHeader(best.line, best.stop, delimiter, best.headings, places, unit)


@frozen
class _Candidate:
    is_plain: bool
    line: int
    stop: int
    delimiter: str
    headings: list[str]

    def delimiter_of(self, row: str) -> str | None:
        """That with which a line has numbers where its tick and index should be, if any.

        It may not be the header's: numpy.savetxt writes any header above any rows.
        """
        roles = [role and role[1] for role in map(_role, self.headings)]
        for delimiter in (self.delimiter, *DELIMITERS):
            cells = split(row.strip(" "), delimiter)
            numbers = {r for r, cell in zip(roles, cells, strict=False) if _NUMBER.fullmatch(cell)}
            whole = delimiter == self.delimiter or len(cells) == len(roles)
            if whole and {"tick", "index"} <= numbers:
                return delimiter
        return None

    def fits(self, row: str) -> bool:
        delimiter = self.delimiter_of(row)
        return delimiter is not None and len(split(row.strip(" "), delimiter)) == len(self.headings)


def split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _lines(data: bytes) -> Iterator[tuple[int, int, str]]:
    """The first lines that are not blank: the number, where the next starts, and the text."""
    matches = islice(_LINE.finditer(data, 0, _MOST_TITLE_BYTES), _MOST_TITLE_LINES)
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


@lru_cache(maxsize=1024)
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


def places_of(
    headings: list[str], required: Sequence[str], optional: Sequence[str]
) -> tuple[dict[str, int], Fraction | None]:
    """Which column has each role, and the seconds in one unit of a column of times."""
    roles = [_role(heading) for heading in headings]
    others = {_words(h): h for h, role in zip(headings, roles, strict=True) if role is None}
    if "variable" not in required and (0, "variable") in roles:
        raise FileError("with its column 'variable', this is a file of state, not of spikes")
    places: dict[str, int] = {}
    for name in (*required, *optional):
        best = min((role for role in roles if role and role[1] == name), default=None)
        # A data frame's row numbers are called index too.
        rivals = (best, (1, name)) if name == "index" else (best,)
        matching = [place for place, role in enumerate(roles) if best and role in rivals]
        if name == "index" and best == (0, name) and roles[0] != best:
            matching = [n for n in matching if not _words(headings[n]).startswith("channel")]
        if name == "fired":  # Only its cells tell, so no heading is an error.
            value = (
                [] if "value" in optional else [n for n, r in enumerate(roles) if r == (0, "value")]
            )
            if found := matching or value:
                places[name] = found[0]
            continue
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
