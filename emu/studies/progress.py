"""How long work tells the command line of its progress."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias

# Takes the amount done.
Done: TypeAlias = Callable[[int], None]
# Takes a label and the whole amount.
Progress: TypeAlias = Callable[[str, int], AbstractContextManager[Done]]


def unheard(done: int) -> None:
    pass


@contextmanager
def quiet(label: str, total: int) -> Iterator[Done]:
    yield unheard
