"""`diff` and `replay`: from what a user gives, to a comparison."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from emu.core import columns, registry
from emu.core.durations import Duration
from emu.core.errors import TraceError, show
from emu.core.io.files import PathLike
from emu.core.io.readers import File
from emu.core.limits import MAX_TICK
from emu.core.network import Network
from emu.core.stimulus import Inputs, Stimulus
from emu.host import formats
from emu.trace.diff.comparison import Comparison
from emu.trace.diff.frame import Frame, Scope
from emu.trace.diff.side import Side
from emu.trace.internal import attachments_of, header_of, label_of
from emu.trace.trace import Trace
from emu.verify.playback import Script, given_script, network_for, replayed, with_listed_state
from emu.verify.result import Diff
from emu.verify.sides import Source, both_sides, described, recording_side, stated_side
from emu.verify.variants import on_chip
from emu.verify.why.explanation import Given

NetworkSource: TypeAlias = Network | PathLike | Mapping[str, Any] | None
Ticks: TypeAlias = slice | range | tuple[int | None, int | None] | None


def diff(
    a: Source,
    b: Source,
    *,
    groups: str | Iterable[str] = (),
    neurons: Any = None,
    ticks: Ticks = None,
    shift: int = 0,
    tolerance: int = 0,
    ignore_spike_voltage: bool = False,
    network: NetworkSource = None,
    inputs: Inputs = None,
    tick_seconds: Duration | None = None,
    partial: bool = False,
    chip: registry.ChipSource | None = None,
) -> Diff:
    """Compare two runs. Each is a trace, its file, a vector folder, another simulator's output,
    or a log; `emu.Log` says how to read one.

    `groups`, `neurons` (indices within each group) and `ticks` narrow the comparison. `shift` is
    added to B's ticks, and spikes pair up if their ticks differ by at most `tolerance`.
    `network` and `inputs` serve the explanation where no side has its own. With `chip`, the
    emulator's trace is first run again on that variant.
    """
    return diff_with_flags({}, **locals())


def diff_with_flags(
    flags: Mapping[str, Any],
    a: Source,
    b: Source,
    *,
    network: NetworkSource,
    inputs: Inputs,
    tick_seconds: Duration | None,
    partial: bool,
    chip: registry.ChipSource | None,
    **scoping: Any,
) -> Diff:
    """`flags` are settings of `Log`, for each side that has a use for them."""
    scope = _scope(**scoping)
    given, packets = _loaded(network)
    if tick_seconds is None and given is not None:
        tick_seconds = given.tick_seconds
    reading = formats.Options(tick_seconds=tick_seconds, log=flags)
    sides = both_sides((a, b), partial=partial, groups=scope.groups, network=given, options=reading)
    sides = [
        with_listed_state(sides[0], sides[1], scope.shift),
        with_listed_state(sides[1], sides[0], -scope.shift),
    ]
    stimulus = packets
    if inputs is not None:
        carrying = (side.trace for side in sides if "network" in attachments_of(side.trace))
        if (source := given or next(carrying, None)) is None:
            raise TraceError("neither side carries a network for the input; give it with --network")
        options = formats.Options(tick_seconds=tick_seconds)
        stimulus = formats.as_stimulus(formats.as_network(source), inputs, options=options)
    told = Given(given, stimulus)
    if chip is not None:
        variant = registry.resolve(chip)
        sides, note = on_chip(sides, variant, given)
        told = Given(given, stimulus, variant, (note,))
    return Diff(Comparison(Frame(sides[0], sides[1], scope)), told)


def replay(
    trace: Source,
    *,
    backend: str = "fast",
    network: NetworkSource = None,
    inputs: Inputs = None,
    groups: str | Iterable[str] = (),
    neurons: Any = None,
    ticks: Ticks = None,
    ignore_spike_voltage: bool = False,
    partial: bool = False,
    progress: Callable[[int, int], None] | None = None,
    chip: registry.ChipSource | None = None,
) -> Diff:
    """Run a trace's inputs, writes and resets again. A is the trace, and B its replay.

    `network` is for a trace that was saved without its own, and `inputs` for one that records
    none. `progress` takes the ticks done and their total. With `chip`, the replay runs on that
    variant. The other options are as for `diff`.
    """
    scope = _scope(groups, neurons, ticks, 0, ignore_spike_voltage)
    given, packets = _loaded(network)
    side = stated_side(trace, partial=partial)
    if side is None and not isinstance(trace, Trace):
        side = recording_side(trace, given)
    if side is None:
        raise TraceError(
            f"{trace}: this is not a trace or a vector folder, which a replay needs; "
            "for a list of spikes, run its network and diff the two"
        )
    if inputs is None and not header_of(side.trace).has_stimulus:
        inputs = packets
    own = _network_of(side.trace, given)
    script = _script(side.trace, own if chip is None else own.on(chip), inputs)
    label = "its replay" + ("" if chip is None else f" on {script.network.design.name}")
    report, total = (
        [progress] if progress else [],
        side.trace.ticks - header_of(side.trace).first_tick,
    )
    again = replayed(
        script, side.trace, backend, lambda done: [each(done, total) for each in report]
    )
    comparison = Comparison(Frame(side, Side(again, label, read=described("a run", again)), scope))
    report.clear()  # An explanation may run it again, after the caller's progress has ended.
    return Diff(comparison, Given())


def _loaded(source: NetworkSource) -> tuple[Network | None, Stimulus | None]:
    """A network, and the stimulus that its file holds too, as RANC's does."""
    if not isinstance(source, str | os.PathLike):
        return None if source is None else formats.as_network(source), None
    network = formats.network_of(file := File(source))
    return network, formats.own_stimulus(file, network)


