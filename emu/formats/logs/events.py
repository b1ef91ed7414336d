"""From a table's rows to spikes and state."""

import re
import shlex

import numpy as np

from emu.core.columns import Array
from emu.core.errors import at, show
from emu.core.words import counted, listed, span
from emu.formats.logs import bits, cells, pixels
from emu.formats.logs.found import Found, Owners
from emu.formats.logs.headings import Channel, role_of, words
from emu.formats.logs.table import Table
from emu.formats.logs.times import ticks_of
from emu.trace.diff.side import Side

_NEEDS_GROUP = "the header needs a column 'group'"
_NAMED_NEURON = re.compile(rb"\s*(.*[^0-9\s].*)(?:\.([0-9]{1,18})|\[([0-9]{1,18})\])\s*")
_NUMBERED_NEURON = re.compile(rb"\s*([0-9]+)\.([0-9]{1,18})()\s*")
_ROW_NUMBERS = re.compile(r"|unnamed 0|column 0|row|rows?|no|nr|number|id|n|i|event|spike|seq")
# Beside a neuron, these may also hold how often it fired.
_COUNTS = re.compile(r"(.* )?(spikes?|spk)( ?(o|out|output))?")
_FEWEST_ROW_NUMBERS, _FEWEST_DENSE_TICKS = 4, 3


def side_of(table: Table, found: Found | None = None) -> Side:
    """`found` may have rows of the same file already."""
    return _Events(table, found or Found(table.reading, table.where)).side()


