"""How commands print: results on standard output, all else on standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

FINE, DIFFERENT, FAILURE, INTERRUPTED = 0, 1, 2, 130

_PROGRESS_SECONDS = 0.1

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def note(message: str) -> None:
    click.echo(f"emu: {message}", err=True)


def print_json(content: Mapping[str, Any]) -> None:
    click.echo(json.dumps(content))


def print_fields(fields: Iterable[tuple[str, object]]) -> None:
    """Names and values in two columns, as plain text."""
    listed = list(fields)
    width = max(len(name) for name, _ in listed)
    for name, value in listed:
        click.echo(f"{name:<{width}}  {value}")


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """A function that takes the amount done. It draws on a terminal, and is quiet in a pipe."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task, drawn = bar.add_task(escape(label), total=total), time.monotonic()

        def update(done: int) -> None:
            nonlocal drawn
            if time.monotonic() - drawn > _PROGRESS_SECONDS:
                bar.update(task, completed=done, refresh=True)
                drawn = time.monotonic()

        yield update
