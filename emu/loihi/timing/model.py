"""`emu time` on Loihi: choose the placement, time the run, and say what set each tick."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.errors import warn
from emu.core.events import distinct_causes, event_records
from emu.core.figures import scaled
from emu.core.fit import Options
from emu.core.stimulus import Write
from emu.core.timing import Cause, Job, Spans, Timeline, Timing
from emu.core.words import counted
from emu.kernels.jit import announcing_compilation
from emu.loihi.fit import MESH_COLUMNS, MESH_ROWS, MeshFit, fit
from emu.loihi.timing import placer
from emu.loihi.timing.activity import Synapses, formats_of, recorded, synapses_of
from emu.loihi.timing.kernel import NOBODY
from emu.loihi.timing.mesh import Mesh, Ticks

EVIDENCE = (
    "checked against another simulator, SANA-FE, which itself claims 25% in time and 12% in "
    "energy against silicon"
)

_PICOSECOND = 1e-12
_SAMPLED_STRETCHES = 8
_MOST_WARNINGS = 3
_SENDER, _RECEIVER, _JAM, _LEARNING, _BARRIER = range(5)


def run(job: Job) -> Timing:
    network = job.network
    formats = formats_of(network, {**job.stated, **job.options}.get("synapse_format"))
    found, before = fit(network, Options(placement=job.placement)), None
    with announcing_compilation("Loihi's timing model"):
        synapses = synapses_of(network, formats)
        mesh, ticks = _timed(job, synapses, found)
        if job.place and job.ticks:
            before = _standing(mesh, ticks)
            found, mesh, ticks = _placed(job, synapses, found, mesh, ticks)
    for violation in found.violations[:_MOST_WARNINGS]:
        warn(f"it is timed although it does not fit Loihi: {violation}")
    if (more := len(found.violations) - _MOST_WARNINGS) > 0:
        warn(f"it breaks {counted(more, 'more limit')}, which `emu check` lists")
    lengths = mesh.lengths(ticks)
    bounds = ticks.found["bound"] + ticks.learning + mesh.barrier
    causes, cause = _causes(mesh, ticks)
    counts = {
        "spikes": ticks.spikes,
        "active_updates": ticks.active,
        "messages": ticks.messages,
        "synaptic_events": ticks.synaptic_events,
        "learning_updates": ticks.updates,
        "mesh_hops": ticks.hops,
    }
    events, timeline = _logged(mesh, ticks) if job.events else (None, None)
    return Timing(
        model="Loihi's event model",
        evidence=EVIDENCE,
        ticks=job.ticks,
        by_tick={
            "seconds": lengths * _PICOSECOND,
            "bound_seconds": bounds * _PICOSECOND,
            "energy_joules": ticks.picojoules * 1e-12,
            **counts,
        },
        causes=causes,
        cause=cause,
        counts={"cores": mesh.numbers.size} | {name: int(n.sum()) for name, n in counts.items()},
        figures={
            "bound_seconds": int(bounds.sum()) * _PICOSECOND,
            "energy_joules": float(ticks.picojoules.sum()) * 1e-12,
        },
        findings=[_slowest(mesh, ticks)] if job.ticks else [],
        notes=tuple(_notes(job, mesh)),
        placement=found.placement,
        before=before,
        load=mesh.load(),
        events=events,
        timeline=timeline,
    )


def _timed(job: Job, synapses: Synapses, found: MeshFit) -> tuple[Mesh, Ticks]:
    assert found.placement is not None
    mesh = Mesh(job, synapses, found.placement)
    return mesh, mesh.timed(recorded(job, synapses), log=job.events)


def _placed(
    job: Job, synapses: Synapses, found: MeshFit, mesh: Mesh, ticks: Ticks
) -> tuple[MeshFit, Mesh, Ticks]:
    """The placer sees the first ticks of a long run, so the whole run has the last word."""
    starts = [mesh.placement]
    if job.placement is not None and (own := fit(job.network, Options()).placement):
        starts.append(own)
    sample = list(islice(recorded(job, synapses), _SAMPLED_STRETCHES))
    better = fit(job.network, Options(placement=placer.improved(job, synapses, sample, starts)))
    new_mesh, new_ticks = _timed(job, synapses, better)
    if new_mesh.lengths(new_ticks).sum() > mesh.lengths(ticks).sum():
        return found, mesh, ticks
    return better, new_mesh, new_ticks


def _standing(mesh: Mesh, ticks: Ticks) -> dict[str, Any]:
    return {
        "seconds": float((mesh.lengths(ticks) * _PICOSECOND).sum()),
        "energy_joules": float(ticks.picojoules.sum()) * 1e-12,
        "cores": mesh.numbers.size,
        "mesh_hops": int(ticks.hops.sum()),
    }


def _parts(mesh: Mesh, ticks: Ticks) -> Array:
    """Each tick as one chain: a sender's work up to one message, that message's waits and way,
    the run of work that it begins in the last receiver to finish, learning, and the barrier.
    """
    lead, woken, end = (ticks.found[name] for name in ("lead", "busy_since", "end"))
    barrier = np.full(end.size, mesh.barrier)
    return np.stack([lead, end - woken, woken - lead, ticks.learning, barrier], axis=1)


def _causes(mesh: Mesh, ticks: Ticks) -> tuple[list[Cause], Array]:
    """The longest part of each tick's chain."""
    kind, found = _parts(mesh, ticks).argmax(axis=1), ticks.found
    who = np.choose(kind, [found["sender"], found["last"], found["jam"], ticks.learner, 0])
    fullest = np.where(kind == _JAM, found["fullest"], NOBODY)
    return distinct_causes(partial(_cause, mesh), kind, who, fullest)


