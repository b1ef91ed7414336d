"""Any study from Python, on arrays. Options are the flags of its commands, with underscores."""

from typing import Any

from emu.core.columns import Array
from emu.core.errors import EmuError, show
from emu.core.io.files import PathLike
from emu.studies.data.samples import Samples, checked_inputs
from emu.studies.frame import check_shape, find
from emu.studies.job import Job
from emu.studies.models import Model
from emu.studies.settings import from_options


def load(study: str, model: PathLike | None = None) -> Model:
    """A model from a file, or a shipped one by its name, or the study's default one."""
    return find(study).load(model)


def train(
    study: str,
    samples: Samples,
    /,
    *,
    validation: Samples | None = None,
    seed: int = 0,
    **options: Any,
) -> Model:
    """Train on all the samples, with the options of `emu study NAME train`."""
    found = find(study)
    settings: Any = from_options(found.train_settings, options)
    if not isinstance(samples, Samples) or not len(samples):
        raise EmuError(f"samples must be Samples, and at least one, not {show(samples)}")
    if samples.kind not in found.kinds:
        raise EmuError(f"{study} takes {' or '.join(found.kinds)}, not {samples.kind}")
    if validation is None:
        validation = samples[:0]
    elif not isinstance(validation, Samples) or not samples._is_like(validation):
        raise EmuError("validation must be Samples of the same kind, size and classes as samples")
    return found.model_of(samples, validation, settings, Job(seed=seed))


def predict(
    model: Model, inputs: Any, *, seed: int = 0, record: PathLike | None = None, **options: Any
) -> Array:
    """Each input's place in `model.classes`, or -1, with the options of `emu study NAME test`."""
    if not isinstance(model, Model):
        raise EmuError(f"model must come from `load` or `train`, and not be {show(model)}")
    found = find(model.study)
    settings: Any = from_options(found.test_settings, options)
    if record and "test" not in found.traces:
        raise EmuError(f"{model.study} cannot record a trace")
    inputs = checked_inputs(inputs, "images" if model.shape else found.kinds[-1])
    if not len(inputs):
        raise EmuError("there must be at least one input")
    if model.shape:
        check_shape(model, inputs.shape[1:])
    return found.predict(model, inputs, settings, Job(seed=seed, trace=record or None)).labels
