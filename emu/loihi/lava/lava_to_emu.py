"""Turns a graph of Lava processes into a network that neuroemu opens.

It needs only NumPy and Python 3.10. Put it beside your script, in Lava's environment:

    import lava_to_emu
    lava_to_emu.save(any_process_of_the_graph, "converted", ticks=100)

    emu run converted/network.json --input converted/input.csv --ticks 100

The result is the graph as Lava's `fixed_pt` models run it, from the `init` of each Var. A group
has its process's name. Element (x, y, c) of a 3-D port is neuron (c * H + y) * W + x. In the
network, `origin.lava.sinks` gives the group whose spikes each sink records.
"""

from __future__ import annotations

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

__all__ = ["ConversionError", "convert", "save"]

Part = dict[str, Any]

# For each neuron: its model, and the Var of each field.
_LIF = {"voltage_decay": "dv", "bias_exponent": "bias_exp"}
_DELTA = {"threshold": "vth", "output_exponent": "state_exp", "cumulative": "cum_error"}
_RF = {"sine": "sin_decay", "cosine": "cos_decay", "decay_bits": "decay_bits"}
_RF |= {"threshold": "vth", "input_exponent": "state_exp"}
_MANTISSAS = {"threshold_mantissa": "vth_hi", "low_threshold_mantissa": "vth_lo"}
_NEURONS: dict[str, tuple[str, dict[str, str]]] = {
    "LIF": ("lif", {**_LIF, "threshold_mantissa": "vth"}),
    "LIFReset": ("lif", {**_LIF, "threshold_mantissa": "vth"}),
    "TernaryLIF": ("ternary_lif", {**_LIF, **_MANTISSAS}),
    "ATRLIF": ("adaptive_lif", {"bias_exponent": "bias_exp"}),
    "Sigma": ("sigma", {}),
    "Delta": ("delta", _DELTA),
    "SigmaDelta": ("sigma_delta", {**_DELTA, "bias": "bias"}),
    "DeltaEncoder": ("delta_encoder", {"threshold": "vth", "input_exponent": "spike_exp"}),
    "RF": ("resonator", _RF),
    "RF_IZ": ("resonator_iz", _RF),
    "RFZero": ("resonator_zero", {"sine": "lst", "cosine": "lct", "threshold": "uth"}),
    "GradedVec": ("graded", {"threshold": "vth"}),
    "GradedReluVec": ("graded", {"threshold": "vth"}),
    "ProdNeuron": ("product", {"threshold": "vth", "output_exponent": "exp"}),
    "NormVecDelay": ("product", {"threshold": "vth"}),
    "InvSqrt": ("inverse_sqrt", {}),
    "Spiker": ("spiker", {"period": "rate", "payload": "payload"}),
}
# For each model: the Var of each state variable.
_STATE = {
    **{model: {"u": "u", "v": "v"} for model in ("lif", "ternary_lif")},
    **{model: {"real": "real", "imag": "imag"} for model in ("resonator", "resonator_iz")},
    "adaptive_lif": {"u": "i", "v": "v", "r": "r"},
    "sigma": {"sigma": "sigma"},
    "delta": {name: name for name in ("act", "residue", "error")},
    "sigma_delta": {name: name for name in ("sigma", "act", "residue", "error")},
    "delta_encoder": {"act": "act", "residue": "residue"},
    "resonator_zero": {"real": "u", "imag": "v"},
    "spiker": {"counter": "counter"},
}
_SECOND_PORTS = ("a_imag_in", "v_in", "a_in2")
_SYNAPSES = ("Dense", "Sparse", "DelayDense", "DelaySparse", "Conv", "ConvInTime")
_BUFFERS = {"lava.proc.io.source": "source", "lava.proc.io.sink": "sink"}
_ONLY_FLOATS = ("LIFRefractory", "S4d", "SigmaS4dDelta", "Spiker32bit")
_SIGN_RANGES = {"mixed": (-256, 255), "excitatory": (0, 255), "inhibitory": (-255, 0)}


class ConversionError(ValueError):
    """The graph holds something that has no exact form in neuroemu."""


def convert(process: Any) -> tuple[Part, dict[str, Any]]:
    """The content of network.json, and each source's data as ticks x lines.

    `process` is any process of the graph. Nothing is compiled or run.
    """
    graph = _Graph(process)
    return graph.network(), graph.data


