"""Would a network fit the real chip, and what would a run of it cost?"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import attrs
import numpy as np
from attrs import frozen

from emu.core.columns import Array, integer
from emu.core.cost import Cost
from emu.core.errors import NetworkError, show, suggest
from emu.core.figures import scaled, table
from emu.core.fit import Options, Usage, Violation
from emu.core.io.files import PathLike
from emu.core.limits import MAX_NEURONS
from emu.core.network import Network
from emu.core.placement import Placement, as_placement
from emu.core.words import counted
from emu.host import formats
from emu.host.metering import cost_of
from emu.trace.reader import read_trace
from emu.trace.trace import Trace

_MOST_SHOWN_VIOLATIONS = 20
_UNITS = {
    "energy_joules": ("energy", "J"),
    "power_watts": ("power", "W"),
    "seconds": ("time", "s"),
    "seconds_per_tick": ("time a tick", "s"),
}


@frozen(kw_only=True, eq=False, repr=False)
class Report:
    """`cores` is each neuron's core, by group, and `positions` each core's (x, y).

    `placement` can be saved, and is None on a chip that takes none.
    `counts` and `estimates` are empty without a trace. `exact` is false if a note doubts a count.
    """

    chip: str
    target: str
    violations: tuple[Violation, ...]
    usage: Mapping[str, Usage]
    cores: Mapping[str, Array]
    positions: Array
    placement: Placement | None
    counts: Mapping[str, int]
    exact: bool
    estimates: Mapping[str, float]
    model: str | None
    notes: tuple[str, ...]

    @property
    def fits(self) -> bool:
        return not self.violations

    def to_dict(self) -> dict[str, Any]:
        """What `emu check --json` prints."""
        content = {
            "fits": self.fits,
            "chip": self.chip,
            "target": self.target,
            "violations": [attrs.asdict(each) | {"message": str(each)} for each in self.violations],
            "usage": {name: {"used": u.used, "limit": u.limit} for name, u in self.usage.items()},
            "cores": {name: np.unique(cores).tolist() for name, cores in self.cores.items()},
            "positions": self.positions.tolist(),
            "notes": list(self.notes),
        }
        if not self.counts:
            return content
        costs = {"counts": dict(self.counts), "exact": self.exact}
        return content | costs | {"estimates": dict(self.estimates), "model": self.model}

    def __bool__(self) -> bool:
        return self.fits

    def __repr__(self) -> str:
        return f"<check: {self._verdict}>"

    def __str__(self) -> str:
        return "\n".join(self._lines())

    @property
    def _verdict(self) -> str:
        if self.fits:
            return f"fits {self.target}"
        return f"does not fit {self.target}: {counted(len(self.violations), 'violation')}"

    def _lines(self) -> Iterator[str]:
        yield self._verdict
        yield from (f"  {each}" for each in self.violations[:_MOST_SHOWN_VIOLATIONS])
        if (more := len(self.violations) - _MOST_SHOWN_VIOLATIONS) > 0:
            yield f"  and {more:,} more, which --json lists"
        yield from table("utilisation", {name: _share(u) for name, u in self.usage.items()})
        counts = {name.replace("_", " "): f"{count:,}" for name, count in self.counts.items()}
        yield from table("counts" if self.exact else "counts (see the notes)", counts)
        estimates = {_UNITS[k][0]: scaled(v, _UNITS[k][1]) for k, v in self.estimates.items()}
        yield from table(
            "estimates, not measurements", estimates and estimates | {"by": self.model}
        )
        yield from (f"note: {note}" for note in self.notes)


def check(
    network: Network | PathLike | Mapping[str, Any],
    trace: Trace | PathLike | None = None,
    *,
    chips: int | None = None,
    neurons_per_core: int | Mapping[str, int] | None = None,
    preset: str | None = None,
    placement: Placement | PathLike | None = None,
) -> Report:
    """Check a network against its chip; with a trace of it, also count and price the run.

    `chips` is how many there are (default 1). `neurons_per_core` caps Loihi's cores, for all groups
    or by group. `preset` is "sparse" or "grid" for DANNA2, or a name such as "RISP-7".
    `placement` is checked in place of our own mapping.
    """
    network = formats.as_network(network)
    chip = network.design
    if chip.fit is None:
        raise NetworkError(f"a {chip.name} network is for no chip, so there is none to fit")
    options = Options(
        chips=None if chips is None else integer("chips", chips, 1, MAX_NEURONS),
        neurons_per_core=None if neurons_per_core is None else _caps(network, neurons_per_core),
        preset=preset,
    )
    for name, value in (attrs.asdict(options) | {"placement": placement}).items():
        if value is not None and name not in chip.fit_options:
            raise NetworkError(f"{name.replace('_', '-')} is no option on the chip {chip.name}")
    if placement is not None:
        if neurons_per_core is not None:
            raise NetworkError("a placement says what each core holds; give no neurons-per-core")
        options = attrs.evolve(options, placement=as_placement(placement, network.group_layout))
    run = trace if trace is None or isinstance(trace, Trace) else read_trace(trace)
    fit, cost = chip.fit(network, options), Cost(counts={})
    if run is not None:
        if chip.meter is None:
            raise NetworkError(f"the chip {chip.name} cannot count or price a run")
        cost = cost_of(network, run, partial(chip.meter, network, fit))
    layout = network.group_layout
    return Report(
        chip=chip.name,
        target=fit.target,
        violations=fit.violations,
        usage={each.resource: each for each in fit.usage},
        cores={} if fit.cores is None else {n: fit.cores[layout.span(n)] for n in layout.names},
        positions=np.zeros((0, 2), np.int64) if fit.positions is None else fit.positions,
        placement=fit.placement,
        counts=cost.counts,
        exact=not cost.doubts,
        estimates=cost.estimates,
        model=cost.model,
        notes=(*fit.notes, *cost.doubts),
    )


def _caps(network: Network, given: int | Mapping[str, int]) -> dict[str, int]:
    names = network.group_layout.names
    caps = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name in caps:
        if name not in network.group_layout:
            raise NetworkError(
                f"neurons-per-core: {show(name)} is no group; {suggest(name, names)}"
            )
    return {name: integer("neurons-per-core", cap, 1, MAX_NEURONS) for name, cap in caps.items()}


def _share(usage: Usage) -> str:
    if usage.limit is None:
        return f"{usage.used:,}"
    return f"{usage.used:,} of {usage.limit:,} ({usage.used / usage.limit:.1%})"
