"""What the networks of all chips share: names, sizes, addresses, and a digest of the content."""

import copy
import hashlib
import json
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from attrs import frozen

from emu.core import limits, registry
from emu.core.chip import Chip
from emu.core.columns import Array, integer
from emu.core.errors import FileError, NetworkError, StimulusError, at, show, suggest
from emu.core.interface import Interface
from emu.core.io import documents
from emu.core.io.files import plain_name
from emu.core.layout import Layout
from emu.core.part import Column, Part, check_range
from emu.core.words import counted

FORMAT = "emu-network"
VERSION = 1


@frozen(kw_only=True, eq=False, repr=False)
class Input(Part):
    """A named row of input lines."""

    _KIND = "input"
    name: str
    size: int

    def _check(self) -> None:
        self._name()
        self._integer("size", 1, limits.MAX_INPUTS)


@frozen(kw_only=True, eq=False, repr=False)
class GroupBase(Part):
    _KIND = "group"
    name: str
    size: int

    def _check(self) -> None:
        self._name()
        self._integer("size", 1, limits.MAX_NEURONS)


@frozen(kw_only=True, eq=False, repr=False)
class ConnectionBase(Part):
    _KIND = "connection"
    name: str = ""  # The network names it after its ends, if nobody else does.
    source: str
    target: str
    pre: Column
    post: Column

    @property
    def size(self) -> int:
        """The number of synapses."""
        return len(self.pre)

    @property
    def synapse_count(self) -> int:
        """More than `size` where synapses share their weights."""
        return self.size

    def expanded(self) -> Self:
        """The connection as a list of synapses, with `pre` and `post`."""
        return self

    def onto(self, target: int) -> tuple[Array, Array]:
        """The sources of one target's synapses, and their places in `weight`."""
        places = np.flatnonzero(self.post == target)
        return self.pre[places], places

    def _fans(self, sources: int, targets: int) -> tuple[Array, Array]:
        """The number of synapses onto each target, and from each source."""
        return np.bincount(self.post, None, targets), np.bincount(self.pre, None, sources)

    def _check_ends(self, sources: int, targets: int) -> None:
        check_range("pre", self.pre, 0, sources - 1)
        check_range("post", self.post, 0, targets - 1)

    def _check(self) -> None:
        if self.name != "":
            self._name()
        self._name("source")
        self._name("target")
        self._check_synapses()

    def _check_synapses(self) -> None:
        self._integers("pre", 0, limits.MAX_NEURONS - 1, None)
        self._integers("post", 0, limits.MAX_NEURONS - 1, None)
        if len(self.pre) != len(self.post):
            raise NetworkError(
                f"pre and post must have the same length, not {len(self.pre)} and {len(self.post)}"
            )


