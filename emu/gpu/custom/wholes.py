"""Convolutions, matrices and rounded lists, as the plain sum of each target over its sources."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import joined, row_offsets
from emu.custom.circuit import WRAPPED_BITS, Circuit, Projection, Weights
from emu.gpu.custom.state import State
from emu.gpu.program import Port, neuron_count
from emu.gpu.tables import table
from emu.kernels.jit import inline
from emu.rules.arithmetic import wrap

_FIELDS = (
    *("first_source", "target", "first_site", "graded", "wraps", "bits", "right", "left"),
    *("first_sum", "sums", "first_weight", "first_latency", "pixels", "is_list", "first_bundle"),
    *("first_member", "height", "width", "depth", "kernel_rows", "kernel_columns", "out_width"),
    *("stride_y", "stride_x", "pad_y", "pad_x", "dilation_y", "dilation_x", "filters_a_group"),
)


@inline
def product(whole: Any, source: int, weight: int, port: Port, s: State) -> int:
    sender = whole.first_source + source
    if not port.fired[sender]:
        return np.int64(0)  # type: ignore[return-value]
    amount = s.whole_weight[whole.first_weight + weight]
    if whole.graded and sender >= neuron_count(port):
        amount *= port.value[sender - neuron_count(port)]
    elif whole.graded and port.sent.size:
        amount *= port.sent[sender]
    return wrap(amount, WRAPPED_BITS) if whole.wraps else amount


@inline
def sum_for(whole: Any, number: int, port: Port, s: State) -> tuple[int, int]:
    """The target of one of a whole's sums, and what this tick's spikes bring to it."""
    target, total = number, np.int64(0)
    if whole.is_list:
        bundle = whole.first_bundle + number
        target = s.bundle_target[bundle]
        for member in range(s.bundle_start[bundle], s.bundle_start[bundle + 1]):
            total += product(whole, s.members[member], member - whole.first_member, port, s)
    else:
        filter_, pixel = number // whole.pixels, number % whole.pixels
        top = pixel // whole.out_width * whole.stride_y - whole.pad_y
        left = pixel % whole.out_width * whole.stride_x - whole.pad_x
        first_channel = filter_ // whole.filters_a_group * whole.depth
        weight = filter_ * whole.depth * whole.kernel_rows * whole.kernel_columns
        for channel in range(first_channel, first_channel + whole.depth):
            for row in range(whole.kernel_rows):
                for column in range(whole.kernel_columns):
                    y, x = top + row * whole.dilation_y, left + column * whole.dilation_x
                    if 0 <= y < whole.height and 0 <= x < whole.width:
                        source = (channel * whole.height + y) * whole.width + x
                        total += product(whole, source, weight, port, s)
                    weight += 1
    return target, (wrap(total, whole.bits) >> whole.right << whole.left) if whole.bits else total  # type: ignore[return-value, arg-type]


class WholeArrays:
    def __init__(self, circuit: Circuit, weights: Weights) -> None:
        self._circuit, self._weights = circuit, weights
        self._orders: dict[int, Array | slice] = dict.fromkeys(circuit.wholes, slice(None))
        self._records = table(len(circuit.wholes), **dict.fromkeys(_FIELDS, 0))
        self._parts: dict[str, list[Array]] = {
            n: [] for n in ("latency", "target", "bundle", "member")
        }
        sums = weight_count = 0
        for record, (place, each) in zip(self._records, circuit.wholes.items(), strict=True):
            fields = self._ends(each) | {"first_sum": sums, "first_weight": weight_count}
            fields["first_latency"] = self._count("latency")
            fields |= self._of_form(each) if each.form else self._of_list(place, each)
            for name, value in fields.items():
                record[name] = value
            sums, weight_count = sums + fields["sums"], weight_count + each.weight.size
        self.arrays = {
            "wholes": self._records,
            "whole_weight": self.charges(),
            "whole_latency": joined(self._parts["latency"]),
            "bundle_target": joined(self._parts["target"]),
            "bundle_start": row_offsets(joined(self._parts["bundle"]), self._count("target")),
            "members": joined(self._parts["member"]),
        }

    def charges(self) -> Array:
        return joined(
            [self._weights.charges(place)[order] for place, order in self._orders.items()]
        )

    def sites_and_latencies(self) -> tuple[Array, Array]:
        """Of every sum."""
        sites, latencies = [], []
        for record in self._records:
            numbers = np.arange(record["sums"])
            bundles = self.arrays["bundle_target"][record["first_bundle"] :]
            sites.append(
                record["first_site"] + (bundles[numbers] if record["is_list"] else numbers)
            )
            latencies.append(
                self.arrays["whole_latency"][record["first_latency"] + numbers // record["pixels"]]
            )
        return joined(sites), joined(latencies)

    def _count(self, part: str) -> int:
        return sum(map(len, self._parts[part]))

    def _ends(self, each: Projection) -> dict[str, Any]:
        circuit = self._circuit
        groups = circuit.network.group_layout
        target = groups.places[each.target]
        return (each.rounding._asdict() if each.rounding else {}) | {
            "first_source": circuit.network.sender_layout.start(each.source),
            "target": target,
            "first_site": circuit.site_starts[target] + each.port * groups.sizes[target],
            "graded": each.graded,
            "wraps": circuit.wraps,
        }

    def _of_form(self, each: Any) -> dict[str, Any]:
        form = each.form
        filters = form.kernel_shape[0]
        self._parts["latency"].append(each.filter_latency)
        names = _FIELDS[_FIELDS.index("height") :]
        shapes = *form.input_shape[1:], *form.kernel_shape[1:], form.output_shape[2]
        settings = *form.stride, *form.padding, *form.dilation, filters // form.groups
        counts = {"sums": form.targets, "pixels": form.targets // filters}
        return dict(zip(names, (*shapes, *settings), strict=True)) | counts

    def _of_list(self, place: int, each: Projection) -> dict[str, Any]:
        bundle, target, latency = each.bundles()
        order = self._orders[place] = np.argsort(bundle, kind="stable")
        firsts = {"first_bundle": self._count("target"), "first_member": self._count("member")}
        self._parts["bundle"].append(firsts["first_bundle"] + bundle)
        self._parts["member"].append(each.pre[order])
        self._parts["target"].append(target)
        self._parts["latency"].append(latency)
        return firsts | {"is_list": 1, "sums": target.size, "pixels": 1}
