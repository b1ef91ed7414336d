"""The chip's learning against the phase length (figure 5.3), and with no chip (table 5.1)."""

from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.lib.stride_tricks import sliding_window_view

from emu.core.columns import Array
from emu.studies import plots
from emu.studies.emstdp.network import MAX_PHASE_LENGTH, SpikingMlp
from emu.studies.emstdp_loihi.layers import SMOOTHING_TICKS, STRIDE, Layers, input_rates
from emu.studies.emstdp_loihi.network import FEEDBACKS, MANTISSA_BITS, PHASE_LENGTHS, TUNINGS
from emu.studies.emstdp_loihi.training import TrainSettings
from emu.studies.frame import find, share_correct
from emu.studies.job import Job
from emu.studies.settings import option

# The thesis's chip ran 50 samples a second, with two phases of 64 ticks each.
_CHIP_TICKS_PER_SECOND = 6400
_CHUNK = 1000
_STRONG_QUANTILE = 0.99


@frozen(kw_only=True)
class SweepSettings:
    phase_lengths: tuple[int, ...] = option(
        PHASE_LENGTHS, "The phase lengths to try.", choices=PHASE_LENGTHS, metavar="N"
    )
    feedback: str = option("fa", "The error path.", choices=FEEDBACKS)
    tuning: str = option("plain", "The error path's constants.", choices=tuple(TUNINGS))
    samples: int = option(10_000, "Samples to show at each length.", low=1)
    test_images: int = option(10_000, "Test images at each length.", low=1)


@frozen(kw_only=True)
class UnconstrainedSettings:
    epochs: int = option(3, "Passes over the training images.", low=1)
    learning_rate: float = option(0.25, "It falls evenly to 0.", low=0, high=4)
    phase_length: int = option(200, "Ticks in a phase.", low=1, high=MAX_PHASE_LENGTH)


def sweep(settings: SweepSettings, job: Job) -> dict[str, Any]:
    study, (training, test), rows = find("emstdp-loihi"), job.read_both(settings.test_images), []
    common = {name: getattr(settings, name) for name in ("feedback", "tuning", "samples")}
    for ticks in settings.phase_lengths:
        cell = TrainSettings(phase_length=ticks, shortcut=True, **common)
        model = study.model_of(training, training[:0], cell, job)
        report = study.evaluate(model, test, study.test_settings(), evolve(job, plots=None))
        speed = _CHIP_TICKS_PER_SECOND / (2 * ticks)
        rows.append(
            {
                "phase_length": ticks,
                "accuracy": report["accuracy"],
                "chip_samples_per_second": speed,
            }
        )
    if job.plots:
        with plots.figure(job.plots / "phase-length.png", "Accuracy and phase length") as axes:
            axes.plot(settings.phase_lengths, [row["accuracy"] for row in rows], "o-")
            axes.set(
                xlabel="phase length (ticks)", ylabel="accuracy", xticks=settings.phase_lengths
            )
    return {"samples": len(test), "sweep": rows}


def real_features(layers: Layers, images: Array) -> Array:
    """[image, feature]: the convolutions' spikes a tick, as real numbers."""
    rates = input_rates(images)
    for number, each in enumerate(layers.convolutions):
        windows = sliding_window_view(rates, each.kernel.shape[2:], axis=(2, 3))
        kernel = np.float32(each.kernel * (1 if number else SMOOTHING_TICKS))
        sums = np.tensordot(windows[:, :, ::STRIDE, ::STRIDE], kernel, ((1, 4, 5), (1, 2, 3)))
        sums += each.bias / (1 << MANTISSA_BITS)
        rates = np.moveaxis((sums / each.threshold).clip(0), -1, 1)
    return rates.reshape(len(images), -1)


def unconstrained(settings: UnconstrainedSettings, job: Job) -> dict[str, Any]:
    """Chapter 4's EMSTDP learns dense layers of the model's sizes, on its convolutions."""
    study = find("emstdp-loihi")
    layers = Layers.from_model(study.prepare_test(study.test_settings(), job)[0])
    training, test = job.read_both(job.limit)
    known, scored = (
        np.concatenate([real_features(layers, x[n : n + _CHUNK]) for n in range(0, len(x), _CHUNK)])
        for x in (training.inputs, test.inputs)
    )
    strong = np.quantile(known[:_CHUNK], _STRONG_QUANTILE) or 1
    known, scored = ((each / strong).clip(0, 1) for each in (known, scored))
    sizes = known.shape[1], *map(len, layers.dense[:-1]), len(training.classes)
    options: Any = {"feedback": "dfa", "target_rate": 0.9, "phase_length": settings.phase_length}
    network = SpikingMlp.random(sizes, seed=job.seed, **options)
    random = np.random.default_rng([job.seed, 4])
    order = np.concatenate([random.permutation(len(known)) for _ in range(settings.epochs)])
    with job.progress("samples", len(order)) as done:
        for first in range(0, len(order), _CHUNK):
            chosen, rate = order[first : first + _CHUNK], settings.learning_rate
            rate *= 1 - first / len(order)
            network.learn(known[chosen], training.labels[chosen], learning_rate=rate)
            done(first + len(chosen))
    return {"accuracy": share_correct(network.predict(scored), test.labels), "samples": len(test)}
