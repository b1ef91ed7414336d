"""Which shipped model suits the data, and what the user must know about the model in use."""

import logging
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from emu.core.errors import EmuError, warn
from emu.studies import data
from emu.studies.data.downloads import SOURCES
from emu.studies.data.known import recognise
from emu.studies.models import Model, read_model

# The search for a user's own models must stay quick in any folder.
_MOST_FILES, _MOST_BYTES = 20, 1 << 26


def set_in(folder: Path | None) -> str | None:
    """A fault in the folder is reported when it is read in earnest."""
    with suppress(EmuError):
        return recognise(data.read(folder, "test", limit=1), folder) if folder else None
    return None


def set_of_shipped(name: str) -> str | None:
    """A shipped model is called after its data set, as `mnist` or `mnist-fa` are."""
    return next((each for each in SOURCES if f"{name}-".startswith(f"{each}-")), None)


def suiting(data_set: str | None, default: str, shipped: Collection[str]) -> str:
    names = [default, *sorted(shipped)]
    found = next((n for n in names if data_set and set_of_shipped(n) == data_set), default)
    return best(found, shipped)


def best(name: str, shipped: Collection[str]) -> str:
    """A shipped model never changes. A better one stands beside it as NAME-2."""
    return f"{name}-2" if f"{name}-2" in shipped else name


def announce(model: Model, name: str, data_set: str | None, *, shipped: bool, chosen: bool) -> None:
    """`chosen` says whether the user named the model."""
    learned = set_of_shipped(name) if shipped else model.training.get("data")
    title = SOURCES[learned].title if isinstance(learned, str) and learned in SOURCES else None
    kind = "the shipped model" if shipped else "the model"
    logging.getLogger("emu").info(
        "using %s %s%s", kind, name, f", trained on {title}" if title else ""
    )
    advice = f"`emu study {model.study} train` makes a model for it, which --model then names"
    if title and data_set and data_set != learned:
        warn(f"{name} was trained on {title}, and the data is {SOURCES[data_set].title}; {advice}")
    elif title and not data_set and not chosen:
        warn(f"{name} was trained on {title}, and the data may be another set; {advice}")


def warn_of_own_model(study: str, used: Path) -> None:
    """Of the newest model in the working folder, if it is newer than the shipped one."""
    with suppress(OSError):
        found = [(path.stat(), path) for path in Path().glob("*.npz") if path.is_file()]
        for about, path in sorted(found, key=lambda each: -each[0].st_mtime)[:_MOST_FILES]:
            if about.st_mtime > used.stat().st_mtime and about.st_size <= _MOST_BYTES:
                try:
                    read_model(path, study)
                except EmuError:
                    continue
                warn(f"your newer model {path} is not used; add --model {path} to use it")
                return
