"""The contract of a chip's timing model, and its result in the same terms for every chip."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from attrs import field, frozen

from emu.core.errors import EmuError, show

if TYPE_CHECKING:
    from emu.core.columns import Array
    from emu.core.placement import Placement
    from emu.core.stimulus import Action, Stimulus

_FREQUENCY = re.compile(r"\s*([0-9.]{1,20}(?:e[-+]?[0-9]{1,2})?)\s*(?:([kmg]?)hz)?\s*")
_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


@frozen
class Option:
    """A keyword of `emu.time`, and a flag of `emu time`. Without a `metavar` it is a switch.

    The model gets a text from the command line, and any value from Python.
    """

    name: str
    metavar: str | None
    help: str
    repeats: bool = False


@frozen
class TimingModel:
    """`run(job)` gives a `Timing`. With `places`, it takes a placement and can find one.

    `blame(network, ticks, settings, spikes, tick, address)` replays an `OwnRun` whose spikes up to
    `tick` are given, and says which packet decided what that neuron did then, if a replay shows it.
    """

    run: Callable[..., "Timing"]
    options: tuple[Option, ...] = ()
    places: bool = False
    blame: Callable[..., str | None] | None = None


class Step(NamedTuple):
    """One tick of the tick model. The next step may overwrite `fired`."""

    tick: int
    actions: Sequence["Action"]  # Those before this tick.
    lines: "Array"  # The input lines that spiked, each once.
    fired: "Array"
    read: Callable[[str, "Array"], "Array"]  # As `Engine.read`, at the end of the tick.


@frozen(kw_only=True, eq=False)
class Job:
    """A checked run to time. Each call of `steps` runs the tick model anew."""

    network: Any  # Of the chip's own class.
    ticks: int
    stimulus: "Stimulus"
    actions: Sequence["Action"]
    steps: Callable[[], Iterator[Step]]
    options: Mapping[str, Any]
    placement: "Placement | None" = None
    place: bool = False
    events: bool = False
    progress: Callable[[int], None] = lambda ticks: None
    # Of a vector: its case.json; and its folder, unless the user has replaced its ticks or input.
    case: Mapping[str, Any] = field(factory=dict)
    folder: Path | None = None

    @property
    def stated(self) -> Mapping[str, Any]:
        """The options that the vector gives."""
        return self.case.get("timing", {})


class Cause(NamedTuple):
    """The core or link that sets a tick's time."""

    where: str
    why: str


class MeshLoad(NamedTuple):
    """Packets in the whole run, by [x, y]. `links` has those that left east, west, north, south."""

    links: "Array"
    received: "Array"


class Spans(NamedTuple):
    """One kind of activity. Each span is on one of the `tracks`, and ends before its `stop`."""

    name: str
    tracks: Sequence[str]
    track: "Array"
    start: "Array"
    stop: "Array"
    details: Mapping[str, "Array"] = {}


class Timeline(NamedTuple):
    """Times count in a `unit`, such as "cycle", which lasts `seconds`."""

    unit: str
    seconds: float
    spans: Sequence[Spans]


class OwnRun(NamedTuple):
    """The spikes of a design in which time changes them, sorted by tick and flat address.

    `potentials` are those at the run's end. `settings` has all that a replay needs besides the
    network and its input.
    """

    tick: "Array"
    address: "Array"
    potentials: "Array"
    settings: Mapping[str, Any]


@frozen(kw_only=True, eq=False, repr=False)
class Timing:
    """`by_tick` has columns with a value for each tick: `seconds` if the clock is known, and
    others. `cause` is each tick's place in `causes`. A name's last word gives its unit.

    `before` has the figures of the placement from which the placer started.
    """

    model: str
    evidence: str
    ticks: int
    by_tick: Mapping[str, "Array"] = field(factory=dict)
    causes: Sequence[Cause] = ()
    cause: "Array | None" = None
    counts: Mapping[str, int] = field(factory=dict)
    figures: Mapping[str, Any] = field(factory=dict)
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()
    placement: "Placement | None" = None
    before: Mapping[str, float] | None = None
    load: MeshLoad | None = None
    events: "Array | None" = None  # Records, sorted as their file is.
    timeline: Timeline | None = None
    own_run: OwnRun | None = None

    @property
    def seconds(self) -> float | None:
        """The chip's time in all; None if its clock is not known."""
        return float(self.by_tick["seconds"].sum()) if "seconds" in self.by_tick else None


CLOCK = Option("frequency", "HZ", "The clock's rate, such as 50MHz.")


def hertz(value: object) -> float:
    """`100MHz`, `1.5 GHz` or a number of hertz."""
    match = _FREQUENCY.fullmatch(str(value).lower())
    try:
        frequency = float(match[1]) * _HERTZ[match[2] or ""] if match else 0.0
    except ValueError:
        frequency = 0.0
    if not 1 <= frequency <= 1e12:
        raise EmuError(f"frequency must be in 1Hz..1000GHz, such as 100MHz, not {show(value)}")
    return frequency


def numbers(value: object) -> Any:
    """A flag's text as the number or the pair that it spells, for the usual checks."""
    if not isinstance(value, str):
        return value
    if not re.fullmatch(r"\s*-?[0-9]{1,19}(\s*[,x]\s*-?[0-9]{1,19})?\s*", value):
        return value
    found = [int(each) for each in re.split("[,x]", value)]
    return found if len(found) > 1 else found[0]
