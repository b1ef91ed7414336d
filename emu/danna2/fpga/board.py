"""A RISP FPGA on a serial port, as a device."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from emu.core.device import TimedOutError
from emu.core.errors import DeviceError, require, show, suggest, warn
from emu.core.network import Network
from emu.danna2.fpga import host
from emu.danna2.fpga.design import DEFAULT_MODE, Design, checked_mode, wrapping_sums

DEFAULT_BAUD = 115_200
# The rates at which TENNLab's flow builds its bitstreams.
BAUD_BY_BOARD = {"basys3": 4_000_000, "c5g": 2_000_000}
# What the host's own serial driver holds of a reply that is not yet read.
BUFFER_BYTES = 4096

_SETTINGS = ("io", "board", "baud", "charge_bits")


class Board:
    """The network is compiled into the bitstream, so `load` only says which it is, and clears."""

    def __init__(self, port: Any, io: str = DEFAULT_MODE, charge_bits: int | None = None) -> None:
        self._port, self._mode, self._charge_bits = port, io, charge_bits
        self.observed: dict[str, list[int]] | None = None

    @classmethod
    def at(cls, place: str, timeout: float) -> Self:
        """`place` is a path, with any settings after it: `/dev/ttyUSB1?io=DIDO&board=basys3`."""
        path, _, query = place.partition("?")
        settings = dict(item.partition("=")[::2] for item in query.split("&") if item)
        for key, value in settings.items():
            if key not in _SETTINGS:
                raise DeviceError(f"there is no setting {show(key)}; {suggest(key, _SETTINGS)}")
            if key not in ("io", "board") and not (
                value.isascii() and value.isdigit() and len(value) < 10
            ):
                raise DeviceError(f"{key} must be a whole number, not {show(value)}")
        mode = checked_mode(settings.get("io", DEFAULT_MODE))
        bits = int(settings["charge_bits"]) if "charge_bits" in settings else None
        name = settings.get("board")
        if name is not None and name.lower() not in BAUD_BY_BOARD:
            raise DeviceError(f"there is no board {show(name)}; {suggest(name, BAUD_BY_BOARD)}")
        usual_baud = DEFAULT_BAUD if name is None else BAUD_BY_BOARD[name.lower()]
        serial = require("serial", extra="serial")
        try:
            baud = int(settings.get("baud", usual_baud))
            port = serial.Serial(path, baud, timeout=timeout, write_timeout=timeout)
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"cannot open it: {getattr(error, 'strerror', '') or error}"
            ) from None
        return cls(port, mode, bits)

    def load(self, network: Network) -> None:
        self._design = Design.of(network, self._mode, self._charge_bits)
        for each in wrapping_sums(network, self._design.to_device.charge_bits):
            warn(str(each))
        self._inputs, groups = network.input_layout, network.group_layout
        places, indices = groups.split(np.array(self._design.outputs, np.int64))
        names = (groups.names[place] for place in places)
        self._outputs = list(zip(names, indices.tolist(), strict=True))
        shows_all = len(set(self._outputs)) == groups.total
        self.observed = None if shows_all else self._by_group(range(len(self._outputs)))
        self._port.reset_input_buffer()
        self.reset()

    def reset(self) -> None:
        self._must_clear = True

    def step(self, inputs: Mapping[str, Mapping[int, int]]) -> dict[str, list[int]]:
        return self.run([inputs])[0]

    def run(self, inputs: Sequence[Mapping[str, Mapping[int, int]]]) -> list[dict[str, list[int]]]:
        """Many steps. Ticks with no input share a round trip with the tick before them."""
        start = self._inputs.start
        charges = [
            {start(name) + index: v for name, values in each.items() for index, v in values.items()}
            for each in inputs
        ]
        fired = [each for run in self._runs(charges) for each in self._exchange(run)]
        return [self._by_group(outputs) for outputs in fired]

    def close(self) -> None:
        self._port.close()

    def _runs(self, charges: list[dict[int, int]]) -> list[list[dict[int, int]]]:
        """The design has no receive FIFO, and takes no packet while its replies are backed up.

        One packet can wait, so nothing but SNC may follow a packet that runs ticks.
        """
        there, back = self._design.to_device, self._design.from_device
        tick_bytes = back.size * (1 if back.stream else back.lines + 1)
        most = 1 if there.stream else min(there.longest_run, BUFFER_BYTES // tick_bytes)
        runs: list[list[dict[int, int]]] = []
        for each in charges:
            if each or not runs or len(runs[-1]) >= most:
                runs.append([])
            runs[-1].append(each)
        return runs

    def _exchange(self, charges: list[dict[int, int]]) -> list[list[int]]:
        request = host.request(self._design, charges, clear=self._must_clear)
        clear, self._must_clear = self._must_clear, False
        try:
            self._port.write(request)
            return host.reply(self._design, self._read, len(charges), clear=clear)
        except OSError as error:
            raise DeviceError(f"the serial line failed: {error}") from None

    def _read(self, count: int) -> bytes:
        data = self._port.read(count)
        if len(data) < count:
            presets = " or ".join(f"board={n} ({baud:,})" for n, baud in BAUD_BY_BOARD.items())
            raise TimedOutError(
                f"timed out: {len(data)} of a packet's {count} bytes came "
                f"within {self._port.timeout:g} s at {self._port.baudrate:,} baud; TENNLab's "
                f"bitstreams need {presets}"
            )
        return data

    def _by_group(self, outputs: Any) -> dict[str, list[int]]:
        fired: dict[str, list[int]] = {}
        for name, index in sorted({self._outputs[output] for output in outputs}):
            fired.setdefault(name, []).append(index)
        return fired
