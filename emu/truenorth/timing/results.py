"""From a kernel's books to counts, causes, events and a timeline."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from emu.core.columns import Array
from emu.core.events import distinct_causes, event_records
from emu.core.timing import Cause, MeshLoad, Spans, Timeline
from emu.truenorth.network import Network
from emu.truenorth.timing import books, mesh
from emu.truenorth.timing.design import Design

_MOST_KEPT_MISHAPS = 1 << 16
_NO_CORE, _ALL_CORES, _CORE, _WAITS, _JAM, _ROUTE, _HOST = range(7)
_WAYS = ("east", "west", "north", "south", "local")


class Logs:
    """All that a kernel logs; or only overruns and missed ticks: the first, or one place's."""

    def __init__(self, *, keeps_all: bool = False, place: int | None = None) -> None:
        self.keeps_all, self._place = keeps_all, place
        self._parts = [np.zeros(0, books.DEED)], [np.zeros(0, books.DELIVERY)]
        self._sizes = [0, 0]

    def add(self, deeds: Array, deliveries: Array) -> None:
        for which, rows in enumerate((deeds, deliveries)):
            if self._place is not None:
                self._parts[which].append(rows[rows["place"] == self._place])
            elif rows.size and (self.keeps_all or self._sizes[which] < _MOST_KEPT_MISHAPS):
                self._parts[which].append(rows)
                self._sizes[which] += rows.size

    def deeds(self, kind: int) -> Array:
        return np.concatenate([rows[rows["kind"] == kind] for rows in self._parts[0]])

    def deliveries(self, *fates: int) -> Array:
        return np.concatenate([rows[np.isin(rows["fate"], fates)] for rows in self._parts[1]])


