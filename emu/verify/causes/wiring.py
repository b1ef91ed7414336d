"""Faults outside a neuron's rule: in delays, weights, arrivals, inputs and resets."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from attrs import field, frozen

from emu.core.feed import Wires
from emu.rules.model import Model
from emu.rules.syntax import Name
from emu.verify.causes.edits import Guard, Subject, of_x
from emu.verify.causes.functions import expression
from emu.verify.causes.rewrites import rewrites
from emu.verify.causes.rows import Row
from emu.verify.causes.values import effective, widths

# What a `Fault` may list as its habits. A state variable's name there means that it survives.
KEEPS_FLIGHT, CLEARS_TO_ZERO, STARTS_AT_ZERO, IGNORES_WRITES = "#flight", "#0", "#start", "#writes"
COUNTS_EACH, REPORTS_LATE, IS_SILENT, IS_ALONE = "#each", "#late", "#silent", "#alone"

_MOST_NAMED = 24


class Synapse(NamedTuple):
    """`source` is a flat address among the senders, and `line` a place in the sender's group."""

    source: int
    line: int
    is_input: bool
    target: int
    latency: int
    delay: int
    weight: int
    port: int
    axon: int | None
    place: int
    wires: Wires


class Arrival(NamedTuple):
    """They sort into the order in which a neuron takes them."""

    port: int
    sent: int
    rank: int
    number: int
    weight: int
    value: int
    synapse: Synapse


@frozen(eq=False)
class Fault:
    """It acts on what reaches a neuron; with a guard, only on those neurons."""

    label: str
    detail: str
    cost: float
    # Gives a synapse's replacement, or None if it is lost.
    synapse: Callable[[Synapse], Synapse | None] | None = None
    weight: Callable[[int], int] | None = None
    value: Callable[[int], int] | None = None
    # From the values of an input line's rows in one tick, to the one that counts.
    rows: Callable[[Sequence[int]], int] | None = None
    arrivals: Callable[[list[Arrival]], list[Arrival]] | None = None
    # Other texts for a wire's `storing` and `scaling`.
    formulas: Mapping[str, str] = field(factory=dict)
    habits: frozenset[str] = frozenset()
    guard: Guard | None = None

    @property
    def words(self) -> str:
        return f"{self.label}: {self.detail}"


class Traffic(NamedTuple):
    """What happened on the way to a difference. A fault in anything else cannot explain it."""

    models: list[Model]
    synapses: list[Synapse]
    ticks: list[list[Arrival]]  # The arrivals at one neuron in one tick.
    has_repeats: bool
    has_resets: bool
    has_writes: bool


def faults(traffic: Traffic) -> Iterator[Fault]:
    arrivals = [each for tick in traffic.ticks for each in tick]
    synapses = traffic.synapses
    yield from _of_the_host(traffic)
    yield Fault("late output", "each spike is reported a tick late", 2.2, **_habits(REPORTS_LATE))
    yield Fault("no output", "no spike is ever reported", 1.55, **_habits(IS_SILENT))
    if synapses:
        yield from _of_delays(synapses)
        yield from _of_lost_ways(synapses, traffic.models)
        yield from _of_numbers(synapses, arrivals)
        yield from _of_formulas(synapses, traffic.models[0])
        yield from _of_meetings(traffic, synapses)


def _habits(*habits: str) -> dict[str, Any]:
    return {"habits": frozenset(habits)}


def _of_the_host(traffic: Traffic) -> Iterator[Fault]:
    state = list(dict.fromkeys(name for model in traffic.models for name in model.state))
    if traffic.has_resets:
        label = "a reset is incomplete"
        yield from (Fault(label, f"{name} survives it", 1.5, **_habits(name)) for name in state)
        yield Fault(label, "spikes in flight survive it", 1.5, **_habits(KEEPS_FLIGHT))
        if len(state) > 1:
            yield Fault(label, "all state survives it", 1.8, **_habits(*state))
        yield Fault(label, "it does nothing", 1.9, **_habits(KEEPS_FLIGHT, *state))
        detail = "it clears the state to 0, not to its first value"
        yield Fault("a reset is wrong", detail, 2.0, **_habits(CLEARS_TO_ZERO))
    detail = "state starts at 0, whatever the network says"
    yield Fault("first values are lost", detail, 2.2, **_habits(CLEARS_TO_ZERO, STARTS_AT_ZERO))
    if traffic.has_writes:
        yield Fault("writes are lost", "the host's writes do nothing", 2, **_habits(IGNORES_WRITES))
    if traffic.has_repeats:
        label, rows = "an input is overwritten", "of an input line's rows in one tick"
        yield Fault(label, f"only the last {rows} counts", 1.8, rows=lambda values: values[-1])
        yield Fault(label, f"only the first {rows} counts", 2.0, rows=lambda values: values[0])


def _retimed(chosen: Callable[[Synapse], bool], delay: Callable[[int], int]) -> dict[str, Any]:
    def retimed(synapse: Synapse) -> Synapse:
        if not chosen(synapse):
            return synapse
        # A neuron's spike cannot reach one that has run already in this tick.
        least = 0 if synapse.is_input else min(synapse.latency, 1)
        latency = synapse.latency - synapse.delay + delay(synapse.delay)
        return synapse._replace(latency=max(latency, least))

    return {"synapse": retimed}


