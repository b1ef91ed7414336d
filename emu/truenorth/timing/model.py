"""`emu time` on TrueNorth: which of the two models, on which positions, and what it found."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import evolve

from emu.core.columns import Array, flag
from emu.core.durations import seconds
from emu.core.errors import NetworkError, warn
from emu.core.figures import scaled
from emu.core.indexing import joined
from emu.core.stimulus import merged_events
from emu.core.timing import Job, OwnRun, Timing, hertz
from emu.kernels import routes
from emu.truenorth.fit import placement_at, unplaceable
from emu.truenorth.foreign.ranc.reading import bus_of
from emu.truenorth.timing import blame, books, published
from emu.truenorth.timing.clocked import Clocked, Run
from emu.truenorth.timing.design import MAX_CYCLE, Design, design_of
from emu.truenorth.timing.period import shortest_period
from emu.truenorth.timing.results import Logs, Outcome
from emu.truenorth.timing.routes import (
    NOWHERE,
    host_packets,
    neuron_routes,
    read_spikes,
    retimed,
    usual_spikes,
)

RANC_HERTZ, TRUENORTH_HERTZ = 100e6, 200e6
RANC_EVIDENCE = "exact to the cycle against RANC's RTL, on the vectors in traces/cycles"
TRUENORTH_EVIDENCE = (
    "fitted to IBM's published speeds, and good to a factor of two at best; the mesh's cycle is "
    "a guess"
)

# Any other option, or a vector's design, chooses the clocked model.
_PUBLISHED_OPTIONS = {"frequency", "tick_time"}


def run(job: Job) -> Timing:
    given = {**job.stated, **job.options}
    for switch in ("clocked", "shortest_period"):
        if not flag(switch, given.get(switch, False)):
            given.pop(switch, None)
    is_rancs = job.network.design.name == "ranc" or bus_of(job.network) is not None
    is_clocked = bool(given.keys() - _PUBLISHED_OPTIONS) or (is_rancs and "tick_time" not in given)
    clock = hertz(given.get("frequency", RANC_HERTZ if is_clocked else TRUENORTH_HERTZ))
    if not is_clocked:
        given["period"] = round(seconds(given.get("tick_time", "1ms")) * clock)
        if not 1 <= given["period"] <= MAX_CYCLE // (job.ticks + 2):
            raise NetworkError(f"a tick-time of {given['period']:,} cycles is too short or long")
    elif "tick_time" in given:
        raise NetworkError("a clocked design's tick is its period in cycles; give no tick-time")
    elif job.actions:
        raise NetworkError("the clocked design takes no writes or resets, and the input has some")
    if "cycles" not in job.options and (job.folder is None or "period" in job.options):
        given.pop("cycles", None)  # A vector's count of cycles is for its own run.
    design = design_of(job.network, given, job.placement)
    if job.placement is not None and not is_clocked:
        for violation in unplaceable(job.network, design.positions):
            warn(f"it is timed although it does not fit TrueNorth: {violation}")
    model = _Clocked(job, given, clock) if is_clocked else _Published(job, clock)
    timing = model.timed(design, is_final=not job.place)
    if not job.place:
        return timing
    before = {"mesh_hops": timing.counts["mesh_hops"]}
    before |= {"longest_busy_seconds": timing.figures["longest_busy_seconds"]}
    before |= {
        name: timing.counts[name]
        for name in ("late", "dropped", "overruns")
        if name in timing.counts
    }
    return evolve(model.timed(_placed(job, design), is_final=True), before=before)


def _timing(job: Job, outcome: Outcome, clock: float, *, is_clocked: bool, **fields: Any) -> Timing:
    design, busy = outcome.design, outcome.busy_cycles
    causes, cause = outcome.causes(job.network, cores_are_alike=is_clocked)
    figures = {"longest_busy_seconds": int(busy.max(initial=0)) / clock} | fields.pop("figures")
    return Timing(
        ticks=job.ticks,
        by_tick={
            "seconds": np.full(job.ticks, design.period / clock),
            "busy_seconds": busy / clock,
            "busy_cycles": busy,
        },
        causes=causes,
        cause=cause,
        figures=figures,
        placement=placement_at(job.network, design.positions),
        load=outcome.load,
        events=outcome.events() if outcome.logs.keeps_all else None,
        timeline=outcome.timeline(clock) if outcome.logs.keeps_all else None,
        **fields,
    )


class _Clocked:
    def __init__(self, job: Job, given: dict[str, Any], clock: float) -> None:
        self._job, self._given, self._clock = job, given, clock
        self._chip, size = Clocked(job.network), job.network.group_layout.total
        spikes, self._potentials = [], job.network.column("initial_potential")
        for step in job.steps():
            spikes.append(step.fired.astype(np.int64) + step.tick * size)
            if step.tick == job.ticks - 1:
                self._potentials = step.read("potential", np.arange(size))
        self._spikes = joined(spikes)

    def timed(self, design: Design, *, is_final: bool) -> Timing:
        job, (spikes, notes) = self._job, self._host_spikes(design)
        logs = Logs(keeps_all=job.events and is_final)
        run = self._chip.run(design, job.ticks, spikes, logs=logs, progress=job.progress)

        def again(period: int) -> Run:
            other = evolve(design, period=period, cycles=None)
            return self._chip.run(other, job.ticks, retimed(spikes, design.period, period))

        findings, shortest = list(self._findings(run)), None
        if is_final and job.ticks:
            is_asked = "shortest_period" in self._given
            shortest, finding = shortest_period(run, again, self._spikes, is_asked=is_asked)
            findings.append(finding)
        overruns = logs.deeds(books.OVERRUN)["cycle"]
        is_same = np.array_equal(run.spikes, self._spikes)
        tick, address = np.divmod(run.spikes, run.potentials.size)
        if run.outcome.is_cut_short:
            notes.append(f"the {design.cycles:,} cycles end before all cores and packets are done")
        return _timing(
            job,
            run.outcome,
            self._clock,
            is_clocked=True,
            model="RANC's clocked design: {} x {} grid, ".format(*design.grid)
            + f"output at {design.output_position}, {self._clock / 1e6:g} MHz",
            evidence=RANC_EVIDENCE,
            counts={"spikes": run.spikes.size} | run.outcome.counts(),
            figures={
                "period": design.period,
                "shortest_period": shortest,
                "first_overrun_cycle": int(overruns.min()) if overruns.size else None,
                "agrees_with_tick_model": is_same
                and np.array_equal(run.potentials, self._potentials),
            },
            findings=findings,
            notes=notes,
            own_run=OwnRun(tick, address, run.potentials, blame.settings_of(design, spikes)),
        )

    def _host_spikes(self, design: Design) -> tuple[Array, list[str]]:
        job, inputs = self._job, merged_events(self._job.stimulus)
        if "host_queue" in self._given:
            return read_spikes(self._given["host_queue"], job.network, inputs, design.period), []
        if job.folder is not None and (path := job.folder / "host.csv").exists():
            period = design_of(job.network, {**self._given, **job.stated}, job.placement).period
            return retimed(
                read_spikes(path, job.network, inputs, period), period, design.period
            ), []
        unused = bool(job.stated) and job.folder is None and inputs.tick.size > 0
        note = "with other ticks or input than the vector's, its host.csv is not used"
        return usual_spikes(inputs, design.period), [note] * unused

    def _findings(self, run: Run) -> Iterator[str]:
        network, design, logs = self._job.network, run.outcome.design, run.outcome.logs
        if (overruns := logs.deeds(books.OVERRUN)).size:
            yield f"The first overrun: {blame.overrun_in_words(network, design, overruns[0])}"
        if (missed := logs.deliveries(books.LATE, books.DROPPED, books.EARLY)).size:
            packet = blame.packet_in_words(network, design, run.host["line"], missed[0])
            yield f"The first to miss its tick: {packet}"
        if not np.array_equal(run.spikes, self._spikes):
            odd = np.setxor1d(run.spikes, self._spikes, assume_unique=True)
            yield (
                f"The spikes part from the tick model's in tick {odd[0] // run.potentials.size}. "
                "To see why, write the trace with -o, and give it to `emu replay`."
            )
        elif not np.array_equal(run.potentials, self._potentials):
            yield "The spikes are the tick model's, but the last potentials are not."


class _Published:
    def __init__(self, job: Job, clock: float) -> None:
        self._job, self._clock = job, clock

    def timed(self, design: Design, *, is_final: bool) -> Timing:
        job, clock, logs = self._job, self._clock, Logs(keeps_all=self._job.events and is_final)
        outcome, events = published.simulated(job, design, clock, logs)
        needed = max(outcome.ticks["core_end"].max(), outcome.ticks["needed"].max()) / clock
        findings = [
            f"With a tick of {scaled(needed, 's')} or more, no core overruns and no packet is late."
        ] * bool(job.ticks)
        if (overruns := logs.deeds(books.OVERRUN)).size:
            first = overruns[np.argmin(overruns["cycle"])]
            where = design.position(first["place"])
            findings.append(f"The first overrun is in tick {first['tick']}, at {where}.")
        if (late := logs.deliveries(books.LATE)).size:
            packet = blame.packet_in_words(job.network, design, None, late[0])
            findings.append(f"The first to miss its tick: {packet}")
        counts = {"synaptic_events": events} | outcome.counts()
        note = "overruns and late packets are counted, but the spikes stay the tick model's"
        return _timing(
            job,
            outcome,
            clock,
            is_clocked=False,
            model="TrueNorth's published figures",
            evidence=TRUENORTH_EVIDENCE,
            counts={k: n for k, n in counts.items() if k not in ("dropped", "early", "delivered")},
            figures={"shortest_period_seconds": float(needed)},
            findings=findings,
            notes=[note] * bool(overruns.size or late.size),
        )


def _placed(job: Job, design: Design) -> Design:
    """The cores on the same grid, with the tick model's packets making fewer hops."""
    network, places = job.network, design.place(design.positions)
    layout, output = network.group_layout, design.place(design.output_position)
    spikes = np.zeros(layout.total, np.int64)
    for step in job.steps():
        spikes[step.fired] += 1
    # After the cores come the two ends that cannot move: the output, and the host.
    ends = np.zeros(np.prod(design.grid), np.int64)
    ends[places], ends[output] = np.arange(places.size), places.size
    sent = neuron_routes(network, design)["place"]
    host = host_packets(network, design, usual_spikes(merged_events(job.stimulus), 1))["place"]
    senders = np.flatnonzero((sent != NOWHERE) & (spikes > 0))
    source = np.append(layout.split(senders)[0], np.full(host.size, places.size + 1))
    target = ends[np.append(sent[senders], host)]
    packets = np.append(spikes[senders], np.ones(host.size, np.int64))
    free = np.delete(np.arange(ends.size), output)
    sites = np.stack(np.divmod(np.append(free, [output, 0]), design.grid[1]), axis=1)
    found = routes.shortened(source, target, packets, sites, free.searchsorted(places), ports=2)
    return evolve(design, positions=sites[found])
