"""What the user asked of a study, and the ways back to the user: progress, lines and files."""

from collections.abc import Callable
from pathlib import Path

from attrs import evolve, field, frozen
from attrs.converters import optional

from emu.core.errors import EmuError, FileError, require
from emu.core.io.files import naming_os_errors
from emu.studies import data
from emu.studies.checkpoints import Checkpoint
from emu.studies.data import Samples
from emu.studies.progress import Progress, quiet
from emu.studies.settings import checked_seed


@frozen(kw_only=True)
class Job:
    """What the user asked for, apart from the study's own settings. `Job()` is quiet.

    `with job.progress("epoch 1", total) as done:` gives a function that takes the amount done.
    `job.say(text)` shows a line at once. `plots` is a folder, and `trace` a file to record to.
    """

    data: Path | None = field(default=None, converter=optional(Path))
    model: Path | None = field(default=None, converter=optional(Path))
    limit: int | None = None
    seed: int = field(default=0, converter=checked_seed)
    validation: int | None = None
    plots: Path | None = field(default=None, converter=optional(Path))
    trace: Path | None = field(default=None, converter=optional(Path))
    checkpoint: Checkpoint = field(factory=Checkpoint)
    progress: Progress = quiet
    say: Callable[[str], None] = lambda text: None

    def read(self, part: str, *kinds: str) -> Samples:
        """The first `limit` samples of a part of the data, which must be of one of the `kinds`."""
        if self.data is None:
            raise EmuError("give --data FOLDER, the folder of a data set")
        samples = data.read(self.data, part, limit=self.limit)
        if kinds and samples.kind not in kinds:
            wanted = " or ".join(kinds)
            raise FileError(f"{self.data}: it holds {samples.kind}, and the study takes {wanted}")
        return samples

    def read_both(self, test_images: int | None) -> tuple[Samples, Samples]:
        """The first `limit` training images, and the first so many test images."""
        training = self.read("train", "images")
        test = evolve(self, limit=test_images).read("test", "images")
        if not training._is_like(test):
            raise FileError(f"{self.data}: both parts must have the same classes and size of image")
        return training, test

    def prepare_plots(self) -> None:
        """Fail before the work, not after it."""
        if self.plots:
            require("matplotlib", extra="plot")
            with naming_os_errors(self.plots, "make"):
                self.plots.mkdir(parents=True, exist_ok=True)