def _cause(mesh: Mesh, kind: int, who: int, fullest: int) -> Cause:
    if kind == _BARRIER:
        return Cause("the barrier", "it is the longest part of the tick")
    if kind == _JAM and who == NOBODY:
        return Cause("the mesh", "a message has far to go")
    if kind == _JAM:
        behind = f"; the receiver that keeps them waiting longest is core {mesh.numbers[fullest]}'s"
        why = "messages queue longest for it" + behind * (fullest != NOBODY)
        return Cause(mesh.named(who), why)
    reasons = {
        _SENDER: "its sender visits the compartments and sends their spikes",
        _RECEIVER: "its receiver works through the synapses of the messages",
        _LEARNING: "it has the most learning updates",
    }
    return Cause(f"core {mesh.numbers[who]}", reasons[kind])


def _slowest(mesh: Mesh, ticks: Ticks) -> str:
    tick = int(mesh.lengths(ticks).argmax())
    found, parts = ticks.found[tick], _parts(mesh, ticks)[tick].tolist()
    places = {
        _SENDER: f"in the sender of core {mesh.numbers[found['sender']]}",
        _JAM: "in the mesh or waiting for it",
        _RECEIVER: f"in the receiver of core {mesh.numbers[found['last']]}",
        _LEARNING: f"learning on core {mesh.numbers[ticks.learner[tick]]}",
        _BARRIER: "in the barrier",
    }
    chain = [f"{scaled(parts[k] * _PICOSECOND, 's')} {at}" for k, at in places.items() if parts[k]]
    told = f"The slowest tick, {tick}, spends {', then '.join(chain)}."
    if parts[_JAM] and (fullest := found["fullest"]) != NOBODY:
        told += f" Of the receivers, core {mesh.numbers[fullest]}'s keeps messages waiting longest."
    return told


def _notes(job: Job, mesh: Mesh) -> Iterator[str]:
    network = job.network
    if network.profile != "loihi1":
        yield f"the {network.profile} profile stands for Loihi 2, but these prices are Loihi 1's"
    if (mesh.positions >= (MESH_COLUMNS, MESH_ROWS)).any():
        yield "several chips are outside this model; they are timed as one larger mesh"
    learned = any(each.learning and "d" in each.learning._rules for each in network._plastic)
    written = any(isinstance(each, Write) and each.variable == "d" for each in job.actions)
    if network.profile == "loihi1" and (learned or written):
        yield "delays change in this run, but the first ones decide when a compartment is active"


def _logged(mesh: Mesh, ticks: Ticks) -> tuple[Array, Timeline]:
    lengths = mesh.lengths(ticks)
    starts, cores = np.cumsum(lengths) - lengths, mesh.numbers.size
    log, ends = np.concatenate(mesh.logs), np.concatenate(mesh.shares)["sender_end"]
    sender, target = mesh.axons["sender"][log["axon"]], mesh.axons["core"][log["axon"]]
    sent, arrived, begun, served = (
        starts[log["tick"]] + log[name] for name in ("sent", "arrived", "begun", "served")
    )
    inner = sender < mesh.cores.size
    source, core = mesh.cores[sender[inner]], np.tile(np.arange(cores), starts.size)
    began, ended = np.repeat(starts, cores), (starts[:, None] + ends).ravel()

    def on(cores: Array) -> tuple[Array, ...]:
        return *mesh.positions[cores].T, mesh.numbers[cores]

    events = event_records(
        ("picosecond", "event", "x", "y", "core", "sender"),
        [
            (began, "start", *on(core), 0),
            (ended, "done", *on(core), 0),
            (sent[inner], "emit", *on(source), sender[inner]),
            (arrived, "arrive", *on(target), sender),
            (served, "served", *on(target), sender),
        ],
    )
    names = [f"core {number}" for number in mesh.numbers.tolist()]
    stops, chip = starts + lengths, np.zeros(starts.size, np.int64)
    route = {"to": mesh.numbers[target[inner]], "sender": sender[inner]}
    spans = [
        Spans("tick", ["chip"], chip, starts, stops, {"tick": np.arange(starts.size)}),
        Spans("barrier", ["chip"], chip, stops - mesh.barrier, stops),
        Spans("sender", names, core, began, ended),
        Spans("receiver", names, target, begun, served, {"sender": sender}),
        Spans("messages", names, source, sent[inner], arrived[inner], route),
    ]
    return events, Timeline("picosecond", _PICOSECOND, spans)
