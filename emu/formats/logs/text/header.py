"""Finding the header of a text file, its delimiter, and where its rows start."""

import csv
import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from attrs import frozen

from emu.core.errors import FileError, show
from emu.formats.logs.headings import is_header, misspelt, role_of, words

DELIMITERS = (",", ";", "\t", "|", " ")
SPREADSHEET_ERROR = re.compile(r"#(N/?[ADV]|\S+[!?]|##+)\s*")

_WORD = re.compile(r"(?i)(?!nan$|inf$|null$|none$|[xz]+$)[a-z]{2,}:?")
_MOST_TITLE_LINES = 10_000
_MOST_CANDIDATES = 8
_HELP = "name the columns with --columns, or describe a row with --pattern"
_MOST_TITLE_BYTES = 1 << 22
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n|\Z)")
_NUMBER = re.compile(r"\s*[-+]?\.?[0-9][-+0-9.,eE]*\s*")
_ONE_NUMBER = re.compile(r"\s*[-+]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")
_WITH_NUMBER = re.compile(r".*[0-9]\]?\s*|\s*(?i:true|false|yes|no|[xz]+)\s*")


@frozen
class TextHeader:
    line: int
    body_start: int
    delimiter: str
    headings: list[str]
    # The lines above it that are not blank, and whether a row was seen below it.
    lines_above: int
    has_rows: bool
    is_comment: bool = False


def find_header(
    data: bytes,
    variables: Sequence[str] = (),
    example: str = "",
    renames: Mapping[str, str] | None = None,
) -> TextHeader:
    """A line above the rows that names their columns. A title or comment may seem to as well."""
    candidates: list[_Candidate] = []
    passed: list[tuple[int, str]] = []
    first_row = ""
    for number, _, stop, line in _lines(data):
        is_comment = line.lstrip().startswith("#")
        recent = [] if is_comment else candidates[-_MOST_CANDIDATES:]
        for delimiter in () if line.lstrip().startswith('{"') else DELIMITERS:
            own = _headings(line, delimiter)
            names = [renames.get(words(each), each) for each in own] if renames else own
            if is_header(names, variables):
                candidates.append(_Candidate(not is_comment, number, stop, delimiter, names, own))
                break
        if candidates and candidates[-1].line == number:
            continue
        if any(each.delimiter_of(line) for each in recent):
            first_row = line
            break
        passed.append((number, line))
    if not candidates:
        raise _no_header(passed, example)
    best = max(
        candidates, key=lambda each: (each.fits(first_row), each.is_full, each.is_plain, each.line)
    )
    for number, line in passed:
        if number < best.line and not line.lstrip().startswith("#") and best.fits(line):
            raise FileError(
                f"line {number}: {show(line)} is a row above the header, line {best.line}"
            )
    return TextHeader(
        best.line,
        best.stop,
        best.delimiter_of(first_row) or best.delimiter,
        best.as_written,
        sum(number < best.line for number in [*dict(passed), *(c.line for c in candidates)]),
        bool(first_row),
        not best.is_plain,
    )


def find_rows(data: bytes, names: list[str], *, has_rest: bool) -> TextHeader:
    """The first line that has the given columns. Any header above it is only a title."""
    numbers = [n for n, name in enumerate(names) if _must_be_number(name)] or [0]
    above: list[tuple[int, str]] = []
    for number, start, _, line in _lines(data):
        splits = {} if line.lstrip().startswith("#") else _splits(line)
        for delimiter, cells in splits.items():
            fits = len(cells) >= len(names) if has_rest else len(cells) == len(names)
            own = [*numbers, *range(len(names) - 1, len(cells))] if has_rest else numbers
            if fits and _are_a_row([cells[n] for n in own]):
                _check_are_no_rows(above, delimiter, len(cells), own)
                return TextHeader(number, start, delimiter, [""] * len(cells), len(above), True)
        for cells in splits.values():
            if all(map(_ONE_NUMBER.fullmatch, cells)):
                raise FileError(
                    f"line {number}: {show(line)} has {len(cells)} cells, "
                    f"but --columns has {len(names)} names"
                )
        above.append((number, line))
    return TextHeader(1, len(data), ",", [""] * len(names), len(above), False)