def _lost(chosen: Callable[[Synapse], bool]) -> dict[str, Any]:
    return {"synapse": lambda synapse: None if chosen(synapse) else synapse}


def _of_delays(synapses: list[Synapse]) -> Iterator[Fault]:
    for whose, kinds in (
        ("", (True, False)),
        (" from a neuron", (False,)),
        (" from an input", (True,)),
    ):
        delays = sorted({each.delay for each in synapses if each.is_input in kinds})
        yield from _of_some_delays(whose, kinds, delays[-_MOST_NAMED:]) if delays else ()


def _of_some_delays(whose: str, kinds: tuple[bool, ...], delays: list[int]) -> Iterator[Fault]:
    def where(holds: Callable[[int], bool]) -> Callable[[Synapse], bool]:
        return lambda synapse: synapse.is_input in kinds and holds(synapse.delay)

    every, extra = where(lambda _: True), 0.1 * bool(whose)
    for by, way in ((1, "late"), (-1, "early")):
        label, moved = "a delay is one off", by.__add__
        yield Fault(
            label, f"each spike{whose} arrives a tick {way}", 1.6 + extra, **_retimed(every, moved)
        )
        detail = f"each spike{whose} with a delay above 0 arrives a tick {way}"
        yield Fault(label, detail, 2.0 + extra, **_retimed(where(bool), moved))
    detail = f"each spike{whose} arrives as early as it can"
    yield Fault("delays are lost", detail, 2.4 + extra, **_retimed(every, lambda _: 0))
    for bits in range(1, delays[-1].bit_length()):
        size, detail = 1 << bits, f"a delay{whose} keeps only its lowest {bits} bits"
        yield Fault("a delay wraps", detail, 2.2 + extra, **_retimed(every, size.__rmod__))
    for most in {*(delay - 1 for delay in delays), *(2**n - 1 for n in range(1, 8))}:
        if 0 < most < delays[-1]:
            held = _retimed(where(most.__lt__), lambda _, most=most: most)  # type: ignore[misc]
            yield Fault("a delay is cut", f"a delay{whose} is at most {most}", 2.7 + extra, **held)
    for delay in delays:
        own, named = where(delay.__eq__), f"a delay of {delay}{whose}"
        yield Fault(
            "spikes are lost", f"those with {named} never arrive", 2.6 + extra, **_lost(own)
        )
        for other in {0, delay - 1, delay + 1} - {delay, -1}:
            acts = f"acts as {other}" if other else "acts as the shortest"
            wrong = _retimed(own, lambda _, other=other: other)  # type: ignore[misc]
            yield Fault("one delay is wrong", f"{named} {acts}", 2.7 + extra, **wrong)


def _of_lost_ways(synapses: list[Synapse], models: list[Model]) -> Iterator[Fault]:
    label = "spikes are lost"
    yield Fault(label, "no input arrives", 2.3, **_lost(lambda s: s.is_input))
    yield Fault(label, "no neuron's spike arrives", 2.3, **_lost(lambda s: not s.is_input))
    yield Fault(label, "no neuron reaches itself", 2.6, **_lost(lambda s: s.source == s.target))
    ways: dict[str, Callable[[Synapse], int | None]] = {
        "on axon": lambda s: s.axon,
        "from input line": lambda s: s.line if s.is_input else None,
        "from neuron": lambda s: None if s.is_input else s.line,
    }
    for way, number in ways.items():
        found = sorted({n for each in synapses if (n := number(each)) is not None})
        for own in found[-_MOST_NAMED:]:
            lost = _lost(lambda s, number=number, own=own: number(s) == own)  # type: ignore[misc]
            yield Fault(label, f"nothing {way} {own} arrives", 3.1, **lost)
        for first in (1 << bits for bits in range(found[-1].bit_length() if found else 0)):
            lost = _lost(lambda s, number=number, first=first: (number(s) or 0) >= first)  # type: ignore[misc]
            yield Fault(label, f"nothing {way} {first} or above arrives", 3.2, **lost)
    for model in models:
        yield from _of_ports(model, {each.port for each in synapses})
    for each in synapses[:_MOST_NAMED]:
        if each.axon is None:
            key = each.wires.owner, each.place
            lost = _lost(lambda s, key=key: (s.wires.owner, s.place) == key)  # type: ignore[misc]
            yield Fault(label, "the synapse {}[{}] brings nothing".format(*key), 3.8, **lost)


def _of_ports(model: Model, used: set[int]) -> Iterator[Fault]:
    ports, guard = model.ports, Guard(model.name)
    for port in sorted(used & {*range(len(ports))}) if len(ports) > 1 else ():
        lost = _lost(lambda s, port=port: s.port == port)  # type: ignore[misc]
        yield Fault(
            "spikes are lost", f"nothing arrives at {ports[port]}", 2.6, **lost, guard=guard
        )
        for other in (n for n in range(len(ports)) if n != port):

            def moved(synapse: Synapse, port: int = port, other: int = other) -> Synapse:
                return synapse._replace(port=other) if synapse.port == port else synapse

            detail = f"what is sent to {ports[port]} arrives at {ports[other]}"
            yield Fault("the wrong port", detail, 2.7, synapse=moved, guard=guard)