@frozen(kw_only=True, eq=False)
class Outcome:
    design: Design
    totals: Array
    ticks: Array  # `books.TICK`, with the period before the first pulse.
    logs: Logs
    load: MeshLoad
    host_packets: int
    is_cut_short: bool = False

    @property
    def busy_cycles(self) -> Array:
        """From each pulse until its last core is done and its last packet has arrived."""
        return np.maximum(self.ticks["core_end"], self.ticks["packet_end"])[1:]

    def counts(self) -> dict[str, int]:
        fates = dict(zip(books.FATES, self.totals.tolist(), strict=False))
        deeds = dict(zip(books.DEEDS, self.totals[books.FIRST_DEED :].tolist(), strict=False))
        return {
            "packets": deeds["emit"] + self.host_packets,
            "delivered": sum(fates.values()) - fates["dropped"],
            **{name: fates[name] for name in ("late", "dropped", "early")},
            "overruns": deeds["overrun"],
            "stalled_cycles": int(self.totals[books.STALLED_CYCLES]),
            "mesh_hops": int(self.load.links.sum()),
        }

    def causes(self, network: Network, *, cores_are_alike: bool) -> tuple[list[Cause], Array]:
        """What ended each tick. For a packet, it is the largest of its three kinds of delay."""
        ticks, design = self.ticks[1:], self.design
        packet = ticks["packet"]
        from_host = packet["source"] == mesh.NOTHING
        target = packet["x"] * design.grid[1] + packet["y"]
        x, y = np.divmod(np.maximum(packet["source"], 0), design.grid[1])
        route = 6 + 2 * (abs(packet["x"] - x) + abs(packet["y"] - y))
        emitted = packet["emitted"] - design.period * np.arange(1, ticks.size + 1)
        delays = [packet["stalled"], ticks["packet_end"] - emitted - route, route]
        kind = np.array([_WAITS, _JAM, _ROUTE])[np.argmax(delays, axis=0)]
        kind[from_host & (kind == _ROUTE)] = _HOST
        who = np.where(kind == _JAM, packet["jam"], np.where(from_host, 0, packet["source"]))
        by_core = ticks["core_end"] >= ticks["packet_end"]
        # Where all cores have the same work, any wait makes one of them the last.
        waits = ticks["core_waited"] > (0 if cores_are_alike else ticks["core_end"] // 2)
        kind[by_core] = np.where(waits, _WAITS, _ALL_CORES if cores_are_alike else _CORE)[by_core]
        who[by_core] = ticks["core"][by_core]
        kind[ticks["core_end"] == 0] = _NO_CORE
        names = dict(
            zip(design.place(design.positions).tolist(), network.group_layout.names, strict=True)
        )
        return distinct_causes(partial(self._cause, names), kind, who, target * (kind >= _ROUTE))

    def _cause(self, names: dict[int, str], kind: int, who: int, target: int) -> Cause:
        design = self.design

        def at(place: int) -> str:
            name = f"core {names[place]!r}" if place in names else "the position"
            name = "the output" if design.position(place) == design.output_position else name
            return f"{name} at {design.position(place)}"

        if kind == _NO_CORE:
            return Cause("no core", "none runs this tick to its end")
        if kind == _ALL_CORES:
            work = f"{design.neurons} neurons x ({design.axons} axons + 2) + 3"
            return Cause("every core", f"it takes {work} = {design.core_cycles:,} cycles")
        if kind == _CORE:
            return Cause(at(who), "its neurons and their synaptic events take longest")
        if kind == _WAITS:
            return Cause(at(who), "its neurons wait, because a FIFO into its router is full")
        if kind == _JAM:
            place, way = divmod(who, mesh.ARBITERS)
            where = f"the {_WAYS[way]} arbiter at {design.position(place)}"
            return Cause(where, "the last packet to arrive queues longest there")
        source = "the host" if kind == _HOST else at(who)
        return Cause(f"the route from {source} to {at(target)}", "its packet is last")

    def events(self) -> Array:
        """In the form of traces/cycles."""
        kinds: list[tuple[Any, ...]] = []
        for kind in (books.START, books.DONE, books.OVERRUN, books.EMIT):
            rows = self.logs.deeds(kind)
            place = np.divmod(rows["place"], self.design.grid[1])
            kinds.append((rows["cycle"], books.DEEDS[kind], *place, rows["index"], 0))
        for name, fates in {
            "arrive": (books.ON_TIME, books.LATE, books.EARLY),
            "drop": (books.DROPPED,),
            "output": (books.OUTPUT,),
        }.items():
            rows = self.logs.deliveries(*fates)
            fields = (rows["packet"][field] for field in ("x", "y", "axon", "offset"))
            kinds.append((rows["cycle"], name, *fields))
        records = event_records(("cycle", "event", "x", "y", "index", "offset"), kinds)
        end = self.design.cycles
        return records if end is None else records[records["cycle"] < end]

    def timeline(self, hertz: float) -> Timeline:
        return Timeline("cycle", 1 / hertz, [each for each in self._spans() if len(each.track)])

    def _spans(self) -> Iterator[Spans]:
        design, logs = self.design, self.logs
        names = [f"core {design.position(place)}" for place in range(np.prod(design.grid))]
        names[design.place(design.output_position)] = "output"
        names.append("host")
        rows = logs.deeds(books.DONE)
        pulses = (rows["tick"] + 1) * design.period
        yield Spans("running", names, rows["place"], pulses, rows["cycle"], {"tick": rows["tick"]})
        rows = logs.deeds(books.STALL)
        yield Spans("waiting", names, rows["place"], rows["cycle"] - rows["index"], rows["cycle"])
        rows = logs.deeds(books.OVERRUN)
        yield Spans("overrun", names, rows["place"], rows["cycle"], rows["cycle"] + 1)
        rows = logs.deliveries(*range(len(books.FATES)))
        packet = rows["packet"]
        details = {name: packet[name] for name in ("x", "y", "axon", "offset", "tick")}
        source = packet["source"] % len(names)
        yield Spans("packets", names, source, packet["emitted"], rows["cycle"], details)
        for fate in (books.LATE, books.DROPPED, books.EARLY):
            rows = logs.deliveries(fate)
            cycle, axon = rows["cycle"], {"axon": rows["packet"]["axon"]}
            yield Spans(books.FATES[fate], names, rows["place"], cycle, cycle + 1, axon)