def _check_are_no_rows(
    above: list[tuple[int, str]], delimiter: str, width: int, numbers: list[int]
) -> None:
    """A damaged first row must not pass for a title."""
    for number, line in above:
        cells = split(" ".join(line.split()) if delimiter == " " else line, delimiter)
        own = [cells[n] for n in numbers] if len(cells) >= width else []
        is_sentence = delimiter == " " and (len(cells) > width or any(map(_WORD.fullmatch, own)))
        is_comment = line.lstrip().startswith("#") and not SPREADSHEET_ERROR.fullmatch(
            cells[0] if cells else ""
        )
        if any(map(_ONE_NUMBER.fullmatch, own)) and not (
            is_sentence or is_comment or is_header(cells)
        ):
            raise FileError(f"line {number}: {show(line)} is a row, but not all of it is numbers")


def _splits(line: str) -> dict[str, list[str]]:
    """By each delimiter that parts it; a semicolon or tab leaves commas for decimals."""
    found = {}
    for delimiter in (";", "\t", "|", ",", " "):
        cells = split(" ".join(line.split()) if delimiter == " " else line, delimiter)
        cells = cells[:-1] if cells and not cells[-1].strip() else cells
        if len(cells) > 1:
            found[delimiter] = cells
    return found or {",": [line]}


def _must_be_number(name: str) -> bool:
    role = role_of(name)
    return (
        role[1] not in ("group", "variable", "bits") if role else len(name) > 1 and name != "skip"
    )


def _are_a_row(cells: list[str]) -> bool:
    """`a.0` is an index and `true` a flag, but a header such as `ch0,ch1` is no row."""
    plain = any(_ONE_NUMBER.fullmatch(cell) or cell.strip().isalpha() for cell in cells)
    return plain and all(map(_WITH_NUMBER.fullmatch, cells)) and not is_header(cells)


@frozen
class _Candidate:
    is_plain: bool
    line: int
    stop: int
    delimiter: str
    headings: list[str]  # After any renaming.
    as_written: list[str]

    @property
    def is_full(self) -> bool:
        return {"tick", "index"} <= {role[1] for role in map(role_of, self.headings) if role}

    def delimiter_of(self, row: str) -> str | None:
        """That with which a line has numbers where its tick and index should be, if any.

        It may not be the header's: numpy.savetxt writes any header above any rows.
        """
        roles = [role and role[1] for role in map(role_of, self.headings)]
        for delimiter in (self.delimiter, *DELIMITERS):
            cells = split(row.strip(" "), delimiter)
            pairs = list(zip(roles, cells, strict=False))
            ticks = [cell for role, cell in pairs if role == "tick" or "tick" not in roles]
            others = [c for role, c in pairs if role == "index" or "index" not in roles]
            whole = delimiter == self.delimiter or len(cells) == len(roles)
            has_tick = any(map(_NUMBER.fullmatch, ticks)) or (
                "tick" not in roles and _are_a_row(cells)
            )
            if whole and has_tick and len(cells) > 1 and any(map(_WITH_NUMBER.fullmatch, others)):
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


def _lines(data: bytes) -> Iterator[tuple[int, int, int, str]]:
    """The first lines that are not blank: the number, the start, the next start, and the text."""
    matches = islice(_LINE.finditer(data, 0, _MOST_TITLE_BYTES), _MOST_TITLE_LINES)
    for number, match in enumerate(matches, 1):
        if match[1].strip(b' \t,;|"'):
            try:
                yield number, *match.span(), match[1].decode()
            except UnicodeDecodeError:
                # Only a micro sign matters here, and Western code pages agree on it.
                yield number, *match.span(), match[1].decode("latin-1")


def _headings(line: str, delimiter: str) -> list[str]:
    if line.lstrip().startswith("#") and not line.lstrip().startswith(tuple(f"#{d}" for d in ",;")):
        line = line.lstrip().lstrip("#")
    if delimiter == " ":
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
    return split(line, delimiter)


def _no_header(lines: list[tuple[int, str]], example: str) -> FileError:
    wanted = f"a header such as {example}"
    if not lines:
        return FileError(f"it is empty, and needs at least {wanted}")
    for number, line in lines:
        for cells in (_headings(line, delimiter) for delimiter in DELIMITERS[:-1]):
            named = {role[1] for role in map(role_of, cells) if role}
            if named and len(cells) > 1:
                missing = "index" if "tick" in named else "tick"
                others = {words(cell): cell for cell in cells if not role_of(cell)}
                if near := difflib.get_close_matches(missing, others, 1):
                    return FileError(f"line {number}: {misspelt(others[near[0]], missing)}")
                return FileError(
                    f"line {number}: the header {show(line)} has no column {missing!r}; {_HELP}"
                )
    number, line = next((each for each in lines if _NUMBER.match(each[1])), lines[0])
    return FileError(f"line {number}: expected {wanted}, not {show(line)}; {_HELP}")
