"""The contract of a chip: one object with all that the rest of the product needs of it."""

import os
from collections.abc import Callable
from functools import cached_property
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from attrs import frozen

if TYPE_CHECKING:
    from emu.core.cost import Meter
    from emu.core.engine import Engine
    from emu.core.feed import Feed
    from emu.core.fit import Fit
    from emu.core.interface import Interface
    from emu.core.network import Network
    from emu.core.timing import TimingModel


class Lazy:
    """A function or class as "module:name", imported at its first call.

    With these a chip is declared without importing numba, so commands start at once.
    """

    def __init__(self, path: str) -> None:
        self.path = path

    @cached_property
    def _target(self) -> Callable[..., Any]:
        return resolve_name(self.path)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._target(*arguments, **keywords)


@frozen(kw_only=True, eq=False, repr=False)
class Chip:
    """A chip, as an entry point of the group `neuroemu.chips` gives it. docs/plug-ins.md has more.

    Each function may be a `Lazy`. Where one is None, the commands that need it say so.
    """

    name: str
    title: str
    # network(content): the checked network that the content of a network.json describes.
    network: Callable[..., "Network"]
    # interface(network): its variables, and the limits of what the host may give it.
    interface: Callable[..., "Interface"]
    # fast(network, threads=) and reference(network, cuda=): the engines of the back ends.
    fast: Callable[..., "Engine"]
    reference: Callable[..., "Engine"]

    # file(): the `ChipFile` with its neurons as text.
    file: Callable[[], Any] | None = None
    # populations(network): each group's model, parameters and first state, in that file's terms.
    populations: Callable[..., Any] | None = None
    # circuit(network): the network as the `Circuit` that the engines of chip files run, or None
    # if it uses wiring that only this chip's own engines have.
    circuit: Callable[..., Any] | None = None
    # feed(network, group, neurons): who reaches these neurons, for an explanation or a diagnosis.
    # Without it, the circuit tells.
    feed: Callable[..., "Feed"] | None = None
    # variant(network, threads=): the fast engine of a variant of this chip.
    variant: Callable[..., "Engine"] | None = None
    # The chip that this one is a variant of.
    base: "Chip | None" = None
    # Of a chip that a file defines: that file's content, which networks and traces then carry.
    content: dict[str, Any] | None = None
    # check(network): what the network must satisfy beyond its own class's checks.
    check: Callable[..., None] | None = None

    # fit(network, options) for `emu check`, with the names of the options that it takes.
    fit: Callable[..., "Fit"] | None = None
    fit_options: tuple[str, ...] = ()
    # meter(network, fit): counts and prices a run.
    meter: Callable[..., "Meter"] | None = None
    # What `emu time` runs, with the options that it takes.
    timing: "TimingModel | None" = None
    # share(network, rank, ranks, threads): one MPI rank's part.
    share: Callable[..., Any] | None = None
    # thinned(content, rank, ranks): a stored network with only what that rank needs to read.
    thinned: Callable[..., Any] | None = None
    # pack(networks): runs a whole batch inside one kernel, or gives None for these networks.
    pack: Callable[..., Any] | None = None
    # Whether `fast` and `reference` run the same code, so that their agreement shows nothing.
    has_one_engine: bool = False

    # suite(chip): the `emu.cases.suite.Suite` that makes, reads and shrinks its test cases.
    suite: Callable[..., Any] | None = None
    # netlist(network, input_value) and port(netlist): the way out and the way in, for `emu port`.
    netlist: Callable[..., Any] | None = None
    port: Callable[..., Any] | None = None
    # stock(): the `emu.netlist.layers.Stock` that takes trained models from NIR, and back.
    stock: Callable[[], Any] | None = None
    # board(address, timeout): the device at a `serial:` address.
    board: Callable[..., Any] | None = None
    # emulated_board(emulator, io, charge_bits): the other end of that line.
    emulated_board: Callable[..., Any] | None = None

    # readers() and writers(): the `Reader`s and `Writer`s of its own tools' files.
    readers: Callable[[], list[Any]] | None = None
    writers: Callable[[], list[Any]] | None = None
    # transcript(commands, network, emulator): the lines that its tool prints, and the stimulus.
    transcript: Callable[..., Any] | None = None

    @staticmethod
    def from_file(path: str | os.PathLike[str]) -> "Chip":
        """The chip that a chip file describes."""
        return Lazy("emu.custom.chip:from_path")(path)

    @property
    def family(self) -> "Chip":
        """The chip whose network format and wiring this one has."""
        return self.base or self

    def __repr__(self) -> str:
        return f"<chip {self.name}>"
