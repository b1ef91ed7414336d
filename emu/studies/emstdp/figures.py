"""The experiments of the thesis's figures 4.5 to 4.7."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from attrs import evolve, frozen

from emu.core.columns import Array
from emu.studies import plots
from emu.studies.data import Samples
from emu.studies.emstdp import encoding
from emu.studies.emstdp.network import FULL_RATE, MAX_NEURONS, MAX_PHASE_LENGTH, SpikingMlp
from emu.studies.emstdp.training import Pupil, TrainSettings
from emu.studies.frame import share_correct
from emu.studies.job import Job
from emu.studies.settings import option

_CORRELATED_IMAGES = 100
_PAIR_TICKS, _WINDOW_TICKS = 100, 10
_BATCH, _STRETCH = 20, 1000
_MLP_RATE, _MLP_PUSH = 0.2, 0.5
# Random feedback needs stronger targets.
_TARGET_RATES = {"symmetric": 0.5, "dfa": 0.9}


@frozen(kw_only=True)
class Correlating:
    phase_lengths: tuple[int, ...] = option(
        (10, 25, 50, 100, 200, 400), "The phase lengths to try.", low=2, high=MAX_PHASE_LENGTH
    )


@frozen(kw_only=True)
class Pairing:
    trials: int = option(2000, "Random pairs of neurons.", low=10, high=100_000)


@frozen(kw_only=True)
class Converging:
    hidden: tuple[int, ...] = option((500, 500), "Hidden layers.", low=1, high=MAX_NEURONS)
    rounds: int = option(12, "Points on each curve.", low=1)
    samples: int = option(10_000, "Training images in a round.", low=1)
    test_images: int = option(1000, "Score so many after a round; after the last, all.", low=1)


def activities(weights: list[Array], biases: list[Array], rates: Array) -> list[Array]:
    """Each layer's spikes a tick in the network without spikes, from the inputs' on."""
    layers = [rates]
    for matrix, bias in zip(weights, biases, strict=True):
        layers.append((layers[-1] @ matrix.T + bias).clip(0, 1))
    return layers


def _correlation(first: Any, second: Any) -> float | None:
    a, b = np.ravel(first), np.ravel(second)
    return float(np.corrcoef(a, b)[0, 1]) if a.std() and b.std() else None


def correlations(settings: Correlating, job: Job) -> dict[str, Any]:
    """Figure 4.5, in the hidden layer of an untrained network."""
    samples = evolve(job, limit=job.limit or _CORRELATED_IMAGES).read("train", "images")
    inputs, classes, rows = encoding.intensities(samples.inputs, {}), len(samples.classes), []
    for ticks in settings.phase_lengths:
        network = SpikingMlp.random(
            (inputs.shape[1], 500, classes), seed=job.seed, phase_length=ticks
        )
        _, hidden, outputs = activities(network.weights, network.biases, FULL_RATE * inputs)
        errors = _TARGET_RATES["symmetric"] * np.eye(classes)[samples.labels] - outputs
        gradient = errors @ network.weights[1] * (hidden > 0)
        free, taught = network._hidden_counts(inputs, samples.labels)
        forward, backward = _correlation(free, hidden), _correlation(taught - free, gradient)
        rows.append({"phase_length": ticks, "forward": forward, "backward": backward})
    if job.plots:
        with plots.figure(job.plots / "correlation.png", "Spike counts and real numbers") as axes:
            for path in ("forward", "backward"):
                axes.plot(settings.phase_lengths, [row[path] for row in rows], "o-", label=path)
            axes.set(xlabel="phase length (ticks)", ylabel="correlation")
            axes.legend()
    return {"samples": len(samples), "correlations": rows}


def pairs(settings: Pairing, job: Job) -> dict[str, Any]:
    """Figure 4.6. A neuron fires by its bias, and then also hears a synapse of random weight."""
    random, trials = np.random.default_rng(job.seed), settings.trials
    bias, weight = random.uniform(0.05, 0.3, trials), random.uniform(-1, 1, trials)
    pre = random.random((_PAIR_TICKS, trials)) < random.uniform(0.02, 0.2, trials)
    first = random.random(trials)

    def post_spikes(sources: Array) -> Array:
        v, spikes = first, np.zeros(pre.shape, bool)
        for tick in range(_PAIR_TICKS):
            v = v + bias + (weight * sources[tick - 1] if tick else 0)
            spikes[tick] = v >= 1
            v = np.where(spikes[tick], 0, v)
        return spikes

    alone, post = post_spikes(0 * pre), post_spikes(pre)
    emstdp = (post.sum(0) - alone.sum(0)) * pre.sum(0)
    stdp = sum(
        (pre[:-gap] & post[gap:]).sum(0) - (post[:-gap] & pre[gap:]).sum(0)
        for gap in range(1, _WINDOW_TICKS + 1)
    )
    if job.plots:
        with plots.figure(job.plots / "stdp.png", "The two rules' changes of a weight") as axes:
            axes.plot(stdp, emstdp, ".", alpha=0.3)
            axes.set(xlabel="STDP: pairs in order, less pairs in reverse", ylabel="EMSTDP")
    return {"trials": trials, "correlation": _correlation(emstdp, stdp)}


class _Mlp:
    """Real numbers in place of spikes. By EMSTDP, an error moves an activity within 0..1."""

    def __init__(self, training: Samples, sizes: list[int], rule: str, seed: int) -> None:
        self._training, self._rule = training, rule
        random = np.random.default_rng([seed, 8])

        def drawn(rows: int, columns: int, fan: int) -> Array:
            return random.normal(0, fan**-0.5, (rows, columns)).astype(np.float32)

        self._weights = [drawn(own, below, below) for below, own in pairwise(sizes)]
        self._biases = [np.full(own, 0.02, np.float32) for own in sizes[1:]]
        feedback = [drawn(sizes[-1], own, own) for own in sizes[1:-1]]
        self._feedback = [matrix - matrix.mean(axis=0) for matrix in feedback]

    def _activities(self, inputs: Array) -> list[Array]:
        return activities(self._weights, self._biases, (FULL_RATE * inputs).astype(np.float32))

    def predict(self, inputs: Array) -> Array:
        return self._activities(inputs)[-1].argmax(axis=1)

    def learn(self, chosen: Array, share_done: float) -> None:
        rate = _MLP_RATE * (1 - share_done) / _BATCH
        for first in range(0, len(chosen), _BATCH):
            batch = self._training[chosen[first : first + _BATCH]]
            layers = self._activities(encoding.intensities(batch.inputs, {}))
            wanted = np.eye(len(batch.classes), dtype=np.float32)[batch.labels]
            step = errors = wanted - layers[-1]
            for number in reversed(range(len(self._weights))):
                below, own = layers[number], step
                if number:
                    direct = self._rule == "dfa"
                    step = (
                        errors @ self._feedback[number - 1]
                        if direct
                        else own @ self._weights[number]
                    )
                    step = step * (below > 0)
                    if self._rule != "backpropagation":
                        step = ((below + _MLP_PUSH * step).clip(0, 1) - below) / _MLP_PUSH
                self._weights[number] += (rate * own).T @ below
                self._biases[number] += 0.1 * rate * own.sum(axis=0)


def _pupils(training: Samples, hidden: tuple[int, ...], seed: int) -> Iterator[tuple[str, Any]]:
    sizes = [training.inputs[0].size, *hidden, len(training.classes)]
    yield "backpropagation", _Mlp(training, sizes, "backpropagation", seed)
    for feedback, target_rate in _TARGET_RATES.items():
        yield f"{feedback}, no spikes", _Mlp(training, sizes, feedback, seed)
        settings = TrainSettings(feedback=feedback, target_rate=target_rate)
        recipe = {"hidden": hidden, "noise": 0}
        yield f"{feedback}, spikes", Pupil(training, recipe, settings, seed, None, 0)


def curves(settings: Converging, job: Job) -> dict[str, Any]:
    """Figure 4.7. All five networks see the same images, at a rate that falls evenly to 0."""
    training, test = job.read_both(None)
    total, random = settings.rounds * settings.samples, np.random.default_rng([job.seed, 4])
    passes = range(-(-total // len(training)))
    order = np.concatenate([random.permutation(len(training)) for _ in passes])

    def score(pupil: Any, scored: Samples) -> float:
        return share_correct(pupil.predict(encoding.intensities(scored.inputs, {})), scored.labels)

    rows: list[dict[str, Any]] = []
    for name, pupil in _pupils(training, settings.hidden, job.seed):
        curve = []
        with job.progress(name, total) as done:
            for start in range(0, total, settings.samples):
                for first in range(start, stop := start + settings.samples, _STRETCH):
                    pupil.learn(order[first : min(first + _STRETCH, stop)], first / total)
                curve.append(score(pupil, test[: settings.test_images]))
                done(stop)
        rows.append({"network": name, "accuracy": score(pupil, test), "curve": curve})
    if job.plots:
        shown = settings.samples * np.arange(1, settings.rounds + 1)
        with plots.figure(job.plots / "curves.png", "Backpropagation and EMSTDP") as axes:
            for row in rows:
                axes.plot(shown, row["curve"], "o-", label=row["network"])
            axes.set(xlabel="samples shown", ylabel="accuracy")
            axes.legend()
    return {"samples": len(test), "samples_shown": total, "networks": rows}