@frozen(kw_only=True, eq=False, repr=False)
class Network(Part):
    """A validated network of any chip. Each chip's package has its own subclass."""

    _KIND = ""
    _DERIVED = ("design",)
    _GROUP: ClassVar[type[GroupBase]]
    _CONNECTION: ClassVar[type[ConnectionBase]]
    # The nominal length of a tick, on a chip that has one.
    tick_seconds: ClassVar[float | None] = None

    chip: str
    seed: int = 0
    inputs: tuple[Input, ...] = ()
    groups: tuple[Any, ...]
    connections: tuple[Any, ...] = ()
    origin: dict[str, Any] | None = None
    # The `Chip` that it runs on. For a variant, `chip` stays the name of the base.
    design: Chip = None  # type: ignore[assignment]

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.design.check:
            self.design.check(self)

    def _check(self) -> None:
        self._check_chip()
        self._integer("seed", 0, limits.MAX_SEED)
        self._parts("inputs", Input)
        self._parts("groups", self._GROUP)
        self._parts("connections", self._CONNECTION)
        self._check_origin()
        self._name_connections()
        self._check_names()
        self._check_totals()
        for connection in self.connections:
            self._check_ends(connection)

    @classmethod
    def from_dict(cls, content: Any) -> Self:
        """From the content of network.json; lists may be NumPy arrays."""
        if isinstance(content, Mapping):
            content = dict(content)
            if (name := content.pop("format", FORMAT)) != FORMAT:
                raise NetworkError(f"format must be {FORMAT!r}, not {show(name)}")
            version = integer("version", content.pop("version", VERSION), 1, 1 << 31)
            if version > VERSION:
                raise NetworkError(
                    f"version {version} is newer than this neuroemu, which reads version {VERSION}"
                )
            if "chip" in content:
                design = registry.named(content["chip"])
                content |= {"chip": design.family.name, "design": design}
        return super().from_dict(content)

    def to_dict(self, *, arrays: bool = False) -> dict[str, Any]:
        head = {"format": FORMAT, "version": VERSION, "chip": self.chip, "seed": self.seed}
        content = head | super().to_dict(arrays=arrays)
        return content | {"chip": copy.deepcopy(self.design.content) or self.chip}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `.npz`, or JSON under any other name (gzipped if that ends in `.gz`)."""
        if plain_name(path).lower().endswith((".nir", ".trace", ".csv")):
            raise FileError(f"{path}: save writes JSON or .npz; `emu convert` writes other formats")
        if os.fspath(path).lower().endswith(".npz"):
            documents.write_npz(path, self.to_dict(arrays=True))
        else:
            documents.write_json(path, self.to_dict())

    def replace(self, name: str | None = None, /, **changes: Any) -> Self:
        """A copy with other values in its own fields, or in those of a named part."""
        if name is None:
            return attrs.evolve(self, **changes)
        old = self.part(name)
        new = type(old).from_dict(old.to_dict(arrays=True) | changes)
        lists: dict[str, Any] = {
            key: [new if part is old else part for part in getattr(self, key)]
            for key in ("inputs", "groups", "connections")
        }
        return attrs.evolve(self, **lists)

    def on(self, chip: registry.ChipSource) -> Self:
        """This network on a variant of its chip, or on another chip file, as with `--chip`."""
        design, own = registry.resolve(chip), self.design
        if design is own:
            return self
        if design.family.content is not None and own.family.content is not None:
            return self.from_dict(self.to_dict(arrays=True) | {"chip": design})
        if design.family is not own.family:
            kind = f"a variant of {design.family.name}" if design.base else "another chip"
            raise NetworkError(f"{design.name} is {kind}, but the network is for {own.family.name}")
        return attrs.evolve(self, design=design)

    def expanded(self) -> Self:
        """A copy in which every convolution and matrix is a list of synapses."""
        connections = tuple(each.expanded() for each in self.connections)
        return self if connections == self.connections else self.replace(connections=connections)

    def part(self, name: str) -> Any:
        """The input, group or connection of this name."""
        if name not in self._by_name:
            raise StimulusError(
                f"there is no group or connection {show(name)}; {suggest(name, self._by_name)}"
            )
        return self._by_name[name]

    @cached_property
    def group_layout(self) -> Layout:
        return Layout.of((group.name, group.size) for group in self.groups)

    @cached_property
    def input_layout(self) -> Layout:
        return Layout.of((line.name, line.size) for line in self.inputs)

    @cached_property
    def sender_layout(self) -> Layout:
        """All that can spike: the neurons, then the input lines."""
        return Layout.of((part.name, part.size) for part in (*self.groups, *self.inputs))

    @cached_property
    def interface(self) -> Interface:
        """What the host may read, write and give as input."""
        return self.design.interface(self)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the content: the same for any file form, and for lists or single values."""
        sha = hashlib.sha256()

        def absorb(array: Array) -> tuple[int, ...]:
            sha.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
            return array.shape

        sha.update(json.dumps(self.to_dict(arrays=True), default=absorb, sort_keys=True).encode())
        return sha.hexdigest()

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The names of what can be probed, read and written."""
        return tuple(name for name in self.interface.variables if not name.startswith("_"))

    def column(self, field: str) -> Array:
        """A field of all groups, by flat address."""
        return np.concatenate([getattr(group, field) for group in self.groups])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return (
            f"<{self.design.name} network: {counted(self.group_layout.total, 'neuron')} in "
            f"{counted(len(self.groups), 'group')}, "
            f"{counted(self.input_layout.total, 'input line')}>"
        )

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        return {part.name: part for part in (*self.groups, *self.inputs, *self.connections)}

    def _post_count(self, group: GroupBase) -> int:
        return group.size

    def _check_chip(self) -> None:
        if "chip" in self._CHOICES:
            self._choice("chip")
        if not isinstance(self.design, Chip | None):
            raise NetworkError("unknown field 'design'; a chip file goes in the field 'chip'")
        if self.design is None or self.design.family.name != self.chip:
            self._set("design", registry.named(self.chip))

    def _check_origin(self) -> None:
        if self.origin is None:
            return
        if not isinstance(self.origin, Mapping):
            raise NetworkError(f"origin must be an object, not {show(self.origin)}")
        try:
            text = json.dumps(self.origin, allow_nan=False, default=np.ndarray.tolist)
        except (TypeError, ValueError) as error:
            raise NetworkError(f"origin must hold only what JSON can: {error}") from None
        self._set("origin", json.loads(text))

    def _name_connections(self) -> None:
        taken = {part.name for part in (*self.inputs, *self.groups, *self.connections)}
        named = []
        for place, connection in enumerate(self.connections):
            if connection.name:
                named.append(connection)
                continue
            name = f"{connection.source}_{connection.target}"
            while name in taken:
                name += f"_{place}"
            taken.add(name)
            named.append(attrs.evolve(connection, name=name))
        self._set("connections", tuple(named))

    def _check_names(self) -> None:
        kinds: dict[str, str] = {}
        for part in (*self.inputs, *self.groups, *self.connections):
            if part.name in kinds:
                raise NetworkError(
                    f"{part._KIND} {show(part.name)}: names must be unique, "
                    f"and an earlier {kinds[part.name]} has this one"
                )
            kinds[part.name] = part._KIND

    def _check_totals(self) -> None:
        if not self.groups:
            raise NetworkError("groups must hold at least one group, not none")
        for what, total, limit in (
            ("neurons", self.group_layout.total, limits.MAX_NEURONS),
            ("input lines", self.input_layout.total, limits.MAX_INPUTS),
            ("synapses", sum(each.size for each in self.connections), limits.MAX_SYNAPSES),
        ):
            if total > limit:
                raise NetworkError(f"a network may have at most {limit:,} {what}, not {total:,}")

    def _check_ends(self, connection: ConnectionBase) -> None:
        where = f"connection {show(connection.name)}"
        source, target = connection.source, connection.target
        if source not in self.input_layout and source not in self.group_layout:
            hint = suggest(source, self.input_layout.names + self.group_layout.names)
            raise NetworkError(f"{where}: source {show(source)} is no input or group; {hint}")
        if target not in self.group_layout:
            hint = suggest(target, self.group_layout.names)
            raise NetworkError(f"{where}: target {show(target)} is no group; {hint}")
        with at(where):
            connection._check_ends(self.part(source).size, self._post_count(self.part(target)))
