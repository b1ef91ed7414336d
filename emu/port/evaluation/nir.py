"""A NIR graph under evaluation: on the chip, and beside it by its own equations in floats."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.host.chips import network_from_dict
from emu.port.evaluation.data import Sample
from emu.port.evaluation.readouts import READOUTS, Sums, read_out, within_samples
from emu.port.evaluation.running import Record, Setup
from emu.port.nir.float_run import FloatRun, Path
from emu.port.nir.graph import FIRING
from emu.port.nir.importing import Ported
from emu.port.nir.model import Model

# The settings by which a user tells a last layer to go on firing.
_RESET_SETTINGS = ("reset_mechanism", "reset_delay", "reset_method", "reset_fn", "spike_fn")


class NirSubject:
    """The model's output is that of its last `layer`, or else that of its node `output`."""

    def __init__(self, model: Model, readout: str | None, readout_fires: bool) -> None:
        self.model = model
        self.output, self.layer = _ends(model)
        self.inputs = model.trained(None).inputs
        if not self.inputs.total:
            raise NetworkError("it has no Input, so it cannot take samples")
        first, *others = model.graph.named("Input")
        self.shape = (self.inputs.total,) if others else model.wiring.shapes[first]
        self.classes = model.wiring.size(self.layer or self.output)
        fires = self.layer is None or model.layers[self.layer].dynamics.fires
        self.readout = readout or ("count" if fires else "sum")
        columns.choice("readout", self.readout, READOUTS)
        if not fires and self.readout == "count":
            raise NetworkError(
                f"its last layer, {show(self.layer)}, never fires, so there is nothing to count; "
                "give --readout last, sum or max"
            )
        if not fires and readout is None:
            model.hazards.append(
                "the last layer never fires, so its voltage is summed; "
                "state --readout last, sum or max"
            )
        reads_voltage = self.layer is not None and self.readout != "count"
        if readout_fires and not (reads_voltage and fires):
            raise NetworkError(
                "--readout-fires needs a readout of the voltage of a layer that can fire"
            )
        if self.layer is not None and reads_voltage and not readout_fires:
            own = model.settings.given_for(self.layer)
            is_told = own.keys() & _RESET_SETTINGS and own.get("reset_mechanism") != "none"
            feeds_back = any(self.layer in each.sources for each in model.layers.values())
            if fires and feeds_back and not is_told:
                raise NetworkError(
                    f"the spikes of its last layer, {show(self.layer)}, are fed back, so to read "
                    "its voltage it must go on firing; give --readout-fires"
                )
            if not is_told:
                model.silence(self.layer)

    def trial(self, neuron: str, weight_bits: int, input_range: float | None) -> "NirTrial":
        return NirTrial(self, Ported(self.model, neuron, weight_bits, input_range))


