"""Compiles one rule of a model to machine code, through LLVM and without numba.

That takes hundredths of a second, so a network gets code for its own ranges and constants, and a
diagnosis can try hundreds of edited rules. Every function has the form

    int64 rule(int64 *table, int64 first, int64 stop, int64 time, int64 a, int64 b, int64 c)

and runs the neurons first..stop - 1. `table` has two entries for each column: its address, and a
mask for the index, which lets all neurons share one short column. `event` takes its port, weight
and value as a, b and c. `tick` reads a ring from the element a on. With `single`, a function runs
only the neuron `first`, and returns its spike.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from emu.kernels.machine_code import Function
from emu.rules import draws
from emu.rules.cells import CARRIED_RANGE, CAUSE_BITS, checked
from emu.rules.intervals import within
from emu.rules.lanes import Lanes, Writer, width, working_width
from emu.rules.model import EVENT_NAMES, Model
from emu.rules.proof import Graph, Walker
from emu.rules.syntax import INT64, Range

_SCALARS = {"time": "%time", **dict(zip(EVENT_NAMES, ("%a", "%b", "%c"), strict=True))}
_VECTOR_BITS = 1024
_EVENTS_RANGE = 0, 1 << 40


class Column(NamedTuple):
    """Where a name's values lie. `range` bounds them, and may be narrower than the model's."""

    slot: int
    bits: int
    range: Range = INT64
    may_be_shared: bool = False
    in_ring: bool = False  # It is cleared as it is read.
    is_marked: bool = False  # A port that holds twice its sum, plus 1 if anything arrived.


def compile_rule(
    model: Model,
    kind: str,
    columns: Mapping[str, Column],
    ranges: Mapping[str, Range],
    *,
    single: bool,
) -> Function:
    """`ranges` bound what has no column: an event's arguments, and constants.

    Beside the model's names, `columns` has the fixed rows of `cells`, and "#flag" for its
    FIRST_FAULT. Unless `single`, it has "#fired" for a bit a neuron, and may have "#values".
    """
    return _compiled(model, kind, tuple(columns.items()), tuple(ranges.items()), single)


@lru_cache(maxsize=512)
def _compiled(
    model: Model,
    kind: str,
    columns: tuple[tuple[str, Column], ...],
    ranges: tuple[tuple[str, Range], ...],
    single: bool,
) -> Function:
    return Function.of(_Rule(model, kind, dict(columns), dict(ranges), single).module())


class _Rule:
    def __init__(
        self,
        model: Model,
        kind: str,
        columns: dict[str, Column],
        ranges: dict[str, Range],
        single: bool,
    ) -> None:
        self._model, self._kind, self._columns, self._single = model, kind, columns, single
        self._graph = graph = Graph()
        self._stores: dict[str, int] = {}
        self._checks: list[
            tuple[int, int, int]
        ] = []  # The cause, the value, and whether it is out.
        before = self._first_values(ranges)
        rule = model.rules[kind]
        self._finish(before, Walker(graph, rule, strict=False).block(rule.body, before))
        needed = {self._spike, *self._stores.values(), *(p for _, *ps in self._checks for p in ps)}
        for place in reversed(range(len(graph.values))):
            if place in needed:
                needed.update(graph.values[place].operands)
        self._needed = sorted(needed)
        widest = max(working_width(graph, graph.values[place]) for place in needed)
        self._out = Writer(1 if single else _VECTOR_BITS // widest)
        self._head: list[str] = []
        self._entries: dict[int, str] = {}

    def _first_values(self, ranges: dict[str, Range]) -> dict[str, int]:
        graph, columns, model = self._graph, self._columns, self._model
        names = dict.fromkeys(model.zeroed(self._kind), graph.number(0))
        for name, declared in model.ranges(self._kind).items():
            names[name] = graph.read(name, columns[name].range if name in columns else declared)
            if name in ranges and name not in columns:
                names[name] = graph.read(name, ranges[name])
        if self._kind == "tick" and columns[model.ports[0]].is_marked:
            any_arrival = graph.number(0)
            for port in model.ports:
                any_arrival = graph.apply("max", any_arrival, graph.truth(names[port]))
                names[port] = graph.apply(">>", names[port], graph.number(1))
            if "arrivals" not in columns:
                names["arrivals"] = any_arrival
        return names

    def _finish(self, before: dict[str, int], after: dict[str, int]) -> None:
        """Add what follows the text: the sum of the spikes, and the checks of the ranges."""
        graph, model, last = self._graph, self._model, self._kind == "tick"
        if model.spikes_early:
            carried = graph.read("#carried", CARRIED_RANGE)
            total = graph.apply("+", carried, graph.clamp(after["spike"], CARRIED_RANGE))
            self._stores["#carried"] = (
                graph.number(0) if last else graph.clamp(total, CARRIED_RANGE)
            )
            after["spike"] = total if last else after["spike"]
        for cause, (name, ends) in enumerate(checked(model).items()):
            if not (after[name] != before[name] if name in model.state else last):
                continue
            value = after[name]
            after[name] = graph.clamp(value, ends)
            if not within(graph.range(value), ends):
                self._checks.append((cause, value, graph.apply("!=", value, after[name])))
            if name != "spike":
                self._stores[name] = after[name]
        if model.draws and "event" in model.rules and self._kind != "before":
            more = graph.apply("+", graph.read("#events", _EVENTS_RANGE), graph.number(1))
            self._stores["#events"] = graph.number(0) if last else more
        self._spike = after["spike"]
        if last and "#values" in self._columns:
            self._stores["#values"] = self._spike
        if last:
            rings = (name for name, column in self._columns.items() if column.in_ring)
            self._stores |= dict.fromkeys(rings, graph.number(0))

    def module(self) -> str:
        out, graph, lanes = self._out, self._graph, dict[int, Lanes]()
        for place in self._needed:
            value = graph.values[place]
            if value.operator == "number":
                lanes[place] = Lanes(value.range[0], 64)
                continue
            if value.operator == "read":
                result = self._read(str(value.label))
            else:
                result = out.operation(graph, value, [lanes[p] for p in value.operands], self._word)
            bits = min(result.bits, width(value.range))
            lanes[place] = Lanes(out.text(result, bits), bits)
        for name, place in self._stores.items():
            self._store(name, lanes[place])
        if self._kind == "tick" and not self._single:
            self._store_fired(lanes[self._spike])
        if self._checks:
            self._note_faults(lanes)
        out.lines += ["br label %end", "end:"]
        if self._single:
            spike = out.text(lanes[self._spike], 64)
            out.lines.append(f"ret i64 {out.emit(f'extractelement <1 x i64> {spike}, i64 0')}")
            index = "%i = add i64 %first, 0"
        else:
            out.lines += [f"%next = add i64 %i, {out.count}", "%more = icmp slt i64 %next, %stop"]
            out.lines += ["br i1 %more, label %loop, label %done", "done:", "ret i64 0"]
            index = "%i = phi i64 [%first, %entry], [%next, %end]"
        arguments = "ptr %table, i64 %first, i64 %stop, i64 %time, i64 %a, i64 %b, i64 %c"
        body = "\n".join(("entry:", *self._head, "br label %loop", "loop:", index, *out.lines))
        return f"define i64 @run({arguments}) nounwind {{\n{body}\n}}"

    def _entry(self, place: int, kind: str) -> str:
        """An entry of the table, loaded once before the loop."""
        if place not in self._entries:
            name = self._entries[place] = f"%entry{place}"
            self._head.append(f"{name}.at = getelementptr i64, ptr %table, i64 {place}")
            self._head.append(f"{name} = load {kind}, ptr {name}.at")
        return self._entries[place]

    def _address(self, name: str, index: str = "%i") -> str:
        column, out = self._columns[name], self._out
        if column.may_be_shared:
            index = out.emit(f"and i64 {index}, {self._entry(2 * column.slot + 1, 'i64')}")
        if column.in_ring:
            index = out.emit(f"add i64 {index}, %a")
        start = self._entry(2 * column.slot, "ptr")
        return out.emit(f"getelementptr i{column.bits}, ptr {start}, i64 {index}")

    def _read(self, name: str) -> Lanes:
        if name in _SCALARS:
            return self._out.splat(_SCALARS[name])
        bits = self._columns[name].bits
        load = f"load {self._out.type(bits)}, ptr {self._address(name)}, align 1"
        return Lanes(self._out.emit(load), bits)

    def _store(self, name: str, lanes: Lanes) -> None:
        out, bits = self._out, self._columns[name].bits
        value = f"{out.type(bits)} {out.text(lanes, bits)}"
        out.lines.append(f"store {value}, ptr {self._address(name)}, align 1")

    def _word(self, site: int) -> Lanes:
        out = self._out
        call = Lanes(draws.stream(self._kind, site), 64)
        if self._kind == "event":
            arrival = out.binary("shl", self._read("#events"), draws.STREAM_BITS, 64)
            call = out.binary("or", arrival, call, 64)
        now = out.mix(out.binary("xor", self._read("#key"), self._read("time"), 64))
        return out.mix(out.binary("xor", now, call, 64))

    def _store_fired(self, spike: Lanes) -> None:
        """Neurons past `stop` fill the last vector, so the caller masks their bits."""
        out = self._out
        bits = 64 if isinstance(spike.text, int) else spike.bits
        word = out.as_word(out.binary("icmp ne", spike, 0, bits))
        address = self._address("#fired", out.emit("lshr i64 %i, 3"))
        out.lines.append(f"store i{out.count} {word}, ptr {address}, align 1")

    def _note_faults(self, lanes: dict[int, Lanes]) -> None:
        out, any_out = self._out, Lanes(0, 1)
        for _, _, is_out in self._checks:
            any_out = out.binary("or", any_out, lanes[is_out], 1)
        some = out.emit(f"icmp ne i{out.count} {out.as_word(any_out)}, 0")
        out.lines += [f"br i1 {some}, label %fault, label %end", "fault:"]
        places = Lanes(f"<{', '.join(f'i64 {lane}' for lane in range(out.count))}>", 64)
        left = out.splat("1" if self._single else out.emit("sub i64 %stop, %i"))
        is_neuron = out.binary("icmp slt", places, left, 64)
        after = out.emit("add i64 %time, 1")
        stamp = out.binary("shl", out.splat(after), CAUSE_BITS, 64)
        codes, values = self._read("#fault"), self._read("#fault_value")
        for cause, value, is_out in self._checks:
            is_first = out.binary("and", out.binary("icmp eq", codes, 0, 64), is_neuron, 1)
            is_new = out.binary("and", is_first, lanes[is_out], 1)
            codes = out.select(is_new, out.binary("add", stamp, cause, 64), codes, 64)
            values = out.select(is_new, lanes[value], values, 64)
        self._store("#fault", codes)
        self._store("#fault_value", values)
        flag = self._entry(2 * self._columns["#flag"].slot, "ptr")
        earlier = out.emit(f"load i64, ptr {flag}")
        noted = out.as_word(out.binary("and", any_out, is_neuron, 1))
        ours = out.emit(
            f"select i1 {out.emit(f'icmp ne i{out.count} {noted}, 0')}, i64 {after}, i64 0"
        )
        first = out.emit(
            f"select i1 {out.emit(f'icmp ne i64 {earlier}, 0')}, i64 {earlier}, i64 {ours}"
        )
        out.lines.append(f"store i64 {first}, ptr {flag}")
