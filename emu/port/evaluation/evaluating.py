"""`emu.evaluate`: read the model and the data, and share the samples out among the cores."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.durations import Duration
from emu.core.errors import EmuError, StimulusError, show, warn
from emu.core.io.files import PathLike
from emu.core.stimulus import Stimulus
from emu.core.words import counted
from emu.formats.cameras import camera_stimulus
from emu.host import formats
from emu.host.chips import MAX_THREADS
from emu.kernels.team import usable_cores
from emu.port.evaluation import data as reading
from emu.port.evaluation.data import Data, Port, Progress, Sample
from emu.port.evaluation.nir import NirSubject
from emu.port.evaluation.readouts import Sums
from emu.port.evaluation.result import Evaluation
from emu.port.evaluation.running import Runner
from emu.port.nir.importing import STOCK_WEIGHT_BITS, place_of
from emu.port.nir.model import Model, content_in

# A thread takes as many samples at once as keep all their steps' values within this.
_PART_VALUES, _MOST_IN_A_PART = 1 << 22, 64
_LEAST_AGREEMENT = 0.9


def evaluate(
    model: PathLike | Any,
    data: Any,
    *,
    library: str | None = None,
    tick_seconds: Duration | None = None,
    steps: int | None = None,
    readout: str | None = None,
    readout_fires: bool = False,
    settings: Mapping[str, Any] | None = None,
    neuron: str | None = None,
    weight_bits: int | None = None,
    input_range: float | None = None,
    limit: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """A trained model's accuracy in fixed point, and beside it that of its float equations.

    `model` is a NIR file or graph. `data` is an .npz file of x and y, a folder with one for each
    class, a tuple of x and y, or any iterable of pairs or of batches. `steps` repeats a constant
    input. `readout` is "count", or of the last layer's voltage "last", "sum" or "max"; that layer
    then fires only with `readout_fires`. `limit` takes the first samples. `progress(stage, done,
    total)` is called as the work goes on. The rest is as for `emu.port.from_nir`.
    """
    given = {"library": library, "settings": settings, "neuron": neuron, "input_range": input_range}
    nir = {name: value for name, value in given.items() if value is not None}
    options = formats.Options(tick_seconds=tick_seconds, nir=nir)
    job = Job(model, options, readout, readout_fires, progress or (lambda *_: None))
    return job.sweep(job.read(data, steps, limit), [weight_bits], threads)[0]


class Job:
    """One model, for as many runs as a sweep takes. Each warning is given once."""

    def __init__(
        self,
        model: PathLike | Any,
        options: formats.Options,
        readout: str | None,
        readout_fires: bool,
        progress: Progress,
    ) -> None:
        self._source, self._options, self._progress = model, options, progress
        self._warned: set[str] = set()
        with place_of(model):
            read = Model(
                content_in(model),
                options.tick_seconds,
                *map(options.nir.get, ("library", "settings")),
            )
            self._subject = NirSubject(read, readout, readout_fires, options.tick_seconds)

    def read(self, data: Any, steps: int | None, limit: int | None) -> Data:
        subject = self._subject
        port = Port(shape=subject.shape, classes=subject.classes, events=self._binned)
        return reading.read(data, port, steps, limit, self._progress)

    def sweep(
        self, data: Data, widths: Sequence[int | None], threads: int | None
    ) -> list[Evaluation]:
        """A run for each number of bits in a weight, all on one kind of neuron."""
        threads = usable_cores() if threads is None else threads
        threads = columns.integer("threads", threads, 1, MAX_THREADS, EmuError)
        neuron, stated = (
            self._options.nir.get("neuron", "auto"),
            self._options.nir.get("input_range"),
        )
        neuron = "custom" if neuron == "auto" and len(widths) > 1 else neuron
        largest, results = data.input_range, []
        for width in widths:
            bits = STOCK_WEIGHT_BITS if width is None else width
            with place_of(self._source):
                trial = self._subject.trial(neuron, bits, largest if stated is None else stated)
            if stated is not None and (largest or 1) > stated:
                raise StimulusError(
                    f"the data reaches {largest or 1:g}, beyond the input range of {stated:g}"
                )
            self._warn(trial.hazards)
            stage = "evaluating" if len(widths) == 1 else f"{bits} bits"
            results.append(self._run(trial, data, bits, threads, stage))
            self._warn(_findings(results[-1]))
        return results

    def _run(self, trial: Any, data: Data, bits: int, threads: int, stage: str) -> Evaluation:
        largest = data.input_range or 1
        parts = list(_parts(data.samples, trial.setup.network.sender_layout.total, threads))
        idle: SimpleQueue[Runner] = SimpleQueue()
        for _ in range(min(threads, len(parts))):
            idle.put(Runner(trial.setup, largest))

        def work(samples: Sequence[Sample]) -> Any:
            runner = idle.get()
            try:
                record = runner.run(samples)
            finally:
                idle.put(runner)
            with np.errstate(over="ignore", invalid="ignore"):
                chip, floats, sums = trial.judged(samples, record)
            for name, own in sums.items():
                own.add_counters(name, record)
            return chip, floats, sums, record.seconds

        outputs, float_outputs, seconds, done = [], [], 0.0, 0
        totals = {name: Sums() for name in trial.setup.lags}
        pool = ThreadPoolExecutor(idle.qsize())
        try:
            for chip, floats, sums, own_seconds in pool.map(work, parts):
                outputs.append(chip)
                float_outputs.append(floats)
                seconds, done = seconds + own_seconds, done + len(chip)
                for name, own in sums.items():
                    totals[name].add(own)
                self._progress(stage, done, len(data.samples))
        finally:
            pool.shutdown(cancel_futures=True)
        steps = sum(each.steps for each in data.samples)
        return Evaluation(
            network=trial.setup.network,
            outputs=np.concatenate(outputs),
            float_outputs=None if float_outputs[0] is None else np.concatenate(float_outputs),
            labels=data.labels,
            layers={n: own.check(steps, fires=trial.fires[n]) for n, own in totals.items()},
            readout=self._subject.readout,
            weight_bits=None if float_outputs[0] is None else bits,
            run_seconds=seconds,
            class_names=data.class_names,
            notes=trial.notes,
        )

    def _binned(self, recording: Any, sensor: Any) -> Stimulus:
        network = self._subject.reader
        if sensor is not None and not isinstance(recording, str):
            return camera_stimulus(network, recording, sensor=sensor)
        return formats.as_stimulus(network, recording, None, self._options)

    def _warn(self, messages: Any) -> None:
        for message in (each for each in messages if each not in self._warned):
            self._warned.add(message)
            warn(message)


def _parts(samples: list[Sample], width: int, threads: int) -> Iterator[list[Sample]]:
    longest = max(each.steps for each in samples)
    size = max(1, min(_PART_VALUES // (longest * width), _MOST_IN_A_PART, len(samples) // threads))
    return (samples[start : start + size] for start in range(0, len(samples), size))


def _findings(result: Evaluation) -> Iterator[str]:
    for name, layer in result.layers.items():
        if layer.wraps:
            yield f"layer {show(name)}: its input or current wrapped {counted(layer.wraps, 'time')}"
        if layer.saturations:
            yield f"layer {show(name)}: its state saturated {counted(layer.saturations, 'time')}"
        if layer.silent == layer.neurons:
            floats = ", nor in floats" * (layer.float_silent == layer.neurons)
            yield f"layer {show(name)} never fired on the chip{floats}"
    if result.agreement is not None and result.agreement < _LEAST_AGREEMENT:
        worst = max(result.layers, key=lambda name: result.layers[name].own_difference or 0)
        yield (
            f"with {result.weight_bits} bits, the chip and the floats agree on only "
            f"{result.agreement:.1%} of the samples; layer {show(worst)} differs most by itself"
        )