class NirTrial:
    """A subject in one chip's integers."""

    def __init__(self, subject: NirSubject, ported: Ported) -> None:
        self._subject, self._model, self._built = subject, subject.model, ported.built
        model, network, last = self._model, ported.imported.network, subject.layer
        self.hazards, self._names = ported.hazards, {n: model.names[n] for n in model.layers}
        self.fires = {model.names[n]: each.dynamics.fires for n, each in model.layers.items()}
        self._reads_voltage = last is not None and subject.readout != "count"
        # On a chip file, a layer that never fires sends its voltage.
        self._unsent = {n for n, fires in self.fires.items() if not fires and ported.stock}
        if self._unsent - {last and model.names[last]}:
            raise NetworkError("on the stock neuron, only the last layer's voltage can be read")
        # The output of a layer that could never fire is what it sends, before any lower bound.
        self._reads_state = self._reads_voltage and model.layers[last or ""].kind in FIRING
        own = model.layers[last].dynamics if last else None
        differs = own and self._reads_state and (own.fires or own.floor is not None)
        probes = differs or (self._reads_voltage and ported.stock)
        self.setup = Setup(
            network=network,
            lags={name: layer.lag for name, layer in self._built.layers.items()},
            input_scale=self._built.input_scale,
            recorded=list(self._built.layers),
            probed=(model.names[last], "v") if last and probes else None,
            gauge=network_from_dict(ported.stock.gauged(network)) if ported.stock else network,
        )
        source = f"the {'voltage' if self._reads_voltage else 'spikes'} of layer {show(last)}"
        if last is None:
            source = f"output {show(subject.output)}, whose last nodes the host applies in floats"
        elif self._reads_voltage:
            source += (
                ", which fires and resets" if self.fires[model.names[last]] else ", with no reset"
            )
        self.notes = {
            "equations": f"{model.library.title}'s, in steps of {float(model.tick):g} s",
            "neurons": ported.summary,
            "readout": f"{subject.readout} of {source}",
        }
        if (scale := self._built.input_scale) != 1:
            self.notes["input"] = f"graded spikes, in steps of 2^{-math.log2(scale):g}"

    def judged(
        self, samples: Sequence[Sample], record: Record
    ) -> tuple[Array, Array | None, dict[str, Sums]]:
        """The outputs on the chip and in floats, and each layer's sums."""
        model, subject, lasts = self._model, self._subject, within_samples(samples)
        sent = {name: self._in_units(plain, record) for name, plain in self._names.items()}
        free, fed = FloatRun(model, len(samples)), FloatRun(model, len(samples))
        totals = [dict.fromkeys(sent, 0.0) for _ in range(2)]
        paths = [Path(model, subject.output) for _ in range(2)] if subject.layer is None else []
        series = np.zeros((2, len(lasts), len(samples), subject.classes))
        for step, lasting in enumerate(lasts):
            inputs, chips = (
                self._inputs(samples, step),
                {n: 1.0 * each[step] for n, each in sent.items()},
            )
            free.step(inputs)
            fed.step(inputs, chips)
            for total, run in zip(totals, (free, fed), strict=True):
                total.update({n: total[n] + run.sent[n] * lasting for n in total})
            if subject.layer is None:
                series[:, step] = paths[0](inputs | chips), paths[1](inputs | free.sent)
            else:
                floats = free.voltage if self._reads_state else free.sent
                series[:, step] = chips[subject.layer], floats[subject.layer]
        if self.setup.probed:
            series[0] = self._voltage(self.setup.probed[0], record.state)
        sums = {plain: Sums() for plain in self._names.values()}
        for name, plain in self._names.items():
            own = sent[name].sum(axis=0, dtype=np.float64, where=lasts)
            sums[plain].add_run("chip", own)
            sums[plain].add_run("floats", np.asarray(totals[0][name]))
            sums[plain].add_difference("difference", own, np.asarray(totals[0][name]))
            sums[plain].add_difference("own difference", own, np.asarray(totals[1][name]))
        chip, floats_out = (read_out(each, lasts, subject.readout) for each in series)
        return chip, floats_out, sums

    def _in_units(self, layer: str, record: Record) -> Array:
        if self.fires[layer]:
            return record.rasters[layer]
        return self._voltage(
            layer, record.state if layer in self._unsent else record.rasters[layer]
        )

    def _voltage(self, layer: str, state: Any) -> Array:
        return state / self._built.layers[layer].scale + self._built.origins.get(layer, 0)

    def _inputs(self, samples: Sequence[Sample], step: int) -> dict[str, Array]:
        layout = self._subject.inputs
        values = np.zeros((len(samples), layout.total))
        for row, sample in zip(values, samples, strict=True):
            first = 0 if sample.is_constant else step * layout.total
            own = slice(*sample.place.searchsorted([first, first + layout.total]))
            row[sample.place[own] - first] = sample.value[own]
        names = self._model.graph.named("Input")
        return {name: values[:, layout.span(self._model.names[name])] for name in names}


def _ends(model: Model) -> tuple[str, str | None]:
    """The Output, and the layer that it shows unchanged, if there is one."""
    outputs = model.graph.named("Output")
    if not outputs:
        return "", list(model.layers)[-1]
    if len({model.outputs.get(name, name) for name in outputs}) > 1:
        raise NetworkError(f"it must have one Output, not {show(outputs)}")
    return outputs[0], model.outputs.get(outputs[0])
