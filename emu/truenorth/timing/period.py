"""The shortest tick period at which a run on the clocked design gives the tick model's spikes.

A longer period is not always better: the cycle in which a packet meets a clearing slot moves with
it. So every period is tried where that is cheap, and otherwise the range is halved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.truenorth.timing.clocked import Run

# In neuron updates and packet moves, of which about 30 million take a second.
_USUAL_BUDGET, _ASKED_BUDGET = 1 << 25, 1 << 28
_COST_OF_A_RUN = 1 << 14


class Shortest(NamedTuple):
    period: int | None
    finding: str


def shortest_period(
    given: Run, again: Callable[[int], Run], expected: Array, *, is_asked: bool
) -> Shortest:
    """`again` runs the same input at another period."""
    design, counts = given.outcome.design, given.outcome.counts()
    cost = _COST_OF_A_RUN + (given.outcome.ticks.size - 1) * given.potentials.size
    cost += counts["mesh_hops"] + 3 * counts["packets"]
    least = design.core_cycles
    if not is_asked and cost * (_needed(given) - least + 4).bit_length() > _USUAL_BUDGET:
        return Shortest(None, "The shortest period takes several more runs: --shortest-period.")
    roomy = given if design.cycles is None else again(design.period)
    while _needed(roomy) > roomy.outcome.design.period:
        roomy = again(2 * _needed(roomy))
    most = max(_needed(roomy), least)

    def agrees(period: int) -> bool:
        return np.array_equal(again(period).spikes, expected)

    if cost * (most - least + 1) <= (_ASKED_BUDGET if is_asked else _USUAL_BUDGET):
        found = next(filter(agrees, range(least, most + 1)), None)
        how = f"Every period from {least:,}, the least in which a core can finish, was tried."
    else:
        found = _halved(agrees, least, most) if np.array_equal(roomy.spikes, expected) else None
        how = "It was found by halving, so a still shorter one may work by luck." * (found != least)
    if found is None:
        return Shortest(
            None,
            f"A longer period does not give the tick model's spikes: from {most:,} cycles on the "
            f"ticks no longer overlap, and {_mishaps(roomy) or 'the input differs'}.",
        )
    harmless = mishaps if (mishaps := _mishaps(again(found))) else ""
    return Shortest(
        found,
        f"The shortest period that gives the tick model's spikes is {found:,} cycles. {how}".strip()
        + f" At that period {harmless}, with no effect on this run's spikes." * bool(harmless),
    )


def _needed(run: Run) -> int:
    """The period at which each core is done, and each packet is in, before the next pulse."""
    ticks = run.outcome.ticks
    return int(max(ticks["core_end"].max(), ticks["packet_end"].max() + 1))


def _halved(agrees: Callable[[int], bool], least: int, most: int) -> int:
    if agrees(least):
        return least
    fails, works = least, most
    while works - fails > 1:
        middle = (fails + works) // 2
        fails, works = (fails, middle) if agrees(middle) else (middle, works)
    return works


def _mishaps(run: Run) -> str:
    counts = run.outcome.counts()
    found = [
        f"{counts[name]:,} {'packet is' if counts[name] == 1 else 'packets are'} {name}"
        for name in ("late", "dropped", "early")
        if counts[name]
    ]
    if overruns := counts["overruns"]:
        found.append(f"{overruns:,} {'pulse is' if overruns == 1 else 'pulses are'} ignored")
    return " and ".join(found)
