"""The host's side of the protocol: any device, behind checks that name what it does wrong."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NoReturn, Self

from emu.core import registry
from emu.core.columns import Array
from emu.core.device import Device, TimedOutError, UnsupportedError
from emu.core.errors import DeviceError, EmuError, show, warn
from emu.core.io.files import PathLike, made_folder, replacing
from emu.core.layout import Layout
from emu.core.network import Network
from emu.core.stimulus import Write
from emu.core.words import printable
from emu.hil.protocol.channels import Channel, Child, Direct, Message, Socket
from emu.hil.protocol.lines import VERSION
from emu.hil.protocol.replies import Replies, Shown, as_spikes
from emu.hil.protocol.responder import Responder
from emu.host.access import checked_write
from emu.host.formats import as_network
from emu.host.gate import Gate
from emu.host.stepping import Fired, Stepper
from emu.trace.header import checked_observed

TIMEOUT_SECONDS = 10.0
LOG_NAME = "device.log"

# A load may have to wait for a simulator to start, or to compile.
_LOAD_PATIENCE = 3
_LONGEST_REASON = 300


class LimitsOfferedError(Exception):
    """It ends a load, where the caller would first like to know the device's limits."""


class Client:
    """A `Device` that stands for another. After a failure, the next `load` starts that anew."""

    def __init__(
        self, open_channel: Callable[[], Channel], name: str, timeout: float = TIMEOUT_SECONDS
    ) -> None:
        if not (isinstance(timeout, int | float) and math.isfinite(timeout) and timeout > 0):
            raise DeviceError(
                f"the time-out must be a number of seconds above 0, not {show(timeout)}"
            )
        self.name, self._open_channel, self._timeout = name, open_channel, timeout
        self.observed: dict[str, Array] | None = None
        self.can: tuple[str, ...] = ()
        self._network: Network | None = None
        self._channel: Channel | None = None
        self._operation, self._tick = "", 0
        self._warnings: set[str] = set()
        self._said = bytearray()
        self._wants_limits = self._reads_chip_files = False

    def load(self, network: Any) -> None:
        network, self._network = as_network(network), None
        self._start()
        content = network.to_dict() if self._reads_chip_files else as_sent(network)
        request = {"op": "load", "version": VERSION, "network": content}
        self._send(request, _LOAD_PATIENCE)
        try:
            reply = self._reply("ok", _LOAD_PATIENCE)
            self.observed = checked_observed(reply.get("observed"), network.group_layout)
            can = reply.get("can") or []
            if not isinstance(can, list):
                raise DeviceError(f"can must be a list, not {show(can)}")
        except UnsupportedError:
            raise
        except EmuError as error:
            self._fail(error)
        self.can = tuple(ability for ability in ("state", "write") if ability in can)
        self._network, self._tick, self._replies = network, 0, Replies(network)
        self._stepper = Stepper(Gate(network))

    def step(self, inputs: Mapping[str, Any] | None = None) -> Fired:
        layout = self._loaded().input_layout
        given, _ = self._stepper.events(self._tick, inputs)
        self._send_step(wire_rows(layout, given.address, given.value))
        return self._stepper.fired(*as_spikes(self._receive_step()[0])[1:])

    def reset(self) -> None:
        self._loaded()
        self._order({"op": "reset"})

    def write(self, group: str, variable: str, values: Any, index: Any = None) -> None:
        self._apply(checked_write(self._loaded(), self._tick, group, variable, index, values))

    def close(self) -> None:
        self._drop(gently=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._drop(gently=error_type is None)

    def __repr__(self) -> str:
        return f"<device {self.name}>"

    # For lock-step.

    def _start(self) -> None:
        """Open the channel now, so that the device starts while we do."""
        if self._channel is None:
            try:
                self._channel = self._open_channel()
            except EmuError as error:
                raise DeviceError(f"{self.name}: {error}") from None

    def _limits(self) -> Message:
        """What the device holds. Only one that has offered it is asked, so no old one is upset."""
        self._wants_limits = False
        self._send({"op": "limits"})
        try:
            if not isinstance(limits := self._reply("limits")["limits"], Mapping):
                raise DeviceError(f"limits must be an object, not {show(limits)}")
        except EmuError as error:
            self._fail(error)
        return dict(limits)

    def _warn_once(self, message: str) -> None:
        """Conformance loads hundreds of networks, and a device's habit shows in each."""
        if message not in self._warnings:
            self._warnings.add(message)
            warn(f"{self.name}: {message}")

    def _save_log(self, folder: PathLike) -> None:
        """What a child process has written to its standard error, if anything."""
        if self._said:
            with replacing(made_folder(folder) / LOG_NAME) as file:
                file.write(self._said)

    def _apply(self, write: Write) -> None:
        if "write" not in self.can:
            raise UnsupportedError("it cannot write")
        pairs = zip(write.indices.tolist(), write.values.tolist(), strict=True)
        self._order({"op": "write", "state": [[write.owner, write.variable, *p] for p in pairs]})

    def _send_step(self, rows: list[list[Any]]) -> None:
        self._send({"op": "step", "inputs": rows})

    def _receive_step(self) -> tuple[dict[int, int], tuple[Shown, list[int]] | None]:
        """The spikes' values by flat address, and the state if there is any."""
        try:
            reply = self._reply("spikes")
            spikes, rows = self._replies.spikes(reply["spikes"]), reply.get("state")
            state = None if rows is None or rows == [] else self._replies.state(rows)
        except EmuError as error:
            self._fail(error)
        if rows is None and "state" in self.can:
            self._warn_once("it says that it can show state, but a step's reply has none")
        self._tick += 1
        return spikes, state

    def _loaded(self) -> Network:
        if self._network is None:
            raise DeviceError(f"{self.name}: it holds no network; load one first")
        return self._network

    def _order(self, request: Message) -> None:
        self._send(request)
        try:
            self._reply("ok")
        except EmuError as error:
            self._fail(error)

    def _send(self, request: Message, patience: int = 1) -> None:
        assert self._channel
        self._operation = request["op"]
        try:
            self._channel.send(request, patience * self._timeout)
        except EmuError as error:
            self._fail(error)

    def _reply(self, key: str, patience: int = 1) -> Message:
        assert self._channel
        reply = self._channel.receive(patience * self._timeout)
        # A device may offer its limits with a refusal too.
        if self._wants_limits and isinstance(can := reply.get("can"), list) and "limits" in can:
            raise LimitsOfferedError
        if reply.get("error") is not None:
            # In this process an error is one of ours, and needs no introduction.
            source = "" if isinstance(self._channel, Direct) else "it reports an error: "
            raise DeviceError(source + _reason(reply["error"]))
        if reply.get("unsupported") not in (None, False):
            raise UnsupportedError(_reason(reply["unsupported"]))
        if key not in reply or (key == "ok" and reply[key] is not True):
            wanted = '"ok": true' if key == "ok" else f'"{key}"'
            raise DeviceError(f"its reply must have {wanted}, not {show(reply)}")
        return reply

    def _fail(self, error: EmuError) -> NoReturn:
        when = self._operation
        if when not in ("load", "limits"):
            when += f" at tick {self._tick}"
        self._drop(gently=False)
        kind = TimedOutError if isinstance(error, TimedOutError) else DeviceError
        cause = str(error)
        if type(error) is UnsupportedError:
            cause = f"only a load may be unsupported: {error}"
            if self._operation == "step":
                cause += "; `emu conform --range input_value=LOW..HIGH` bounds the inputs"
        raise kind(f"{self.name}: {when}: {cause}") from None

    def _drop(self, *, gently: bool) -> None:
        channel, self._channel, self._network = self._channel, None, None
        if channel:
            channel.close(gently=gently)


def connect(address: str, *, timeout: float = TIMEOUT_SECONDS) -> Client:
    """The device at `cmd:COMMAND`, `tcp:HOST:PORT` or `serial:PATH`. Close it, or use `with`.

    `timeout` bounds each reply in seconds; a load gets three times as long.
    """
    kind, _, place = address.partition(":")
    openers: dict[str, Callable[[], Channel]] = {
        "cmd": lambda: Child(place, client._said),
        "tcp": partial(Socket, place, timeout),
        "serial": partial(_serial, place, timeout),
    }
    if kind not in openers:
        raise DeviceError(
            f"a device must be cmd:COMMAND, tcp:HOST:PORT or serial:PATH, not {show(address)}"
        )
    client: Client = Client(openers[kind], " ".join(address.split()), timeout)
    client._start()
    return client


@contextmanager
def opened(device: Device | str, timeout: float) -> Iterator[Client]:
    """Any device as a client. Only one that was opened here is closed."""
    if isinstance(device, Client):
        yield device
    elif isinstance(device, str):
        with connect(device, timeout=timeout) as client:
            yield client
    else:
        yield Client(partial(Direct, Responder(device).answer), type(device).__name__, timeout)


def as_sent(network: Network) -> dict[str, Any]:
    """A variant's device gets a network of the base chip, and need know nothing of chip files."""
    content = network.to_dict()
    return content | {"chip": network.chip} if network.design.base else content


def wire_rows(layout: Layout, address: Array, value: Array) -> list[list[Any]]:
    """Inputs as a step request lists them."""
    places, indices = layout.split(address)
    rows = zip(places.tolist(), indices.tolist(), value.tolist(), strict=True)
    return [[layout.names[place], index, carried] for place, index, carried in rows]


def board_chip() -> Any:
    """The chip whose packets `serial:` speaks."""
    return next(registry.having("board"))


def _serial(place: str, timeout: float) -> Channel:
    board = board_chip().board(place, timeout)
    return Direct(Responder(board).answer, board.close)


def _reason(given: object) -> str:
    """A device's own words, as one printable line."""
    if not isinstance(given, str):
        return show(given)
    return printable(" ".join(given[:_LONGEST_REASON].split()))
