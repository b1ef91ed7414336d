"""The energy of learning against the neurons on a core (figure 5.4). All are estimates.

`emu check` prices events, and gives the time that the busiest cores take. It has no power for a
core that is merely on, and the thesis gives none, so that one is an assumption (grade C).
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emu.host.check import check
from emu.studies import plots
from emu.studies.data import Samples
from emu.studies.emstdp_loihi.layers import Layers
from emu.studies.emstdp_loihi.network import FEEDBACKS
from emu.studies.emstdp_loihi.running import Learner
from emu.studies.job import Job

DEFAULT_SAMPLES = 20


def sweep(
    layers: Layers,
    phase_length: int,
    samples: Samples,
    caps: Sequence[int],
    core_watts: float,
    job: Job,
) -> list[dict[str, Any]]:
    """Learn from the samples once with each feedback, and price that run under each mapping."""
    rows: list[dict[str, Any]] = []
    with job.progress("mappings", len(FEEDBACKS) * len(caps)) as done:
        for feedback in FEEDBACKS:
            with Learner(
                layers, feedback=feedback, phase_length=phase_length, seed=job.seed, record=True
            ) as chip:
                for image, label in zip(samples.inputs, samples.labels, strict=True):
                    chip.learn(image, label)
            trace = chip.trace()
            hidden = [group.name for group in chip.network.groups if "hidden" in group.name]
            for cap in caps:
                report = check(chip.network, trace, neurons_per_core=dict.fromkeys(hidden, cap))
                cores, seconds = report.usage["cores"].used, report.estimates["seconds"]
                events = report.estimates["energy_joules"]
                joules = events + cores * core_watts * seconds
                rows.append(
                    {
                        "feedback": feedback,
                        "neurons_per_core": cap,
                        "cores": cores,
                        "fits": report.fits,
                        "samples_per_second": len(samples) / seconds,
                        "watts": joules / seconds,
                        "event_joules_per_sample": events / len(samples),
                        "joules_per_sample": joules / len(samples),
                    }
                )
                done(len(rows))
    return rows


def draw(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    with plots.figure(path, "Estimated energy of learning, with the cores in use") as axes:
        for feedback in FEEDBACKS:
            own = [row for row in rows if row["feedback"] == feedback]
            points = [(row["neurons_per_core"], 1e6 * row["joules_per_sample"]) for row in own]
            axes.plot([x for x, _ in points], [y for _, y in points], "o-", label=feedback.upper())
            for point, row in zip(points, own, strict=True):
                axes.annotate(row["cores"], point, (4, 4), textcoords="offset points")
        axes.set(xlabel="hidden neurons on a core", ylabel="microjoules a sample")
        axes.legend()
