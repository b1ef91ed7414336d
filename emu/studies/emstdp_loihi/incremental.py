"""Incremental online learning (5.4.2): four classes, then two more at a time."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emu.core.columns import Array
from emu.core.errors import EmuError
from emu.studies import plots
from emu.studies.data import Samples
from emu.studies.emstdp_loihi.layers import Layers
from emu.studies.emstdp_loihi.network import Rule
from emu.studies.emstdp_loihi.running import Classifier, Learner
from emu.studies.job import Job
from emu.studies.settings import values_of

FIRST_CLASSES, ADDED_CLASSES = 4, 2

_SLOWDOWNS = {"first classes": 2, "new classes": 4, "retraining": 2, "all classes": 2}


class Step(NamedTuple):
    """Show the samples `chosen` with the outputs `enabled`; then score the classes `observed`."""

    round: int
    kind: str
    chosen: Array
    enabled: Array
    observed: Array


def plan(training: Samples, per_class: int | None, rounds: int, seed: int) -> list[Step]:
    """Each round shows a chunk of the new classes, and then that chunk again among as many
    samples of the old ones. These are drawn from all, so some are new observations.
    """
    random = np.random.default_rng([seed, 6])
    order = random.permutation(len(training.classes))
    if len(order) <= FIRST_CLASSES:
        raise EmuError(f"there must be more than {FIRST_CLASSES} classes, not {len(order)}")
    members = [np.flatnonzero(training.labels == label)[:per_class] for label in order]
    if (fewest := min(map(len, members))) < rounds:
        raise EmuError(f"each class needs a sample for each of {rounds} rounds; one has {fewest}")
    first = order[:FIRST_CLASSES]
    shown = random.permutation(np.concatenate(members[:FIRST_CLASSES]))
    steps = [Step(0, "first classes", shown, first, first)]
    for known in range(FIRST_CLASSES, len(order), ADDED_CLASSES):
        added, observed = slice(known, known + ADDED_CLASSES), order[: known + ADDED_CLASSES]
        old = np.flatnonzero(np.isin(training.labels, order[:known]))
        for pieces in zip(*(np.array_split(each, rounds) for each in members[added]), strict=True):
            new, number = random.permutation(np.concatenate(pieces)), steps[-1].round + 1
            mixed = random.permutation(np.concatenate([new, random.choice(old, len(new))]))
            steps.append(Step(number, "new classes", new, order[added], observed))
            steps.append(Step(number, "retraining", mixed, observed, observed))
    return steps


def all_at_once(steps: Sequence[Step], seed: int) -> list[Step]:
    """The baseline: each class's samples once, in one shuffled stream."""
    chosen = np.concatenate([step.chosen for step in steps if step.kind != "retraining"])
    shuffled, classes = np.random.default_rng([seed, 7]).permutation(chosen), steps[-1].observed
    return [Step(0, "all classes", shuffled, classes, classes)]


def run(
    layers: Layers, rule: Rule, steps: Sequence[Step], training: Samples, scored: Samples, job: Job
) -> list[dict[str, Any]]:
    if not np.isin(scored.labels, steps[0].observed).any():
        raise EmuError(f"none of the {len(scored)} test samples is of the first classes")
    chip, rows, shown = Learner(layers, seed=job.seed, **values_of(Rule, rule)), [], 0
    chip._cores()
    with job.progress("samples", sum(len(step.chosen) for step in steps)) as done:
        for step in steps:
            chip.enable(step.enabled)
            chip.slow_down(_SLOWDOWNS[step.kind])
            for index in step.chosen:
                chip.learn(training.inputs[index], training.labels[index])
                done(shown := shown + 1)
            classifier = Classifier(chip.layers, phase_length=rule.phase_length)
            classifier.enable(step.observed)
            known = scored[np.isin(scored.labels, step.observed)]
            right = np.array([classifier.predict(image) for image in known.inputs]) == known.labels
            row = {"round": step.round, "step": step.kind, "classes": len(step.observed)}
            rows.append(row | {"samples_shown": shown, "accuracy": float(right.mean())})
    return rows


def draw(path: Path, rows: Sequence[dict[str, Any]], baseline: float | None) -> None:
    with plots.figure(path, "Incremental online learning") as axes:
        for label, left_out in (("after new classes", "retraining"), ("retrained", "new classes")):
            points = [(row["round"], row["accuracy"]) for row in rows if row["step"] != left_out]
            axes.plot(*zip(*points, strict=True), "o-", label=label)
        for before, row in pairwise(rows):
            if row["classes"] > before["classes"]:
                axes.axvline(row["round"], color="green", linestyle=":")
        if baseline is not None:
            axes.axhline(baseline, color="grey", linestyle="--", label="all classes at once")
        axes.set(xlabel="round (dotted: classes are added)", ylabel="accuracy on the classes seen")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.legend()
