"""What a log is read against: the names that it may use, and the length of a tick."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from attrs import evolve, frozen

from emu.core import durations, limits
from emu.core.durations import Duration
from emu.core.errors import FileError, StimulusError
from emu.core.io.foreign import imported_with
from emu.core.layout import Layout
from emu.core.network import Network
from emu.trace.header import Header

# The group of a file that names none, where nothing else does.
UNNAMED_GROUP = "neurons"
# The columns that are state where no trace or network lists the variables.
_USUAL_VARIABLES = ("potential", "v", "u", "voltage", "current", "vmem", "isyn", "membrane")


class UnknownNameError(StimulusError, FileError):
    """A log names a group or input that its network lacks."""


@frozen(kw_only=True, eq=False)
class Terms:
    """`like` has the known groups and variables. For an input, its groups are the inputs."""

    like: Header | None = None
    tick_seconds: Duration | None = None
    # Whether `like` lists all names, so that any other is a mistake.
    closed: bool = False
    # Whether the rows must fit a run of it. In a diff, one that does not is a difference.
    exact: bool = False
    # The groups that the user narrowed the work to.
    chosen: tuple[str, ...] = ()
    # Set only where the log is this network's input.
    network: Network | None = None

    def __attrs_post_init__(self) -> None:
        if self.tick_seconds is not None:
            durations.seconds(self.tick_seconds)

    @classmethod
    def of_input(cls, network: Network, tick_seconds: Duration | None) -> "Terms":
        known = tick_seconds, imported_with(network.origin, "tick_seconds"), network.tick_seconds
        return cls(
            like=Header(chip=network.design.name, groups=network.input_layout),
            tick_seconds=next((each for each in known if each is not None), None),
            closed=True,
            exact=True,
            network=network,
        )

    @classmethod
    def of_run(cls, like: Header | None, tick_seconds: Duration | None = None) -> "Terms":
        """For a log that is to become a trace."""
        return cls(like=like, tick_seconds=tick_seconds, closed=like is not None, exact=True)

    @property
    def is_input(self) -> bool:
        return self.network is not None

    @property
    def kind(self) -> str:
        return "input" if self.is_input else "group"

    @property
    def error(self) -> type[StimulusError | FileError]:
        return StimulusError if self.is_input else FileError

    @property
    def groups(self) -> Layout:
        return self.like.groups if self.like else Layout()

    @property
    def variables(self) -> tuple[str, ...]:
        known = self.like.variables if self.like else ()
        return known if self.lists_variables else tuple(dict.fromkeys(known + _USUAL_VARIABLES))

    @property
    def lists_variables(self) -> bool:
        """Another simulator's recording knows its groups, but not what state they have."""
        return self.is_input or bool(self.closed and self.like and self.like.variables)

    @property
    def tick_length(self) -> Fraction | None:
        nominal = self.like.tick_seconds if self.like else None
        length = nominal if self.tick_seconds is None else self.tick_seconds
        return None if length is None else durations.seconds(length)

    @property
    def only_group(self) -> str | None:
        """The group that rows with no name must mean; None if there are several."""
        if self.like is None or not (self.groups.names or self.closed):
            return self.chosen[0] if len(self.chosen) == 1 else UNNAMED_GROUP
        names = self.chosen or tuple(self.like.observed or self.groups.names)
        return names[0] if len(names) == 1 else None

    def header(
        self, sizes: Mapping[str, int], variables: Sequence[str], floats: Sequence[str], **own: Any
    ) -> Header:
        """For a log whose groups need these sizes: `like`, widened to hold it."""
        like = self.like if self.like and self.closed else None
        if like is None:
            length = None if self.tick_length is None else float(self.tick_length)
            like = Header(chip="unknown", groups=Layout(), tick_seconds=length)
        widest = dict(zip(like.groups.names, like.groups.sizes, strict=True))
        for name in sorted(sizes.keys() - {*like.connections, *like.inputs.names}):
            widest[name] = max(widest.get(name, 1), sizes[name])
        groups = Layout.of(widest.items())
        if groups.total > limits.MAX_NEURONS:
            raise FileError(
                f"its indices imply {groups.total:,} neurons, "
                f"and there may be at most {limits.MAX_NEURONS:,}"
            )
        names = tuple(dict.fromkeys([*like.variables, *sorted(variables)]))
        if len(names) > (most := limits.MAX_TRACE_VARIABLES):
            raise FileError(f"it may have {most} variables, not {len(names):,}")
        fields: dict[str, Any] = {
            "groups": groups,
            "variables": names,
            "float_variables": tuple(dict.fromkeys([*like.float_variables, *floats])),
            "probes": tuple(sorted(variables)),
            "largest_index": max([like.largest_index, *(size - 1 for size in sizes.values())]),
            "observed": None,
            "has_stimulus": False,
            "first_tick": 0,
            "start_state": "loaded" if self.closed else "unknown",
            "network_digest": None,
        }
        return evolve(like, **fields | own)