class _Events:
    def __init__(self, table: Table, found: Found) -> None:
        self._table, self._found, self._plan = table, found, table.plan
        self._reading, self._terms = table.reading, table.reading.terms
        # What each column was taken for, where that is not its heading.
        self._uses = {place: role for role, place in self._plan.places.items()}
        self._uses |= dict.fromkeys(self._plan.dropped, "dropped")
        self._uses |= {place: f"state {name}" for name, place in self._plan.state.items()}
        self._reading.told.append("")
        self._columns_told = len(self._reading.told) - 1

    def side(self) -> Side:
        table, plan = self._table, self._plan
        if "variable" in plan.places and self._terms.is_input:
            raise table.error(
                None, "with its column 'variable', this is a file of state, not of spikes"
            )
        table.is_sensor = table.is_sensor or "x" in plan.places
        self._drop_row_numbers()
        self._tick, self._kept = ticks_of(table)
        if "variable" in plan.places:
            has_spikes = self._listed_state()
        elif self._has_words():
            has_spikes = self._words()
        else:
            has_spikes = self._channels() if plan.channels else self._listed()
        self._name_unread()
        self._reading.told[self._columns_told] = f"columns {self._columns()}"
        used = counted(len(table) - (0 if self._kept is None else int((~self._kept).sum())), "row")
        ticks = table.ticks
        if "tick" not in plan.places:
            ticks = len(plan.channels) if plan.is_transposed else len(table)
        return self._found.side(used, ticks=ticks, has_spikes=has_spikes, is_sensor=table.is_sensor)

    def _listed(self) -> bool:
        """A row for each spike; or with flags or state, for each neuron in each tick."""
        plan, tick = self._plan, self._tick
        fired, value = self._values()
        owners, index = self._neurons(fired if plan.flags and not plan.state else None)
        for name, place in plan.state.items():
            self._found.add_state(name, tick, owners, index, self._state(name, place))
        if fired is None and value is None and plan.state and self._is_only_state(owners, index):
            return False
        if self._kept is not None:
            fired = self._kept if fired is None else fired & self._kept
        given = (owners.codes, index, 1 if value is None else value)
        if fired is None or fired.all():
            self._found.add_spikes(tick, owners, *given[1:])
            return True
        rows = np.flatnonzero(fired)
        codes, index, value = (np.broadcast_to(each, len(tick))[rows] for each in given)
        self._found.add_spikes(tick[rows], Owners(owners.names, codes), index, value, rows)
        if self._kept is None:
            self._tell_span()
        return True

    def _values(self) -> tuple[Array | None, Array | None]:
        """Whether each row is a spike, and its value. None stands for all, and for 1."""
        table, plan, fired, value = self._table, self._plan, None, None
        for place in plan.flags:
            heading = plan.names[place]
            may_count = "value" not in plan.places and bool(_COUNTS.fullmatch(words(heading)))
            flags = cells.flags(
                table, place, show(heading.lower()), may_count=may_count and value is None
            )
            fired, self._uses[place] = (
                flags != 0 if fired is None else fired & (flags != 0),
                "fired",
            )
            if not np.isin(flags, (0, 1)).all():
                value, self._uses[place] = flags, "value"
                self._check_input(place, value, flags != 0)
        if "value" in plan.places:
            value = cells.flags(
                table, plan.places["value"], self._value_name(plan.places["value"]), may_count=True
            )
            self._check_input(plan.places["value"], value, True if fired is None else fired)
            # An input of 0 is an event on some chips, but a spike of 0 is none.
            if not self._terms.is_input and (silent := np.count_nonzero(value == 0)):
                if fired is None:
                    self._reading.warn(f"rows whose value is 0 ({silent:,}) count as no spike")
                elif (both := fired & (value == 0)).any():
                    raise table.error(
                        int(both.argmax()), "it is flagged as a spike, but its value is 0"
                    )
                fired = value != 0 if fired is None else fired
        return fired, value

    def _value_name(self, place: int) -> str:
        heading = self._plan.names[place]
        return "value" if words(heading) == "value" else f"{show(heading)}, the value,"

    def _check_input(self, place: int, value: Array, counts: Array | bool) -> None:
        if self._terms.network is None:
            return
        low, high = self._terms.network.interface.row_limits
        if (bad := np.flatnonzero(((value < low) | (value > high)) & counts)).size:
            problem = f"must be in {low}..{high}, not {value[bad[0]]}"
            raise self._table.error(bad[0], f"{self._value_name(place)} {problem}")

    def _has_words(self) -> bool:
        plan, groups, group = self._plan, self._terms.groups, self._terms.only_group
        is_alone = len(plan.flags) == 1 and not (plan.channels or plan.places.keys() - {"tick"})
        size = groups.size(group) if self._terms.closed and group and group in groups else 0
        if is_alone and bits.is_word_of(self._table, plan.flags[0], size):
            plan.places["bits"] = plan.flags.pop()
        return "bits" in plan.places

    def _words(self) -> bool:
        """A row has a bit for each neuron."""
        plan, place = self._plan, self._plan.places["bits"]
        self._whole_row_columns(None)
        self._uses[place] = "a bit for each neuron, with 0 on the right"
        rows, index = bits.set_bits(self._table, place, is_hex=words(plan.names[place]) == "hex")
        if (valid := self._valid()) is not None:
            rows, index = (each[valid[rows] != 0] for each in (rows, index))
        names, codes = self._owners()
        owners = Owners(names, np.broadcast_to(codes, len(self._tick))[rows])
        self._found.add_spikes(self._tick[rows], owners, index, source=rows)
        self._tell_span()
        return True

    def _whole_row_columns(self, only: Channel | None) -> None:
        """Where a row has a column or a bit for each neuron, state can only be of a lone one."""
        plan = self._plan
        plan.unread += [plan.places["value"]] if "value" in plan.places else []
        for name, place in plan.state.items():
            if only is None:
                using, dropping = (
                    shlex.quote(f"{plan.headings[place]}={new}") for new in (f"{name}_0", "")
                )
                how = f"--columns {using} takes it for neuron 0's, and " * bool(plan.channels)
                raise self._table.error(
                    None,
                    f"a row has several neurons, so it is not clear whose {show(name)} it has; "
                    f"{how}--columns {dropping} drops it",
                )
            plan.channels.append(only._replace(place=place, variable=name))

    def _valid(self) -> Array | None:
        """Whether each row counts, where a row has many neurons."""
        valid = None
        for place in self._plan.flags:
            flags = cells.flags(self._table, place, show(self._plan.names[place]), may_count=False)
            valid, self._uses[place] = flags if valid is None else valid * flags, "fired"
        return valid

    def _channels(self) -> bool:
        """A column for each neuron."""
        table, plan, found = self._table, self._plan, self._found
        first, by_row = self._reading.first_index(), "group" in plan.places
        listed_owners = self._owners() if by_row else None
        if plan.flags and not any(each.variable is None for each in plan.channels):
            raise table.error(
                None, f"{show(plan.names[plan.flags[0]])} needs a neuron's number too"
            )
        neurons = {(each.group, each.number) for each in plan.channels}
        self._whole_row_columns(plan.channels[0] if len(neurons) == 1 else None)
        valid = self._valid()
        for place, group, number, variable in plan.channels:
            heading, index = show(table.heading(place) or f"column {place + 1}"), number - first
            with at(heading):
                owners = listed_owners or Owners(
                    [found.group(group, "a heading needs its group, as in a[0]")]
                )
            if variable:
                found.add_state(variable, self._tick, owners, index, self._state(variable, place))
                continue
            value = cells.flags(table, place, heading, may_count=True)
            value = value if valid is None else value * valid
            self._check_input(place, value, value != 0)
            rows = np.flatnonzero(value)
            if plan.is_transposed:
                found.add_spikes(np.full(len(rows), number), owners, rows, value[rows], rows)
                continue
            with at(heading):
                for name in owners.names:
                    found.observe(name, [index])
            codes = np.broadcast_to(owners.codes, len(table))[rows]
            found.add_spikes(
                self._tick[rows], Owners(owners.names, codes), index, value[rows], rows
            )
        self._tell_span()
        return any(each.variable is None for each in plan.channels)

    def _listed_state(self) -> bool:
        """A row for each value."""
        table, terms, places = self._table, self._terms, self._plan.places
        owners, index = self._neurons()
        named = cells.distinct(table.columns[places["variable"]])
        known = terms.like.variables if terms.like else ()
        variables = cells.names(table, named, "variable", known, closed=terms.lists_variables)
        for name in dict.fromkeys(variables):
            rows = np.flatnonzero(np.array([each == name for each in variables])[named[1]])
            codes, own = (np.broadcast_to(e, len(table))[rows] for e in (owners.codes, index))
            value = self._state(name, places["value"], rows)
            own_owners = Owners(owners.names, codes)
            self._found.add_state(name, self._tick[rows], own_owners, own, value, rows)
        return False

    def _state(self, variable: str, place: int, rows: Array | None = None) -> Array:
        table, like = self._table, self._terms.like
        name = "value" if rows is not None else show(table.heading(place))
        if not (like and variable in like.float_variables):
            if self._terms.exact and self._terms.closed:
                return cells.integers(table, place, name, rows=rows)
            values = cells.decimals(table, place, name, rows)[1]
            if ((values == np.floor(values)) & (np.abs(values) <= cells.HIGHEST)).all():
                return cells.integers(table, place, name, rows=rows)
        return cells.decimals(table, place, name, rows)[1]

    def _neurons(self, fired: Array | None = None) -> tuple[Owners, Array | int]:
        """With `fired`, the index of the other rows may be anything, as an idle bus's X is."""
        table, places = self._table, self._plan.places
        if "x" in places:
            group, lines = pixels.lines_of(table)
            return Owners([self._found.group(group, "choose its group with --group")]), lines
        if "index" not in places:
            self._reading.told.append("all rows are of neuron 0")
            return self._owners(), 0
        first = self._reading.first_index()
        cell = table.cell(places["index"], 0).encode() if len(table) else b""
        is_named = _NAMED_NEURON.fullmatch(cell) and not _is_number(cell)
        if "group" not in places and (is_named or self._has_numbered_groups(cell)):
            owners, index = self._named_neurons(places["index"])
        elif fired is not None and not fired.all():
            owners, index = self._owners(), np.zeros(len(table), np.int64)
            rows = np.flatnonzero(fired)
            index[rows] = cells.integers(table, places["index"], "index", rows=rows)
        else:
            owners, index = self._owners(), cells.integers(table, places["index"], "index")
        return owners, index - first if first else index

    def _has_numbered_groups(self, first: bytes) -> bool:
        """SANA-FE's groups may have numbers for names, so that a neuron looks like a fraction."""
        plan = self._plan
        if plan.names != ["neuron", "timestep"] or not _is_number(first):
            return False
        texts = cells.distinct(self._table.columns[plan.places["index"]])[0]
        parts = [cell.strip().decode(errors="replace").partition(".") for cell in texts]
        return any(group in self._terms.groups or index.strip("0") for group, _, index in parts)

    def _named_neurons(self, place: int) -> tuple[Owners, Array]:
        """`group.index`, as SANA-FE writes them, or `group[index]`."""
        texts, codes = cells.distinct(self._table.columns[place])
        matches = []
        for code, cell in enumerate(texts):
            if not (match := _NAMED_NEURON.fullmatch(cell) or _NUMBERED_NEURON.fullmatch(cell)):
                row = int(np.argmax(codes == code))
                shown = cells.quoted(self._table.cell(place, row))
                raise self._table.error(row, f"a neuron must be like a.0 or a[0], not {shown}")
            matches.append(match)
        self._uses[place] = "group and index"
        names, which = np.unique([match[1] for match in matches], return_inverse=True)
        index = np.array([int(match[2] or match[3]) for match in matches], np.int64)
        return self._named(names.tolist(), which[codes]), index[codes]

    def _owners(self) -> Owners:
        table, groups = self._table, self._terms.groups
        if (place := self._plan.places.get("group")) is not None:
            texts, codes = cells.distinct(table.columns[place])
            heading = words(self._plan.names[place])
            numbered = all(cell.strip().isdigit() for cell in texts)
            only = groups.names[0] if len(groups.names) == 1 else "0"
            # A board's own numbers of cores or layers, where there is one group, and no core.
            if not numbered or "group" in heading or re.fullmatch(r"(core)?[0-9]+", only):
                if numbered and heading.startswith("core"):
                    texts = [
                        c if c.strip().decode() in groups else b"core" + c.strip() for c in texts
                    ]
                return self._named(texts, codes)
            self._uses[place] = "not needed, since there is one group"
            if len({int(cell) for cell in texts}) > 1:
                own = self._plan.headings[place]
                self._reading.left_out.append(
                    f"the column {show(own)} has several numbers, but all rows count for the one "
                    f"group; --columns {shlex.quote(f'{own}=')} drops it"
                )
        if self._terms.only_group is None and not len(table):
            return Owners([])
        try:
            return Owners([self._found.group(None, _NEEDS_GROUP)])
        except self._terms.error as error:
            raise table.error(None, error) from None

    def _named(self, texts: list[bytes], codes: Array) -> Owners:
        terms, known = self._terms, self._terms.groups.names
        if terms.like and "variable" in self._plan.places:
            known += terms.like.connections
        # Where the user has chosen some groups, the log may have others of its own.
        closed = terms.closed and not terms.chosen
        return Owners(
            cells.names(self._table, (texts, codes), terms.kind, known, closed=closed), codes
        )

    def _is_only_state(self, owners: Owners, index: Array | int) -> bool:
        """With no flag, a row may be a sample of state, or else a spike with its state."""
        reading = self._reading
        is_asked = reading.file and reading.file.settings.get("select") in ("state", "spikes")
        if is_asked:
            is_state = reading.setting("select") == "state"
            reading.told.append(f"each row is {'only state' if is_state else 'a spike'}, as asked")
        elif is_state := self._is_every_tick(owners, index):
            reading.told.append("a row for each neuron and tick, so it lists only state")
        else:
            reading.hints.append(
                "Each row is read as a spike with its state; "
                "if the rows are only samples of state, give --select state"
            )
        return is_state

    def _is_every_tick(self, owners: Owners, index: Array | int) -> bool:
        """The log may stop inside its last tick."""
        tick = self._tick
        if not len(tick) or (ticks := int(np.ptp(tick)) + 1) < _FEWEST_DENSE_TICKS:
            return False
        neurons = np.broadcast_to(np.asarray(owners.codes, np.int64) << 32 | index, len(tick))
        count, before_last = len(np.unique(neurons)), np.count_nonzero(tick < tick.max())
        is_long = ticks > _FEWEST_DENSE_TICKS or len(tick) == ticks * count
        return bool(is_long and before_last == (ticks - 1) * count)

    def _drop_row_numbers(self) -> None:
        plan = self._plan
        for place in [*plan.unread, *plan.flags]:
            column, is_flag = self._table.columns[place], place in plan.flags
            if (
                not _ROW_NUMBERS.fullmatch(words(plan.names[place]))
                or getattr(column, "ndim", 1) != 1
            ):
                continue
            numbers = cells.plain_integers(column)
            if numbers is None or len(numbers) < (_FEWEST_ROW_NUMBERS if is_flag else 1):
                continue
            if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
                (plan.flags if is_flag else plan.unread).remove(place)
                self._uses[place] = "row numbers"

    def _name_unread(self) -> None:
        table, plan, terms = self._table, self._plan, self._terms
        for place in plan.unread:
            self._uses[place] = "not read"
            heading, role = plan.headings[place], role_of(plan.names[place])
            column = table.columns[place]
            if role and role[1] == "tick":  # The same moment, in another unit.
                self._uses[place] = "not needed"
            elif (is_flag := cells.holds_flags(column)) or cells.holds_numbers(column):
                use, effect = "value", "takes it for the spikes' values"
                if is_flag and not plan.flags:
                    use, effect = "fired", "takes only the rows in which it is set"
                elif variables := [name for name in terms.variables if name not in plan.state]:
                    use, effect = variables[0], "compares it with that variable"
                using, dropping = (shlex.quote(f"{heading}={new}") for new in (use, ""))
                self._reading.leave_out(
                    f"the column {show(heading)} holds numbers, and is not read; "
                    f"--columns {using} {effect}, and --columns {dropping} drops it"
                )

    def _tell_span(self) -> None:
        """A log with rows for silence shows which ticks it saw."""
        if len(self._tick) and "tick" in self._plan.places and not self._terms.is_input:
            first, last = self._found.rows_in = int(self._tick.min()), int(self._tick.max())
            ticks = span(first, last + 1)
            self._reading.told.append(f"rows for {ticks}, others count as silent")

    def _columns(self) -> str:
        plan, told = self._plan, []
        channels = {each.place for each in plan.channels}
        for place, name in enumerate(plan.names):
            heading, use = (
                plan.headings[place] or name.strip("-_") or f"column {place + 1}",
                self._uses.get(place),
            )
            if place not in channels and (use != "not read" or name):
                is_time = use == "tick" and plan.has_times()
                told.append(heading if use == words(heading) or is_time else f"{heading} ({use})")
        for variable in dict.fromkeys(each.variable for each in plan.channels):
            own = [self._table.heading(c.place) for c in plan.channels if c.variable == variable]
            meaning = f"state {variable}" if variable else "one a neuron"
            shown = listed(own) if len(own) < 3 else f"{own[0]} to {own[-1]}"
            told.append(f"{shown} ({'one a tick' if plan.is_transposed else meaning})")
        return ", ".join(told)


def _is_number(cell: bytes) -> bool:
    return bool(re.fullmatch(rb"[-+]?[0-9]*\.[0-9]+", cell))
