"""`emu study memristor-stdp`."""

from typing import Any

from attrs import frozen

from emu.studies import packing, presenting
from emu.studies.frame import Action, Study
from emu.studies.job import Job
from emu.studies.memristor_stdp.network import Settings
from emu.studies.memristor_stdp.running import predict
from emu.studies.memristor_stdp.training import fit
from emu.studies.settings import option

# (table, what it varies, settings, the share of 60,000 images seen, the report's accuracy)
_ROWS: list[tuple[str, str, Settings, float, float | None]] = [
    ("1", "winner takes all", Settings(), 1, 0.7664),
    ("1", "soft inhibition", Settings(inhibition="soft"), 1, 0.524),
    ("1", "no inhibition", Settings(inhibition="none"), 4000 / 60_000, None),
    ("2", "196 neurons", Settings(), 1, 0.7664),
    ("2", "100 neurons", Settings(neurons=100), 1, 0.7288),
    ("2", "64 neurons", Settings(neurons=64), 1, 0.7227),
    ("2", "196 neurons", Settings(), 1 / 4, 0.697),
    ("2", "100 neurons", Settings(neurons=100), 1 / 4, 0.682),
    ("2", "64 neurons", Settings(neurons=64), 1 / 4, 0.65),
    ("3", "variation, adaptive", Settings(variation=True), 1, 0.7888),
    ("3", "variation, not adaptive", Settings(variation=True, adaptive=False), 1, 0.8259),
    ("text", "equation 8 as printed", Settings(update="printed"), 4000 / 60_000, 0.0),
    ("text", "equation 8 corrected", Settings(update="nonlinear"), 1, None),
    ("text", "256 neurons, 40 ms", Settings(neurons=256, tau=40.0), 1, 0.804),
]


@frozen(kw_only=True)
class TableSettings:
    only: tuple[str, ...] = option(
        ("1", "2", "3", "text"), "The tables to make.", choices=("1", "2", "3", "text")
    )
    test_images: int = option(10_000, "Test images for each row.", low=1)


def _tables(chosen: TableSettings, job: Job) -> dict[str, Any]:
    training, test = job.read_both(chosen.test_images)
    scores: dict[tuple[Settings, int], float] = {}
    rows = []
    for table, name, settings, share, reported in _ROWS:
        if table in chosen.only:
            key = settings, max(1, round(share * len(training)))
            if key not in scores:
                scores[key] = presenting.trial(STUDY, settings, training[: key[1]], test, job)
            row = {"table": table, "network": name, "images": key[1], "accuracy": scores[key]}
            rows.append(row | {"report": reported})
    return {"samples": len(test), "rows": rows}


STUDY: Study = Study(
    name="memristor-stdp",
    fit=fit,
    predict=predict,
    train_settings=Settings,
    draw=packing.draw_weights,
    traces=("test",),
    actions={
        "tables": Action(
            help="Train and test each row of the report's tables.",
            run=_tables,
            settings=TableSettings,
            uses=("data", "seed"),
        )
    },
)
