"""What differs between the accounts of one neuron on two sides: the nearest cause."""

from collections.abc import Iterator

from emu.core.words import member, number
from emu.verify.why.account import Account, Step
from emu.verify.why.arrivals import Arrival

_MOST_PARTS = 6


def contrast(a: Account, b: Account) -> list[str]:
    """Its parameters, then all that happened to it in the first tick in which the two differ."""
    found = []
    for name in a.parameters | b.parameters:
        ours, theirs = (number(each.parameters.get(name, "the default")) for each in (a, b))
        if ours != theirs:
            found.append(f"Its {name} is {ours} in A and {theirs} in B.")
    charted = {step.tick: step for step in (*b.earlier, *b.steps)}
    for step in (*a.earlier, *a.steps):
        if step.tick in charted and (parting := list(_parting(step, charted[step.tick]))):
            found.append(f"Tick {step.tick}: {'; '.join(parting[:_MOST_PARTS])}.")
            break
    return found


def _parting(a: Step, b: Step) -> Iterator[str]:
    for letter, own, other in (("A", a, b), ("B", b, a)):
        yield from (
            f"{event} only in {letter}" for event in own.events if event not in other.events
        )
    ours, theirs = _charges(a.arrivals), _charges(b.arrivals)
    for source in ours | theirs:
        if source not in theirs or source not in ours:
            letter = "A" if source in ours else "B"
            yield f"{source} brings {ours.get(source) or theirs[source]} only in {letter}"
        elif ours[source] != theirs[source]:
            yield f"{source} brings {ours[source]} in A and {theirs[source]} in B"
    for name in (name for name in a.state if name in b.state):
        if (in_a := number(a.state[name])) != (in_b := number(b.state[name])):
            yield f"{name} ends at {in_a} in A and {in_b} in B"


def _charges(arrivals: list[Arrival]) -> dict[str, str]:
    by_source: dict[str, list[str]] = {}
    for each in arrivals:
        source = (
            "a spike in flight" if each.source is None else member(each.source, each.index or 0)
        )
        charge = "a random charge" if each.charge is None else number(each.charge, "+")
        by_source.setdefault(source, []).append(charge)
    return {source: " ".join(charges) for source, charges in by_source.items()}