def save(process: Any, folder: Any, ticks: int | None = None) -> None:
    """Write network.json, and input.csv with what the sources send in `ticks` ticks.

    By default that is as many ticks as the longest source has.
    """
    network, data = convert(process)
    text, folder = json.dumps(network), Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.json").write_text(text, encoding="utf-8")
    with (folder / "input.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["tick", "group", "index", "value"])
        for tick in range(max(map(len, data.values()), default=0) if ticks is None else ticks):
            for name, rows in data.items():
                row = rows[tick % len(rows)]
                writer.writerows((tick, name, line, row[line]) for line in np.flatnonzero(row))


def _kind(process: Any) -> str:
    """Of Lava's own processes. A subclass may have models of its own, so it has none."""
    module, name = type(process).__module__, type(process).__name__
    if name == "RingBuffer" and module in _BUFFERS:
        return _BUFFERS[module]
    return name if module.startswith("lava.proc.") and name in (*_NEURONS, *_SYNAPSES) else ""


def _refusal(process: Any, problem: str) -> ConversionError:
    return ConversionError(f"{type(process).__name__} {process.name!r}: {problem}")


def _connected(start: Any) -> list[Any]:
    """The processes that Lava would run, without those that only enclose others."""
    found, ports, seen = {start.id: start}, _ports(start), set()
    for port in ports:
        if id(port) not in seen:
            seen.add(id(port))
            ports += [*port.in_connections, *port.out_connections]
            if port.process is not None and port.process.id not in found:
                found[port.process.id] = port.process
                ports += _ports(port.process)
    for each in found.values():
        passes_on = any(port.out_connections for port in each.in_ports.members)
        passes_on |= any(port.in_connections for port in each.out_ports.members)
        if each.ref_ports.members or each.var_ports.members:
            raise _refusal(each, "a RefPort reads or writes state, which no connection can do")
        if type(each).__name__ in _ONLY_FLOATS:
            raise _refusal(each, "Lava has no fixed-point model of it")
        if not _kind(each) and not passes_on:
            raise _refusal(
                each,
                f"only these can be converted: {', '.join((*_NEURONS, *_SYNAPSES))}, RingBuffer",
            )
    return [found[key] for key in sorted(found) if _kind(found[key])]


def _ports(process: Any) -> list[Any]:
    return [*process.in_ports.members, *process.out_ports.members]


def _indices(shape: Any) -> Any:
    """Our index of each element of a port."""
    counted = np.arange(int(np.prod(shape)))
    return counted.reshape(shape[::-1]).T if len(shape) == 3 else counted.reshape(shape)


def _ours(values: Any) -> Any:
    """An array of a port's shape, in our order."""
    return (values.T if values.ndim == 3 else values).ravel()


def _senders(port: Any) -> Iterator[tuple[Any, Any]]:
    """Each port that sends to this one, and its index for each element here."""
    for earlier in port.in_connections:
        kind = type(earlier).__name__
        if kind == "ConcatPort":
            raise _refusal(port.process, "a ConcatPort leads to it; use a synapse for each part")
        if not earlier.in_connections:
            if _kind(earlier.process):
                yield earlier, _indices(earlier.shape)
            continue
        for sender, indices in _senders(earlier):
            if kind == "TransposePort":
                yield sender, indices.transpose(earlier.axes)
            else:
                yield sender, indices.reshape(earlier.shape)


def _whole(values: Any, dtype: Any = np.int32) -> Any:
    return np.asarray(values).astype(np.int64).astype(dtype).astype(np.int64)


def _plain(values: Any) -> Any:
    flat = np.ravel(values)
    return flat[0].item() if flat.size and (flat == flat[0]).all() else flat.tolist()


def _neuron_fields(process: Any, shape: Any) -> Part:
    kind = _kind(process)

    def given(name: str) -> Any:
        value = np.asarray(getattr(process, name).init)
        is_whole = value.size == np.prod(shape)
        return _ours(value.reshape(shape) if is_whole else np.broadcast_to(value, shape))

    model, names = _NEURONS[kind]
    fields = {field: _whole(given(name)) for field, name in names.items()}
    if model.endswith("lif"):
        fields["bias_mantissa"] = _whole(given("bias_mant"), np.int16)
    if kind == "ATRLIF":
        fields["current_decay"] = 4096.0 * given("delta_i") + 1
        for field, name in (("voltage", "v"), ("threshold", "theta"), ("refractory", "r")):
            fields[f"{field}_decay"] = 4096 - _whole(4096 - 4096.0 * given(f"delta_{name}"))
        fields["threshold"] = _whole(64.0 * given("theta_0"))
        fields["threshold_step"] = _whole(64.0 * given("theta_step"))
    elif model.endswith("lif"):
        fields["current_decay"] = _whole(given("du")) + 1
    if kind == "LIFReset":
        fields |= {name: process.proc_params[name] for name in ("reset_interval", "reset_offset")}
    if kind == "Delta":
        fields["input_exponent"] = _whole(given("spike_exp") + given("state_exp"))
    if kind == "GradedReluVec" or (kind == "SigmaDelta" and process.proc_params["act_mode"] == 1):
        fields["activation"] = "relu"
    if kind == "NormVecDelay":
        fields["lag"] = True
    if kind == "DeltaEncoder":
        if process.proc_params["compression"].name != "DENSE":
            raise _refusal(process, "only its DENSE compression can be converted")
        if given("a_max")[0] > 0:
            fields |= {"output_min": _whole(given("a_min")), "output_max": _whole(given("a_max"))}
    state = {field: _whole(given(name)) for field, name in _STATE.get(model, {}).items()}
    initial = {name: _plain(values) for name, values in state.items() if values.any()}
    return {"model": model, **{n: _plain(v) for n, v in fields.items()}, "initial": initial}


def _weight_format(process: Any, weights: Any) -> Part:
    """The weights, clipped as Lava clips them, with their format."""
    settings = process.proc_params
    mode = (
        "excitatory" if (weights >= 0).all() else "inhibitory" if (weights <= 0).all() else "mixed"
    )
    if stated := settings.get("sign_mode", None):
        mode = stated.name.lower()
    fields = {"weight": _plain(np.clip(weights, *_SIGN_RANGES[mode]))}
    fields["weight_exponent"] = int(settings.get("weight_exp", 0))
    bits = int(settings.get("num_weight_bits", 8))
    return fields | ({"sign_mode": "raw"} if bits > 8 else {"sign_mode": mode, "weight_bits": bits})


class _Graph:
    def __init__(self, start: Any) -> None:
        self.data: dict[str, Any] = {}
        self._inputs: list[Part] = []
        self._groups: list[Part] = []
        self._connections: list[Part] = []
        self._taken: set[str] = set()
        self._names: dict[int, str] = {}  # By the id of a port: the group or input that it is.
        self._feeds: dict[int, tuple[str, Any]] = {}  # By synapse process: what it reads.
        self._processes = _connected(start)

    def network(self) -> Part:
        neurons = [each for each in self._processes if _kind(each) in _NEURONS]
        for each in self._processes:
            if _kind(each) == "source":
                self._add_source(each)
        for each in neurons:
            self._add_neuron(each)
        for each in neurons:
            self._wire_neuron(each)
        sinks = [each for each in self._processes if _kind(each) == "sink"]
        recorded = {each.name: self._in_order(each.a_in, may_be_input=False) for each in sinks}
        return {
            "format": "emu-network",
            "version": 1,
            "chip": "loihi",
            "profile": "lava",
            "inputs": self._inputs,
            "groups": self._ordered_groups(),
            "connections": self._connections,
            "origin": {"lava": {"sinks": recorded}},
        }

    def _add(self, parts: list[Part], wanted: str, shape: Any, **fields: Any) -> str:
        name = wanted
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        parts.append({"name": name, "size": int(np.prod(shape)), **fields})
        return name

    def _add_source(self, process: Any) -> None:
        port = process.s_out
        name = self._names[id(port)] = self._add(self._inputs, process.name, port.shape)
        by_tick = np.moveaxis(_whole(process.data.init), -1, 0)
        self.data[name] = np.array([_ours(each) for each in by_tick])

    def _add_neuron(self, process: Any) -> None:
        shape = process.s_out.shape
        fields = _neuron_fields(process, shape)
        self._names[id(process.s_out)] = self._add(self._groups, process.name, shape, **fields)
        if _kind(process) == "NormVecDelay":
            square = self._add(
                self._groups, f"{process.name}_s2", shape, model="product", threshold=0
            )
            self._names[id(process.s2_out)] = square

    def _wire_neuron(self, process: Any) -> None:
        name, ports = self._names[id(process.s_out)], process.in_ports.members
        for port in ports:
            self._wire(port, name, int(port.name in _SECOND_PORTS))
        if _kind(process) == "NormVecDelay":
            for number in (0, 1):
                self._wire(process.a_in1, self._names[id(process.s2_out)], number)
        elif len(ports) == 1 and not any(_senders(ports[0])):
            # As in a NetX network's input layer: the host feeds it.
            lines = _indices(ports[0].shape)
            self._add_wire(self._add(self._inputs, f"{name}_in", lines.shape), lines, name, 0)

    def _wire(self, port: Any, target: str, number: int) -> None:
        """Bring all that the port receives to a group of its shape."""
        for sender, indices in _senders(port):
            if _kind(sender.process) in _SYNAPSES:
                self._add_synapses(sender.process, _ours(indices), target, number)
            else:
                self._add_wire(self._names[id(sender)], indices, target, number)

    def _add_wire(self, source: str, indices: Any, target: str, number: int) -> None:
        ends = {"pre": _ours(indices).tolist(), "post": list(range(indices.size))}
        self._connect(source, target, number, direct=True, **ends)

    def _connect(self, source: str, target: str, number: int, **fields: Any) -> None:
        self._connections.append({"source": source, "target": target, "port": number, **fields})

    def _relay(self, wanted: str, shape: Any) -> str:
        """A group that sends the sum of what it gets."""
        return self._add(self._groups, wanted, shape, model="graded", threshold=0)

    def _only_sender(self, port: Any) -> tuple[str, Any] | None:
        senders = list(_senders(port))
        if len(senders) == 1 and id(senders[0][0]) in self._names:
            return self._names[id(senders[0][0])], senders[0][1]
        return None

    def _in_order(self, port: Any, may_be_input: bool = True) -> str:
        """A group or input whose spikes are what the port receives."""
        only = self._only_sender(port)
        is_same = only is not None and np.array_equal(only[1], _indices(port.shape))
        if only and is_same and (may_be_input or only[0] not in self.data):
            return only[0]
        if may_be_input and not any(_senders(port)):
            name = self._add(self._inputs, f"{port.process.name}_in", port.shape)
        else:
            name = self._relay(f"{port.process.name}_sum", port.shape)
        # A loop of synapses comes back here.
        self._feeds[port.process.id] = name, _indices(port.shape)
        self._wire(port, name, 0)
        return name

    def _add_synapses(self, process: Any, outputs: Any, target: str, number: int) -> None:
        """Neuron i of the target gets the process's output `outputs[i]`."""
        kind, port = _kind(process), process.s_in
        if np.any((process.a_buf if kind == "Conv" else process.a_buff).init):
            raise _refusal(process, "its buffer must start empty")
        if process.id not in self._feeds:
            only = None if kind == "Conv" else self._only_sender(port)
            self._feeds[process.id] = only or (self._in_order(port), _indices(port.shape))
        source, lines = self._feeds[process.id]
        graded = bool(np.any(np.asarray(process.num_message_bits.init) > 0))
        if kind == "Conv":
            if not np.array_equal(outputs, np.arange(outputs.size)):
                relay = self._relay(f"{process.name}_out", outputs.shape)
                self._add_wire(relay, outputs, target, number)
                target, number = relay, 0
            self._connect(source, target, number, graded=graded, **_convolution(process))
            return
        for fields in _matrices(process, outputs, lines.ravel()):
            self._connect(source, target, number, graded=graded, **fields)

    def _ordered_groups(self) -> list[Part]:
        """A direct wire must lead to a later group."""
        waiting = {group["name"]: group for group in self._groups}
        wires = [(c["source"], c["target"]) for c in self._connections if c.get("direct")]
        ordered = []
        while waiting:
            blocked = {target for source, target in wires if source in waiting}
            if not (ready := [name for name in waiting if name not in blocked]):
                raise ConversionError(f"a loop with no synapse never ends, among {list(waiting)}")
            ordered += [waiting.pop(name) for name in ready]
        return ordered


def _convolution(process: Any) -> Part:
    kernel = _whole(process.weight.init)[:, ::-1, ::-1].transpose(0, 3, 2, 1)
    form: Part = {
        name: np.broadcast_to(getattr(process, name).init, 2)[::-1].tolist()
        for name in ("stride", "padding", "dilation")
    }
    form["input_shape"] = [int(size) for size in process.s_in.shape[::-1]]
    form |= {"kernel_shape": list(kernel.shape), "groups": int(process.groups.init)}
    return {"convolution": form, "weight": kernel.ravel().tolist()}


def _matrices(process: Any, outputs: Any, lines: Any) -> Iterator[Part]:
    """Row `outputs[i]` goes to neuron i, and column j comes from the source's `lines[j]`."""
    weights, columns = process.weights.init, np.argsort(lines)
    delays: Any = process.delays.init if _kind(process).startswith("Delay") else 0
    if _kind(process) == "ConvInTime":
        for age, matrix in enumerate(_whole(weights)[::-1]):
            fields = {"weight": _plain(matrix[outputs][:, columns]), "sign_mode": "raw"}
            yield {"matrix": list(matrix.shape), "delay": age, **fields}
    elif hasattr(weights, "tocoo"):
        stored = weights.tocoo()
        if np.ndim(delays) and stored.nnz:
            delays = delays[stored.row, stored.col]
        ends = {"pre": lines[stored.col].tolist(), "post": np.argsort(outputs)[stored.row].tolist()}
        if stored.nnz:
            yield (
                ends
                | {"delay": _plain(_whole(delays))}
                | _weight_format(process, _whole(stored.data))
            )
    else:
        matrix = _whole(weights)[outputs][:, columns]
        delays = np.broadcast_to(_whole(delays), matrix.shape)[outputs][:, columns]
        yield {"matrix": list(matrix.shape), "delay": _plain(delays)} | _weight_format(
            process, matrix
        )
