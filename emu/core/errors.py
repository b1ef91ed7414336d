"""The errors and the warning that users see. Each names the place, the value and the rule."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

_LONGEST_SHOWN_VALUE = 60
_MOST_LISTED_CHOICES = 12


class EmuError(Exception):
    """The base of every error that bad input or a failing device can cause."""


class FileError(EmuError):
    """A file cannot be read or written, or is not what it should be."""


class NetworkError(EmuError, ValueError):
    """A network breaks a rule of its format or its chip."""


class StimulusError(EmuError, ValueError):
    """Input spikes, a probe or a host write do not suit the network."""


class TraceError(FileError):
    """A trace is damaged, or lacks what the job needs."""


class DeviceError(EmuError):
    """A back end or an outside device cannot run, or has failed."""


class EmuWarning(UserWarning):
    """The work went ahead, but not with all that was given."""


def warn(message: str) -> None:
    warnings.warn(message, EmuWarning, stacklevel=3)


def show(value: object) -> str:
    """A user's value, short enough for a one-line message."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, int) and value.bit_length() > 128:
        return f"a number of {value.bit_length()} bits"
    if value is None:
        return "null"
    text = " ".join(repr(value).splitlines())
    return text if len(text) <= _LONGEST_SHOWN_VALUE else text[:_LONGEST_SHOWN_VALUE] + "..."


def suggest(name: object, choices: Iterable[str], *, most: int = _MOST_LISTED_CHOICES) -> str:
    """The end of a message about an unknown name: the nearest one, or else the choices."""
    known = list(choices)
    nearest = [each for each in known if each.lower() == str(name).lower() and each != name]
    nearest = nearest or difflib.get_close_matches(str(name)[:200], known[:10_000], n=1)
    if nearest:
        return f"did you mean {show(nearest[0])}?"
    if not known:
        return "there are none"
    listed = ", ".join(show(choice) for choice in known[:most])
    return f"the choices are {listed}" + (", ..." if len(known) > most else "")


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put a file's name, or any other place, before the message of an error raised inside."""
    try:
        yield
    except EmuError as error:
        if not str(error).startswith(f"{place}:"):
            error.args = (f"{place}: {error}",)
        raise


def require(module: str, *, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise EmuError(
            f"this needs the package {module.partition('.')[0]}; "
            f'run: pip install "neuroemu[{extra}]"'
        ) from error
