"""What each column of a table means, by its heading or by `--columns`."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from attrs import define, field

from emu.core.durations import SECONDS_IN
from emu.core.errors import FileError, show, suggest
from emu.formats.logs.reading import Reading

ROLES = ("tick", "group", "variable", "index", "value")
# For `--columns`: all further columns are one neuron each, or else one tick each.
CHANNELS, TICKS = "channels", "ticks"

_DROPPED = ("", "-", "_", "skip", "drop")
# Each role's other names, the likeliest first. One counts only where no column has a likelier one.
_OTHER_NAMES = [
    (1, "tick", r"ticks|(time ?)?steps?|(t|time) (in )?(ticks?|steps?)|tick (id|no|number)"),
    (4, "tick", r"(clock )?cycles?"),
    (1, "group", r"core|layer|population"),
    (2, "group", r"pop|(core|layer|group|population) ?(id|name)"),
    (1, "index", r"(neuron|channel)( ?(id|index))?"),
    (2, "index", r"(neuron|channel|node|unit|cell)s?( ?(ids?|idx|index))?|senders?|gids?|indices"),
    (3, "index", r"(aer |spike )?addr(ess)?|idx|nid|ids?|ch|i|n"),
    (1, "fired", r"(is |has |did )?(fire[ds]?|spiked)|flag|(spike|spk) flag"),
    (1, "fired", r"((o|out|output|spike|spk|aer|event) )*(valid|vld|ready|rdy)( (o|out))?"),
    (1, "fired", r"(dut|uut|tb|post) (spike|spk)( (o|out))?"),
    (1, "fired", r"((is|has|did|o|out|output) )?(spikes?|spk|spiking)( ?(o|out|output))?"),
    (1, "value", r"values|val|charge|weight|amplitude|count|payload|magnitude"),
    (1, "value", r"(spike|event) (count|value)|(n|num) ?spikes"),
    (1, "bits", r"bits|hex"),
    (1, "x", r"x"),
    (1, "y", r"y"),
    (1, "p", r"p|pol|polarity|on"),
]
_PATTERNS = [(rank, role, re.compile(pattern)) for rank, role, pattern in _OTHER_NAMES]
_TIME = re.compile(
    r"(?:t|ts|(?:spike ?)?times?(?: ?stamps?)?|(?=[a-z]*seconds)) ?(?:in )?"
    f"({'|'.join(SECONDS_IN)})?"
)
_CHANNEL = re.compile(r"(.*?)[ _.:#]?\[?([0-9]{1,9})\]?")
_ANY_CHANNEL = re.compile(r"|ch|channel|column|n|neuron|s|spikes?|spk|out|output|in|input|line")
# The flags of what goes into a device, which say nothing of its own spikes.
_INPUT_FLAG = re.compile(
    r"(i|in|input|pre) ?(spikes?|spk|valid|vld)|(spikes?|spk|valid|vld) ?(i|in|input)"
)
_OUTPUT_WORD = re.compile(r"(^| )(o|out|output|post)( |$)|out$")
_MISSPELLING_LIKENESS = 0.75


class Channel(NamedTuple):
    """A column with the spikes of one neuron, or with one of its variables."""

    place: int
    group: str | None
    number: int
    variable: str | None = None


@define(eq=False)
class Plan:
    """The places of the columns. With no place for the tick, each row is one tick."""

    headings: list[str]  # As the file has them.
    names: list[str]  # As they are understood, after `--columns`.
    places: dict[str, int] = field(factory=dict)
    flags: list[int] = field(factory=list)
    channels: list[Channel] = field(factory=list)
    state: dict[str, int] = field(factory=dict)
    unread: list[int] = field(factory=list)
    dropped: list[int] = field(factory=list)
    is_transposed: bool = False

    @property
    def numbers(self) -> list[int]:
        """The columns that must hold a number or a flag in every row."""
        texts = ("group", "variable", "bits")[: 2 + ("tick" in self.places)]
        named = (place for role, place in self.places.items() if role not in texts)
        return sorted(
            {*named, *self.flags, *self.state.values(), *(c.place for c in self.channels)}
        )

    @property
    def used(self) -> list[int]:
        return sorted({*self.numbers, *self.places.values()})

    def has_times(self) -> bool:
        return "tick" in self.places and bool(_TIME.fullmatch(words(self.name("tick"))))

    def stated_unit(self) -> Fraction | None:
        time = _TIME.fullmatch(words(self.name("tick")))
        return SECONDS_IN[time[1]] if time and time[1] else None

    def name(self, role: str) -> str:
        return self.names[self.places[role]]


def words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", heading).lower()))


@lru_cache(maxsize=1024)
def role_of(heading: str) -> tuple[int, str] | None:
    """How far down the order of preference a heading is, and what it stands for."""
    plain = words(heading)
    if plain in ROLES:
        return 0, plain
    for rank, role, pattern in _PATTERNS:
        if pattern.fullmatch(plain):
            return rank, role
    time = _TIME.fullmatch(plain)
    return (2 if time[1] else 3, "tick") if time else None


def is_header(cells: Sequence[str], variables: Sequence[str] = ()) -> bool:
    """Whether these name a tick and something that happens in it, or else only channels."""
    roles = {role[1] for role in map(role_of, cells) if role}
    channels = [each for cell in cells if (each := _CHANNEL.fullmatch(cell.strip()))]
    named = [each for each in channels if re.fullmatch(r"[^\W\d][\w.]*", each[1])]
    channels = [each for each in channels if not each[1] or each[1][0].isalpha()]
    if "tick" not in roles:
        counted = [cell.strip() for cell in cells] == ["", *map(str, range(len(cells) - 1))]
        return len(cells) > 1 and (counted or len(named) == len(cells))
    if roles & {"index", "x", "bits"}:
        return True
    # A title may have such words too, but then among others.
    known = len(channels) + sum(
        bool(role_of(cell) or not cell.strip() or words(cell) in variables) for cell in cells
    )
    listed = "fired" in roles or bool(channels) or any(words(cell) in variables for cell in cells)
    return listed and 2 * known > len(cells)


def given_names(reading: Reading) -> list[str] | None:
    """The names that `--columns` gives by place, if it is such a list."""
    given = _entries(reading.file.settings.get("columns") if reading.file else None)
    return given if given and not any("=" in entry for entry in given) else None


def given_renames(reading: Reading) -> dict[str, str]:
    """The pairs of `--columns`, by the words of the old heading."""
    given = _entries(reading.file.settings.get("columns") if reading.file else None)
    return {words(old): new for old, sign, new in (e.rpartition("=") for e in given) if sign}


def plan_of(headings: Sequence[str], reading: Reading) -> Plan:
    headings = [heading.strip() for heading in headings]
    plan = Plan(headings, _renamed(headings, reading))
    plan.is_transposed = (given_names(reading) or [])[-1:] == [TICKS] and _is_raster(reading)
    asked = [n for n, name in enumerate(plan.names) if given_names(reading) or name != headings[n]]
    plan.dropped = [place for place in asked if plan.names[place] in _DROPPED]
    left = {n: name for n, name in enumerate(plan.names) if n not in plan.dropped}
    variables = {words(name): name for name in reading.terms.variables}
    if not any(role_of(name) == (0, "variable") for name in left.values()):
        _take_state(plan, left, variables)
    _take_roles(plan, left)
    if reading.terms.is_input:
        _take_input_flags(plan, left)
    _take_channels(plan, left, reading, variables)
    for place in (place for place in asked if place in left and not role_of(left[place])):
        if reading.terms.lists_variables:
            known = [*ROLES, "fired", "time_ms", *variables.values()]
            raise FileError(
                f"--columns: {show(left[place])} is no kind of column and no variable; "
                f"{suggest(left[place], known)}"
            )
        plan.state[left.pop(place)] = place
    _check(plan, left, variables if reading.terms.lists_variables else {}, bool(asked))
    plan.unread = list(left)
    return plan


def misspelt(heading: str, name: str) -> str:
    return f"the header has {show(heading)} but no column {name!r}; correct it, or rename it"


def _entries(given: object) -> list[str]:
    if isinstance(given, Mapping):
        return [f"{old}={new or ''}" for old, new in given.items()]
    entries = given.split(",") if isinstance(given, str) else given or []
    if not isinstance(entries, list | tuple):
        raise FileError(f"columns must be a text such as 'index,tick', not {show(given)}")
    return ["" if entry is None else str(entry).strip() for entry in entries]


def _is_raster(reading: Reading) -> bool:
    """`ticks` is also a name of the tick column, where another column has the index."""
    return all(name in _DROPPED for name in (given_names(reading) or [])[:-1])


def has_rest(names: list[str], reading: Reading) -> bool:
    """Whether the last of the given names stands for all further columns."""
    return names[-1] == CHANNELS or (names[-1] == TICKS and _is_raster(reading))


def _renamed(headings: list[str], reading: Reading) -> list[str]:
    if names := given_names(reading):
        reading.setting("columns")
        if has_rest(names, reading) and len(names) <= len(headings):
            return names[:-1] + [f"ch{n}" for n in range(len(headings) + 1 - len(names))]
        if len(names) > len(headings) or any(headings[len(names) :]):
            raise FileError(
                f"--columns has {len(names)} names, but there are {len(headings)} columns"
            )
        return names + [""] * (len(headings) - len(names))
    names = list(headings)
    for entry in _entries(reading.file.settings.get("columns") if reading.file else None):
        old, sign, new = (part.strip() for part in entry.rpartition("="))
        if not sign:
            raise FileError(f"--columns takes a list of names, or OLD=NEW pairs, not both: {entry}")
        places = [n for n, heading in enumerate(headings) if heading == old]
        places = places or [n for n, heading in enumerate(headings) if words(heading) == words(old)]
        if not places and reading.file and not reading.file.shares_settings:
            raise FileError(f"--columns: there is no column {show(old)}; {suggest(old, headings)}")
        for place in places:
            reading.setting("columns")
            names[place] = new or "-"
    return names


def _take_state(plan: Plan, left: dict[int, str], variables: dict[str, str]) -> None:
    for place, name in list(left.items()):
        role = role_of(name)
        # A weight is a connection's variable, so beside a neuron it is a spike's value.
        if words(name) in variables and words(name) != "weight" and not (role and role[0] == 0):
            variable = name if name in variables.values() else variables[words(name)]
            if variable in plan.state:
                raise _rivals(plan, [plan.state[variable], place], f"variable {show(variable)}")
            plan.state[variable] = place
            del left[place]


def _take_roles(plan: Plan, left: dict[int, str]) -> None:
    roles = {place: role for place, name in left.items() if (role := role_of(name))}
    for name in (*ROLES, "bits", "x", "y", "p"):
        is_spare = name in ("bits", "x") and "index" in plan.places
        if is_spare or (name in ("y", "p") and "x" not in plan.places):
            continue
        best = min((role for role in roles.values() if role[1] == name), default=None)
        if name == "index" and best and best[0] > 2 and (1, "x") in roles.values():
            continue
        # A data frame's row numbers are called index too.
        rivals = (best, (1, name)) if name == "index" and best == (0, name) else (best,)
        matching = [place for place, role in roles.items() if role in rivals]
        if name == "index" and best == (0, name) and roles.get(0) != best:
            matching = [n for n in matching if not words(left[n]).startswith("channel")]
        elif name == "index" and best == (0, name):
            matching += [place for place, role in roles.items() if role == (2, name)]
        if len(matching) > 1:
            raise _rivals(plan, matching, name)
        if matching:
            plan.places[name] = matching[0]
            del left[matching[0]]
    if "variable" not in plan.places:
        plan.flags = [place for place, role in roles.items() if role[1] == "fired"]
        for place in plan.flags:
            del left[place]


def _take_input_flags(plan: Plan, left: dict[int, str]) -> None:
    """A test bench may log what goes in beside what comes out."""
    if own := [place for place, name in left.items() if _INPUT_FLAG.fullmatch(words(name))]:
        others = [place for place in plan.flags if _OUTPUT_WORD.search(words(plan.names[place]))]
        plan.flags = [place for place in plan.flags if place not in others] + own
        left |= {place: plan.names[place] for place in others}
        for place in own:
            del left[place]


def _take_channels(
    plan: Plan, left: dict[int, str], reading: Reading, variables: dict[str, str]
) -> None:
    if plan.places.keys() & {"index", "x", "bits", "variable"}:
        return
    groups, found = reading.terms.groups, []
    for place, name in left.items():
        if not (match := _CHANNEL.fullmatch(name)):
            continue
        stem, index = match[1], int(match[2])
        owner, _, last = stem.rpartition(".")
        if name in groups and groups.size(name) == 1:
            found.append(Channel(place, name, 0))
        elif stem not in groups and words(last) in variables:
            found.append(Channel(place, owner or None, index, variables[words(last)]))
        elif stem not in groups and _ANY_CHANNEL.fullmatch(words(stem)):
            found.append(Channel(place, None, index))
        else:
            found.append(Channel(place, stem, index))
    # One stem for all, as in led0 and led1, is the board's own word for a neuron.
    stems = {each.group for each in found if not each.variable}
    if len(stems) == 1 and not stems & {*groups.names} and reading.terms.only_group:
        is_name = any(left[each.place].endswith("]") for each in found) and not reading.terms.closed
        found = found if is_name else [c if c.variable else c._replace(group=None) for c in found]
    plan.channels = found
    places: dict[tuple[object, ...], int] = {}
    for each in found:
        key = each.group or reading.terms.only_group, each.number, each.variable
        if (rival := places.setdefault(key, each.place)) != each.place:
            raise _rivals(plan, [rival, each.place], f"column of neuron {each.number}")
        del left[each.place]
    if found and "tick" not in plan.places and left.get(0) == "":  # A data frame's row labels.
        plan.places["tick"], plan.names[0] = 0, "tick"
        del left[0]


def _check(plan: Plan, left: dict[int, str], variables: dict[str, str], is_asked: bool) -> None:
    others = {words(name): name for name in left.values() if not role_of(name)}
    by_place = bool(plan.channels or ((plan.flags or plan.state) and "index" not in plan.places))
    is_raster = plan.channels or (is_asked and (by_place or "bits" in plan.places))
    needs = {"tick": not is_raster, "group": False}
    needs |= {
        "index": not by_place and not plan.places.keys() & {"x", "bits"},
        "value": "variable" in plan.places,
    }
    for name, is_needed in needs.items():
        if name not in plan.places:
            if near := difflib.get_close_matches(name, others, 1, _MISSPELLING_LIKENESS):
                raise FileError(misspelt(others[near[0]], name))
            if is_needed:
                raise FileError(f"the header has no column {name!r}")
    for plain, heading in others.items():
        near = difflib.get_close_matches(plain, variables, 1, 0.85)
        if near and variables[near[0]] not in plan.state and "variable" not in plan.places:
            raise FileError(
                f"there is no variable {show(heading)}; did you mean {variables[near[0]]!r}? "
                f"--columns {shlex.quote(f'{heading}={variables[near[0]]}')} compares it, "
                f"and {shlex.quote(f'{heading}=')} drops it"
            )
    # A column of the neuron's number that went unrecognised would make all rows those of neuron 0.
    near = difflib.get_close_matches("neuron", others, 1, _MISSPELLING_LIKENESS)
    if by_place and not plan.channels and near:
        raise FileError(misspelt(others[near[0]], "neuron"))


def _rivals(plan: Plan, places: list[int], what: str) -> FileError:
    both = " and ".join(f"{show(plan.names[n])} (column {n + 1})" for n in places[:2])
    return FileError(f"both {both} could be the {what}; rename one")
