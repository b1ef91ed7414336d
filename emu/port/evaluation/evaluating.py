"""`emu.evaluate`: read the model and the data, and share the samples out among the cores."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from queue import SimpleQueue
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.durations import Duration, seconds
from emu.core.errors import EmuError, NetworkError, StimulusError, show, warn
from emu.core.io.files import PathLike
from emu.core.io.readers import File
from emu.core.layout import entries_of
from emu.core.limits import MAX_MAGNITUDE
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.core.words import counted
from emu.formats.cameras import camera_stimulus
from emu.host import formats
from emu.host.chips import MAX_THREADS, network_from_dict
from emu.kernels.team import usable_cores
from emu.netlist.assembly import free_name
from emu.port.evaluation import data as reading
from emu.port.evaluation.data import Data, Port, Progress, Sample
from emu.port.evaluation.netx import NetxSubject
from emu.port.evaluation.nir import NirSubject, NirTrial
from emu.port.evaluation.readouts import Sums
from emu.port.evaluation.result import Evaluation
from emu.port.evaluation.running import Runner
from emu.port.nir.importing import STOCK_WEIGHT_BITS, place_of
from emu.port.nir.model import Model, content_in

# A thread takes as many samples at once as keep all their steps' values within this.
_PART_VALUES, _MOST_IN_A_PART = 1 << 25, 64
# The float run's own arrays take about as much memory as so many steps.
_WORKING_STEPS = 64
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
    raw_input: bool = False,
    settings: Mapping[str, Any] | None = None,
    neuron: str | None = None,
    weight_bits: int | None = None,
    input_range: float | None = None,
    limit: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """A trained model's accuracy in fixed point, and beside it that of its float equations.

    `model` is a NIR file or graph, a NetX file, or the network that `emu.load` makes of one. `data`
    is an .npz file of x and y, a folder with one for each class, a tuple of x and y, or any
    iterable of pairs or of batches. `steps` repeats a constant input. `readout` is "count", or of
    the last layer's voltage "last", "sum" or "max"; that layer then fires only with
    `readout_fires`. With `raw_input`, a NetX file's scaling of its input is not applied. `limit`
    takes the first samples. `progress(stage, done, total)` is called as the work goes on. The rest
    is as for `emu.port.from_nir`.
    """
    given = {
        "library": library,
        "settings": settings,
        "neuron": neuron,
        "input_range": input_range,
        "weight_bits": None if weight_bits is None else (weight_bits,),
    }
    nir = {name: value for name, value in given.items() if value is not None}
    options = formats.Options(tick_seconds=tick_seconds, nir=nir)
    job = Job(model, options, readout, readout_fires, raw_input, progress or (lambda *_: None))
    return job.results(job.read(data, steps, limit), threads)[0]


class Job:
    """One model, for as many runs as a sweep takes. Each warning is given once."""

    def __init__(
        self,
        model: PathLike | Any,
        options: formats.Options,
        readout: str | None,
        readout_fires: bool,
        raw_input: bool,
        progress: Progress,
    ) -> None:
        self._source, self._options, self._progress = model, options, progress
        self._warned: set[str] = set()
        self._tick = options.tick_seconds
        self._subject: NirSubject | NetxSubject
        with place_of(model):
            if not _is_nir(model):
                network = formats.as_network(model, options)
                self._subject = NetxSubject(network, readout, readout_fires, raw_input)
            elif raw_input or options.chip is not None:
                flag = "--raw-input" if raw_input else "--chip"
                raise NetworkError(f"{flag} has a meaning only for a NetX file")
            else:
                options.used.add("nir")
                library, settings = map(options.nir.get, ("library", "settings"))
                graph = Model(content_in(model), self._tick, library, settings)
                self._subject = NirSubject(graph, readout, readout_fires)
                self._tick = self._tick if graph.stated is None else graph.tick
            options.check_network_flags()

    def read(self, data: Any, steps: int | None, limit: int | None) -> Data:
        subject = self._subject
        port = Port(shape=subject.shape, classes=subject.classes, events=self._binned)
        found = reading.read(data, port, steps, limit, self._progress)
        self._options.check_used()
        return found

    def results(self, data: Data, threads: int | None) -> list[Evaluation]:
        """One for each number of bits in a weight."""
        threads = usable_cores() if threads is None else threads
        threads, results = columns.integer("threads", threads, 1, MAX_THREADS, EmuError), []
        for bits, trial in self._trials(data):
            is_sweep = len(self._options.nir.get("weight_bits", ())) > 1
            prefix = f"with {bits} bits, " * is_sweep
            self._warn(prefix * ("rounding" in each) + each for each in trial.hazards)
            results.append(self._run(trial, data, bits, threads, f"{prefix}evaluating"))
            self._warn(prefix + each for each in _findings(results[-1]))
        return results

    def _trials(self, data: Data) -> Iterator[tuple[int | None, NirTrial | NetxSubject]]:
        if isinstance(self._subject, NetxSubject):
            yield None, self._subject.trial(data)
            return
        given, largest = self._options.nir, data.input_range
        widths, stated = given.get("weight_bits", (STOCK_WEIGHT_BITS,)), given.get("input_range")
        neuron = given.get("neuron", "auto")
        # A sweep compares like with like.
        neuron = "custom" if neuron == "auto" and len(widths) > 1 else neuron
        for bits in widths:
            with place_of(self._source):
                trial = self._subject.trial(neuron, bits, largest if stated is None else stated)
            if stated is not None and (largest or 1) > stated:
                raise StimulusError(
                    f"the data reaches {largest or 1:g}, beyond the input range of {stated:g}"
                )
            yield bits, trial

    def _run(
        self, trial: NirTrial | NetxSubject, data: Data, bits: int | None, threads: int, stage: str
    ) -> Evaluation:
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

        outputs, float_outputs, spent, done = [], [], 0.0, 0
        totals = {name: Sums() for name in trial.setup.lags}
        pool = ThreadPoolExecutor(idle.qsize())
        try:
            for chip, floats, sums, own_seconds in pool.map(work, parts):
                outputs.append(chip)
                float_outputs.append(floats)
                spent, done = spent + own_seconds, done + len(chip)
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
            weight_bits=bits,
            run_seconds=spent,
            class_names=data.class_names,
            notes=trial.notes,
        )

    def _binned(self, recording: Any, sensor: Any) -> Stimulus:
        if sensor is not None and not isinstance(recording, str):
            return camera_stimulus(self._reader, recording, sensor=sensor)
        return formats.as_stimulus(self._reader, recording, None, self._options)

    @cached_property
    def _reader(self) -> Network:
        """A network with only the model's inputs, on which repeated events add up.

        A library's dt is no evidence of how its user binned events, so it is not the tick here.
        """
        inputs, tick = self._subject.inputs, self._tick
        origin: dict[str, Any] = {"shapes": {inputs.names[0]: self._subject.shape}}
        origin |= {} if tick is None else {"tick_seconds": str(seconds(tick))}
        chip = {"format": "emu-chip", "version": 1, "name": "inputs", "models": {"none": {}}}
        return network_from_dict(
            {
                "chip": chip | {"synapses": {"input_value": [-MAX_MAGNITUDE, MAX_MAGNITUDE]}},
                "inputs": entries_of(inputs),
                "groups": [{"name": free_name("none", inputs), "size": 1}],
                "origin": {"nir": origin},
            }
        )

    def _warn(self, messages: Iterable[str]) -> None:
        for message in (each for each in messages if each not in self._warned):
            self._warned.add(message)
            warn(message)


def _is_nir(model: Any) -> bool:
    if not isinstance(model, str | os.PathLike):
        return not isinstance(model, Network)
    return "node" in File(model).hdf5_members


def _parts(samples: list[Sample], width: int, threads: int) -> Iterator[list[Sample]]:
    longest = max(each.steps for each in samples) + _WORKING_STEPS
    size = max(1, min(_PART_VALUES // (longest * width), _MOST_IN_A_PART, len(samples) // threads))
    return (samples[start : start + size] for start in range(0, len(samples), size))


def _findings(result: Evaluation) -> Iterator[str]:
    for name, layer in result.layers.items():
        if layer.wraps:
            yield f"layer {show(name)}: its input or current wrapped {counted(layer.wraps, 'time')}"
        if layer.saturations:
            yield f"layer {show(name)}: its state saturated {counted(layer.saturations, 'time')}"
        if layer.silent == layer.neurons and layer.rate is not None:
            floats = ", nor in floats" * (layer.float_silent == layer.neurons)
            yield f"layer {show(name)} never fired on the chip{floats}"
    if result.agreement is not None and result.agreement < _LEAST_AGREEMENT:
        worst = max(result.layers, key=lambda name: result.layers[name].own_difference or 0)
        yield (
            f"the chip and the floats agree on only "
            f"{result.agreement:.1%} of the samples; layer {show(worst)} differs most by itself"
        )