def _network_of(trace: Trace, network: Network | None) -> Network:
    if network is None:
        if "network" not in attachments_of(trace):
            raise TraceError(
                f"{label_of(trace)}: it has no network in it; give that with --network"
            )
        return formats.as_network(trace)
    if (same := network_for(header_of(trace), network)) is None:
        raise TraceError(
            f"{label_of(trace)}: it is of the network with the digest "
            f"{header_of(trace).network_digest!s:.12}, not of the given one, {network.digest:.12}"
        )
    return same


def _script(trace: Trace, network: Network, inputs: Inputs) -> Script:
    header = header_of(trace)
    if header.has_stimulus and inputs is not None:
        raise TraceError(
            f"{label_of(trace)}: it records its own inputs, so a replay takes no others"
        )
    if header.has_stimulus or (inputs is None and network.inputs):
        return Script(network, trace)
    if header.first_tick:
        raise TraceError(
            f"{label_of(trace)}: with no stimulus of its own it must start at tick 0, "
            f"not {header.first_tick}"
        )
    return given_script(network, formats.as_stimulus(network, inputs, trace.ticks), trace.ticks)


def _scope(
    groups: str | Iterable[str],
    neurons: Any,
    ticks: Ticks,
    shift: int,
    ignore_spike_voltage: bool,
    tolerance: int = 0,
) -> Scope:
    ends: Any = (None, None) if ticks is None else ticks
    if isinstance(ticks, slice | range) and ticks.step in (None, 1):
        ends = ticks.start, ticks.stop
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise TraceError(f"ticks must be a span such as slice(10, 20), not {show(ticks)}")
    start, stop = (
        None if end is None else columns.integer("ticks", end, 0, MAX_TICK, TraceError)
        for end in ends
    )
    if stop is not None and stop <= (start or 0):
        raise TraceError(f"the ticks {start or 0}:{stop} are none; the end is not included")
    return Scope(
        groups=(groups,) if isinstance(groups, str) else tuple(dict.fromkeys(groups)),
        neurons=neurons,
        ticks=(start, stop),
        shift=columns.integer("shift", shift, -MAX_TICK, MAX_TICK, TraceError),
        tolerance=columns.integer("tolerance", tolerance, 0, MAX_TICK, TraceError),
        ignore_spike_voltage=ignore_spike_voltage,
    )
