"""What a kernel writes down: counts, what ended each tick, and logs that the caller empties."""

from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.kernels.jit import inline
from emu.truenorth.timing.mesh import NOTHING, PACKET

# What becomes of a packet. An early one acts before its tick, or is cleared before it.
FATES = ("on_time", "late", "dropped", "early", "output")
ON_TIME, LATE, DROPPED, EARLY, OUTPUT = range(5)
# What a core does. A stall's index is its length, and it is logged when it ends.
DEEDS = ("start", "done", "overrun", "emit", "stall")
START, DONE, OVERRUN, EMIT, STALL = range(5)
# Entries of `totals`: the fates, the deeds, and then these.
FIRST_DEED = len(FATES)
STALLED_CYCLES, DEEDS_LOGGED, DELIVERIES_LOGGED = range(FIRST_DEED + len(DEEDS), 13)

DEED = np.dtype([(name, np.int64) for name in ("cycle", "kind", "place", "index", "tick")])
# `acts` is the tick in which it acts if its core misses no pulse.
DELIVERY = np.dtype(
    [("packet", PACKET), *((name, np.int64) for name in ("cycle", "place", "fate", "acts"))]
)
# The last core and the last packet of a tick, in cycles from its pulse. `needed` is the shortest
# period in which each packet's delay covers its way.
TICK = np.dtype(
    [
        *((name, np.int64) for name in ("core_end", "core", "core_waited")),
        *((name, np.int64) for name in ("packet_end", "needed")),
        ("packet", PACKET),
    ]
)


class Books(NamedTuple):
    totals: Array
    ticks: Array  # Row 0 is the period before the first pulse, in which only the host sends.
    deeds: Array
    deliveries: Array
    logs_all: bool  # Otherwise only overruns, and packets that miss their tick.


def books_of(ticks: int, room: int, logs_all: bool) -> Books:
    totals = np.zeros(DELIVERIES_LOGGED + 1, np.int64)
    logs = np.empty(room, DEED), np.empty(room, DELIVERY)
    return Books(totals, np.zeros(ticks + 1, TICK), *logs, logs_all)


def emptied(books: Books) -> tuple[Array, Array]:
    deeds, deliveries = books.totals[DEEDS_LOGGED], books.totals[DELIVERIES_LOGGED]
    books.totals[[DEEDS_LOGGED, DELIVERIES_LOGGED]] = 0
    return books.deeds[:deeds].copy(), books.deliveries[:deliveries].copy()


@inline
def has_room(b: Books, entries: int) -> bool:
    return max(b.totals[DEEDS_LOGGED], b.totals[DELIVERIES_LOGGED]) + entries <= b.deeds.size


@inline
def note(b: Books, kind: int, cycle: int, place: int, index: int, tick: int) -> None:
    b.totals[FIRST_DEED + kind] += 1
    if kind == STALL:
        b.totals[STALLED_CYCLES] += index
    if b.logs_all or kind == OVERRUN:
        deed = b.deeds[b.totals[DEEDS_LOGGED]]
        deed.cycle, deed.kind, deed.place, deed.index, deed.tick = cycle, kind, place, index, tick
        b.totals[DEEDS_LOGGED] += 1


@inline
def note_done(b: Books, cycle: int, place: int, tick: int, period: int, waited: int) -> None:
    note(b, DONE, cycle, place, 0, tick)
    row, end = b.ticks[tick + 1], cycle - (tick + 1) * period
    if end > row.core_end:
        row.core_end, row.core, row.core_waited = end, place, waited


@inline
def note_delivery(
    b: Books, packet: Any, cycle: int, place: int, fate: int, acts: int, period: int
) -> None:
    b.totals[fate] += 1
    pulses = packet.tick + 1
    if packet.source == NOTHING:
        pulses = min(packet.emitted // period, b.ticks.size - 1)
    row, end = b.ticks[pulses], cycle - pulses * period
    if end > row.packet_end:
        row.packet_end, row.packet = end, packet
    row.needed = max(row.needed, end // (1 + packet.offset) + 1)
    if b.logs_all or ON_TIME < fate < OUTPUT:
        entry = b.deliveries[b.totals[DELIVERIES_LOGGED]]
        entry.packet, entry.cycle, entry.place = packet, cycle, place
        entry.fate, entry.acts = fate, acts
        b.totals[DELIVERIES_LOGGED] += 1
