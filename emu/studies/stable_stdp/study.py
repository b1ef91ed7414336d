"""`emu study stable-stdp`."""

from pathlib import Path
from typing import Any

from attrs import evolve

from emu.studies import packing, plots
from emu.studies.frame import Action, Study
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.stable_stdp.network import Settings
from emu.studies.stable_stdp.running import RecallSettings, predict
from emu.studies.stable_stdp.training import fit

_TABLES_MODEL = "mnist-100-2"
_INTENSITIES: dict[str, dict[str, Any]] = {
    "10%": {"intensity": 0.1},
    "25%": {"intensity": 0.25},
    "50%": {"intensity": 0.5},
    "100%": {},
    "mixed": {"mixed": True},
}


def _tables(settings: Any, job: Job) -> dict[str, Any]:
    model, samples = STUDY.prepare_test(settings, evolve(job, model=job.model or _TABLES_MODEL))

    def both(remedy: str, **seen: Any) -> dict[str, float]:
        def accuracy(on: bool) -> float:
            switched: dict[str, Any] = {remedy: on}
            recall = evolve(RecallSettings(**seen), **switched)
            return STUDY.evaluate(model, samples, recall, job)["accuracy"]

        return {"without": accuracy(False), "with": accuracy(True)}

    return {
        "samples": len(samples),
        "adaptation": [{"snr": snr} | both("adaptation", snr=snr) for snr in (15, 20, 25)],
        "normalised": [
            {"intensity": name} | both("normalised", **seen) for name, seen in _INTENSITIES.items()
        ],
    }


def _draw(model: Model, folder: Path) -> None:
    packing.draw_weights(model, folder)
    weights = packing.input_weights(model)
    output = packing.unpack(model, "output", weights.shape[1], len(model.classes))
    maps = (weights @ (output - output.mean(1, keepdims=True))).T.reshape(-1, *model.shape or ())
    plots.weight_maps(folder / "output.png", maps, "Each output's weights, traced back to pixels")


STUDY: Study = Study(
    name="stable-stdp",
    fit=fit,
    predict=predict,
    train_settings=Settings,
    test_settings=RecallSettings,
    draw=_draw,
    default_model="mnist-1600",
    traces=("test",),
    actions={
        "tables": Action(
            help=f"Make tables 3.1 and 3.2, by default from the model {_TABLES_MODEL}.",
            run=_tables,
            uses=("data", "model", "seed"),
        )
    },
)
