"""The contract of a file format: how it is recognised by its content, read and written.

`emu.host.readers` has the one table of formats. A chip adds its own with `Chip.readers` and
`Chip.writers`.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeVar

from attrs import field, frozen

from emu.core.durations import Duration
from emu.core.errors import FileError, StimulusError, at
from emu.core.io import hdf5, text
from emu.core.io.files import PathLike, read_head, read_text
from emu.core.io.json_text import parse_json
from emu.core.io.log import Log, flag_of, settings_of
from emu.core.network import Network
from emu.core.stimulus import Stimulus

Made = TypeVar("Made")

HEAD_BYTES = 1 << 16


@frozen(kw_only=True)
class Options:
    """What some formats need to be told."""

    # A variant or another chip file to run the network on, as `registry.resolve` takes it.
    chip: Any = None
    config: PathLike | None = None
    pin_map: PathLike | None = None
    ignore_ranges: bool = False
    tick_seconds: Duration | None = None
    # NIR's importer stands above the table of formats, so the command line hands it in.
    import_nir: Callable[[PathLike, "Options"], Network] | None = None
    # The keywords of `from_nir` that were given.
    nir: Mapping[str, Any] = field(factory=dict)
    # The load options of a NetX file that were given.
    netx: Mapping[str, Any] = field(factory=dict)
    # The settings of `Log` that a command's flags give to all its files, and those that were used.
    log: Mapping[str, Any] = field(factory=dict)
    used: set[str] = field(factory=set)

    def check_used(self) -> None:
        if unused := sorted(self.log.keys() - self.used):
            raise FileError(f"{flag_of(unused[0])} has no meaning for the files that were given")
        self.check_network_flags()

    def check_network_flags(self) -> None:
        for name in self.netx if "netx" not in self.used else ():
            raise FileError(f"{flag_of(name)} has a meaning only for a NetX file")
        for name in self.nir if "nir" not in self.used else ():
            flag = "--set" if name == "settings" else f"--{name.replace('_', '-')}"
            raise FileError(f"{flag} has a meaning only for a NIR graph")


class File:
    """A file in the forms that readers ask for, each made once."""

    def __init__(self, path: PathLike, options: Options | None = None) -> None:
        self.path, self.options = path, options or Options()
        self.head = read_head(path, HEAD_BYTES)
        self._own = settings_of(path) if isinstance(path, Log) else {}
        self.settings = {**self.options.log, **self._own}
        # Whether the command's flags are also for another log, so that not all need fit this one.
        self.shares_settings = False
        self._used: set[str] = set()
        self._made: dict[object, Any] = {}

    def setting(self, name: str) -> Any:
        """A field of `Log`, or None. To ask is to use it."""
        if name in self.settings:
            (self._used if name in self._own else self.options.used).add(name)
        return self.settings.get(name)

    def check_used(self) -> None:
        if unused := sorted(self._own.keys() - self._used):
            raise FileError(f"{self.path}: {unused[0]}= has no meaning for this file")

    def once(self, make: Callable[["File"], Made]) -> Made:
        """A form that both recognising and reading need."""
        if make not in self._made:
            with at(self.path):
                self._made[make] = make(self)
        return self._made[make]

    @cached_property
    def opening(self) -> str:
        """The head as text, for recognising only."""
        try:
            return text.as_utf8(self.head, whole=False).decode(errors="replace")
        except FileError:
            return ""

    @cached_property
    def text(self) -> str:
        return read_text(self.path)

    @cached_property
    def document(self) -> Any:
        with at(self.path):
            return parse_json(self.text)

    def holds(self, is_kind: Callable[[Any], bool]) -> bool:
        """Whether it is one JSON object, and of this kind."""
        return self._is_object and is_kind(self.document)

    @cached_property
    def _is_object(self) -> bool:
        try:
            return self.opening.lstrip().startswith("{") and isinstance(self.document, dict)
        except FileError:  # It may be of a format that only starts like JSON.
            return False

    @cached_property
    def hdf5_members(self) -> dict[str, bool]:
        """Enough to recognise a file that may be too large to read whole."""
        return hdf5.members(self.path) if self.head.startswith(hdf5.MAGIC) else {}

    @cached_property
    def hdf5(self) -> dict[str, Any]:
        """Empty for a file of another kind."""
        return hdf5.read(self.path) if self.head.startswith(hdf5.MAGIC) else {}


@frozen
class Reader:
    """A format, with a function for each thing that its files can give.

    Where a function takes a network, that is None if nobody named one.
    """

    name: str  # As in "this is NAME".
    recognises: Callable[[File], bool]
    # network(file): the network that it holds.
    network: Callable[[File], Network] | None = None
    # stimulus(file, network): its input spikes.
    stimulus: Callable[[File, Network | None], Stimulus] | None = None
    # recording(file, network): another simulator's output, as a `Trace`.
    recording: Callable[[File, Network | None], Any] | None = None
    # log(file, terms): rows that may be input or output, as a `Side`.
    log: Callable[[File, Any], Any] | None = None
    # Whether its network runs on the file's own stimulus, unless another is given.
    brings_stimulus: bool = False
    # Whether its logs are taken for input, where they could be input or output.
    usually_input: bool = True
    # The ticks at the end of a run that its recordings cannot show.
    unseen_ticks: int = 0
    # companions(file): the other files that reading it reads.
    companions: Callable[[File], list[PathLike]] = lambda file: []
    # What to do, where it does not hold what is wanted.
    advice: str = ""


class Source(Protocol):
    """What `emu convert` was given."""

    def network(self) -> Network:
        """The file's network, for a format that has no place for a stimulus."""

    def network_and_stimulus(self) -> tuple[Network, Stimulus]: ...

    def network_and_trace(self) -> tuple[Network, Any]: ...

    def check_is_no_input(self, output: PathLike) -> None: ...


@frozen
class Writer:
    """A format for `emu convert --to NAME`. `takes` are the flags that it uses."""

    name: str
    # write(source, output): returns any other files that it wrote.
    write: Callable[[Any, Path], list[Path] | None]
    extension: str | None = None
    takes: tuple[str, ...] = ()


def needed(network: Network | None) -> Network:
    if network is None:
        raise StimulusError("it can be read only with its network; give --network")
    return network