def _of_numbers(synapses: list[Synapse], arrivals: list[Arrival]) -> Iterator[Fault]:
    others = [
        ("the sign is lost", 2.5, "abs({x})"),
        ("negative ones are lost", 2.5, "max({x}, 0)"),
        ("the other sign", 2.9, "-{x}"),
        ("only the sign is kept", 2.6, "sign({x})"),
        ("one too many", 2.9, "{x} + 1"),
        ("one too few", 2.9, "{x} - 1"),
        ("each counts as 1", 2.6, "1"),
    ]
    for bits in range(1, 5):
        others += [
            (f"rounded down to multiples of {1 << bits}", 2.3, f"{{x}} >> {bits} << {bits}"),
            (
                f"cut to multiples of {1 << bits}",
                2.5,
                f"shift_toward_zero({{x}}, {bits}) << {bits}",
            ),
        ]
    weights = {each.weight for each in synapses} | {each.weight for each in arrivals}
    values = {each.value for each in arrivals}
    for name, seen in (("weight", weights), ("value", values)):
        for label, cost, form in effective([*widths(seen), *others], seen) if seen - {1} else ():
            act = {name: expression(of_x(form), ("x",))}
            detail = f"{label}, as in `{form.format(x=name)}`"
            title = (
                "weights are changed" if name == "weight" else "the values of spikes are changed"
            )
            yield Fault(title, detail, cost + 0.1, **act)  # type: ignore[arg-type]


def _of_formulas(synapses: list[Synapse], model: Model) -> Iterator[Fault]:
    """A chip may state how it stores and scales a weight. That text is edited as a rule is."""
    stated = {(n, getattr(each.wires, n)) for each in synapses for n in ("storing", "scaling")}
    for name, text in sorted(stated):
        row = Row(0, "if", text)
        sites: dict[Any, set[int]] = {
            (0, node): set[int]() for node in row.nodes if not isinstance(node, Name)
        }
        subject = Subject(model, "", {"": (row,)}, sites, f"{name} a weight")
        for edit in rewrites(subject):
            formulas = {text: edit.rules[""][0].code}
            yield Fault("weights are changed", edit.words, edit.cost + 0.3, formulas=formulas)


def _one_of_each(
    key: Callable[[Arrival], object], step: int, arrivals: list[Arrival]
) -> list[Arrival]:
    return sorted({key(each): each for each in arrivals[::step]}.values())


def _of_meetings(traffic: Traffic, synapses: list[Synapse]) -> Iterator[Fault]:
    def charged(arrivals: list[Arrival]) -> list[Arrival]:
        return [each for each in arrivals if each.weight * each.value]

    yield Fault("arrivals are lost", "one that brings 0 does not count", 2.0, arrivals=charged)
    if (most := max(map(len, traffic.ticks), default=0)) < 2 and len(synapses) < 2:
        return
    label, meet = "an arrival is overwritten", "that meet at a neuron in one tick"
    yield Fault(label, f"of spikes {meet}, only the last counts", 1.8, arrivals=lambda a: a[-1:])
    for count in range(1, min(most, _MOST_NAMED)):
        detail = f"of spikes {meet}, only the first {f'{count} count' if count > 1 else 'counts'}"
        first = itemgetter(slice(count))
        yield Fault("arrivals are lost", detail, 2.0 if count == 1 else 2.8, arrivals=first)
    keys: dict[str, Callable[[Arrival], object]] = {
        "from one sender": lambda each: each.rank,
        "at one port": lambda each: each.port,
    }
    for kin, key in keys.items() if any(each.port for each in synapses) else list(keys.items())[:1]:
        for which, step in (("last", 1), ("first", -1)):
            detail = f"of spikes {kin} {meet}, only the {which} counts"
            yield Fault(label, detail, 2.4, arrivals=partial(_one_of_each, key, step))
    if any(each.axon is not None for each in synapses):
        detail = "those that meet on an axon each count"
        yield Fault("spikes are not merged", detail, 1.8, **_habits(COUNTS_EACH))
    if any(each.wires.scales_sums for each in synapses):
        detail = "each is scaled alone, not their sum"
        yield Fault("weights are changed", detail, 1.8, **_habits(IS_ALONE))
    if any("event" in model.rules for model in traffic.models):
        orders: dict[str, Callable[[list[Arrival]], list[Arrival]]] = {
            "in reverse": lambda a: a[::-1],
            "by sending tick and sender, whatever the port": lambda a: sorted(
                a, key=lambda e: e[1:4]
            ),
            "by sender": lambda a: sorted(a, key=lambda e: e[2:4]),
        }
        for way, order in orders.items():
            yield Fault("arrivals in another order", f"they are taken {way}", 2.2, arrivals=order)
