"""The device's side of the protocol: a reply to each request, from any Python device."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from emu.cases.suite import Suite
from emu.core import columns
from emu.core.device import Device, UnsupportedError
from emu.core.errors import DeviceError, EmuError, show, suggest
from emu.core.limits import MAX_MAGNITUDE
from emu.core.network import Network
from emu.hil.protocol.channels import Message
from emu.hil.protocol.lines import VERSION
from emu.host.access import checked_write
from emu.host.chips import network_from_dict
from emu.host.stepping import Fired

_OPERATIONS = ("load", "step", "write", "reset")


class Responder:
    """With `state`, each step's reply has the neurons' state, if the device can read it."""

    def __init__(self, device: Device, *, state: bool = True) -> None:
        if missing := [name for name in ("load", "step", "reset") if not hasattr(device, name)]:
            raise DeviceError(
                f"a device must be an address or have load, step and reset; "
                f"{show(device)} has no {missing[0]}"
            )
        self._device: Any = device
        self._can = ["state"] if state and hasattr(device, "read") else []
        self._can += ["write"] if hasattr(device, "write") else []
        self._can += ["limits"] if hasattr(device, "limits") else []
        self._network: Network | None = None

    def answer(self, request: Message) -> Message:
        """A fault in the device's own code is raised, with its traceback."""
        try:
            operation = request.get("op")
            if operation == "limits":
                return {"limits": getattr(self._device, "limits", {})}
            if not isinstance(operation, str) or operation not in _OPERATIONS:
                raise DeviceError(f"op cannot be {show(operation)}; {suggest('', _OPERATIONS)}")
            if operation == "load":
                return self._load(request)
            if self._network is None:
                raise DeviceError(f"{operation} needs a network: load one first")
            if operation == "step":
                if "input" in request and "inputs" not in request:
                    raise DeviceError("a step's rows go under 'inputs', not 'input'")
                return self._step(self._network, request.get("inputs", []))
            if operation == "write":
                self._write(self._network, request.get("state"))
            else:
                self._device.reset()
        except UnsupportedError as error:
            return {"unsupported": str(error)} | (
                {"can": ["limits"]} if "limits" in self._can else {}
            )
        except EmuError as error:
            return {"error": str(error)}
        return {"ok": True}

    def _load(self, request: Message) -> Message:
        self._network = None
        if (version := request.get("version", VERSION)) != VERSION:
            raise DeviceError(f"version must be {VERSION}, not {show(version)}")
        # Never a path: a client must not make us read a file.
        network = network_from_dict(request.get("network"))
        self._device.load(network)
        self._network, self._limits = network, network.interface.row_limits
        self._sizes = {line.name: line.size for line in network.inputs}
        self._shown = _shown_state(network) if "state" in self._can else []
        reply: Message = {"ok": True, "can": self._can}
        if (observed := getattr(self._device, "observed", None)) is not None:
            reply["observed"] = {name: _listed(indices) for name, indices in observed.items()}
        return reply

    def _step(self, network: Network, rows: Any) -> Message:
        fired = self._device.step(self._inputs(network, rows))
        if not isinstance(fired, Mapping):
            raise DeviceError(f"step must return indices by group, not {show(fired)}")
        reply: Message = {"spikes": _spike_rows(fired)}
        if self._shown:
            reply["state"] = [
                [group, variable, index, value]
                for group, variable in self._shown
                if (values := self._device.read(group, variable)) is not None
                for index, value in enumerate(_listed(values))
            ]
        return reply

    def _inputs(self, network: Network, rows: Any) -> dict[str, dict[int, int]]:
        """Repeated rows add, except on a chip whose spikes carry no value."""
        inputs: dict[str, dict[int, int]] = {}
        low, high = self._limits
        for name, index, value in checked_rows("inputs", rows, "[input, index, value]"):
            if not (type(index) is type(value) is int and 0 <= index < self._sizes.get(name, 0)):
                last = network.input_layout.sizes[network.input_layout.place(name, "input")] - 1
                index = columns.integer(f"input {show(name)}: index", index, 0, last)  # noqa: PLW2901
                value = columns.integer("value", value, -MAX_MAGNITUDE, MAX_MAGNITUDE)  # noqa: PLW2901
            values = inputs.setdefault(name, {})
            values[index] = value if low == high else values.get(index, 0) + value
            if not low <= value <= high:
                columns.integer(f"input {show(name)}: value", value, low, high)
        return inputs

    def _write(self, network: Network, rows: Any) -> None:
        if "write" not in self._can:
            raise DeviceError("this device cannot write")
        form = "[group, variable, index, value]"
        # All rows are checked first, so that a refused request changes nothing.
        writes = [
            checked_write(network, 0, group, variable, [index], [value])
            for group, variable, index, value in checked_rows("state", rows, form)
        ]
        for each in writes:
            self._device.write(
                each.owner, each.variable, each.values.tolist(), each.indices.tolist()
            )


def _shown_state(network: Network) -> list[tuple[str, str]]:
    """Each group with each of its variables."""
    chip, variables = network.design, network.interface.variables
    names = (chip.suite or Suite)(chip).state(network)
    return [
        (group, name)
        for group in network.group_layout.names
        for name in names
        if group in variables[name].layout
    ]


def _spike_rows(fired: Mapping[str, Any]) -> list[list[Any]]:
    """A value of 1 is left out, so that a host that knows no values reads the reply."""
    rows: list[list[Any]] = []
    for name, own in (fired.with_values() if isinstance(fired, Fired) else fired).items():
        if isinstance(own, Mapping):
            pairs = zip(_listed(own), _listed(own.values()), strict=True)
            rows += ([name, i] if value == 1 else [name, i, value] for i, value in pairs)
        else:
            rows += ([name, index] for index in _listed(own))
    return rows


def checked_rows(key: str, rows: Any, *forms: str) -> list[list[Any]]:
    """A message's table, whose rows have the length of a form, and texts where it has names."""
    if not isinstance(rows, list):
        raise DeviceError(f"{key} must be a list of {' or '.join(forms)}, not {show(rows)}")
    widths = [form.count(",") + 1 for form in forms]
    last_name = int(widths == [4])
    for row in rows:
        if not (
            type(row) in (list, tuple)
            and len(row) in widths
            and type(row[0]) is type(row[last_name]) is str
        ):
            raise DeviceError(f"each of {key} must be {' or '.join(forms)}, not {show(row)}")
    return rows


def _listed(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray) and values.ndim == 1:
        return values.tolist()
    if not isinstance(values, Iterable):
        raise DeviceError(f"a device must give a list for each group, not {show(values)}")
    return [value.item() if isinstance(value, np.generic) else value for value in values]
