"""Options that several commands share."""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import click

from emu.cli.log_options import log_options
from emu.core import durations
from emu.core.errors import EmuError, show, warn

if TYPE_CHECKING:
    from emu.trace.trace import Trace


class _Span(click.ParamType):  # type: ignore[type-arg]  # Older clicks are not generic.
    """`3`, `10:20`, `10:` or `:20`, as a slice."""

    name = "START:STOP"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> slice:
        match = re.fullmatch(r"([0-9]{0,18})(:)?([0-9]{0,18})", value.strip())
        if match and not match[2] and match[1] and not match[3]:
            return slice(int(match[1]), int(match[1]) + 1)
        if not match or not match[2] or (match[3] and int(match[1] or 0) >= int(match[3])):
            self.fail(f"it must look like 3 or 10:20 (which stops before 20), not {show(value)}")
        return slice(int(match[1] or 0), int(match[3]) if match[3] else None)


_SPAN = _Span()


def span_option(flag: str, text: str) -> Callable[..., Any]:
    def only_one(context: click.Context, _: click.Parameter, given: tuple[slice, ...]) -> Any:
        if len(given) > 1:
            raise click.BadParameter("it takes one span, so give it once")
        return given[0] if given else None

    return click.option(flag, type=_SPAN, multiple=True, callback=only_one, help=text)


def spans_option(flag: str, text: str) -> Callable[..., Any]:
    def joined(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
        pieces = (piece for each in given for piece in each.split(","))
        return [_SPAN.convert(piece, option, context) for piece in pieces] or None

    return click.option(flag, multiple=True, callback=joined, metavar="START:STOP,...", help=text)


def _tick_length(context: click.Context, option: click.Parameter, text: str) -> Fraction | None:
    try:
        return None if text is None else durations.seconds(text)
    except EmuError as error:
        raise click.BadParameter(str(error)) from None


def opened_trace(path: str, partial: bool) -> "Trace":
    """The trace of a command that has `partial_option`."""
    from emu.trace.reader import read_trace

    trace = read_trace(path, partial=partial)
    if not trace.complete:
        warn(f"{path} is incomplete or damaged; only the ticks before {trace.ticks:,} are whole")
    return trace


def input_option(command: Callable[..., Any]) -> Callable[..., Any]:
    """For a command that also has `reading_options`, which gathers the flags of a log."""
    text = "The input spikes. `emu convert --help` lists the flags that say how to read a log."
    option = click.option("--input", "input_path", metavar="FILE", help=text)
    return option(log_options(command, hidden=True))


backend_option = click.option(
    "--backend",
    type=click.Choice(["fast", "reference", "cuda"]),
    default="fast",
    show_default=True,
    help="The tuned kernel, or the reference simulator on the CPU or on CUDA.",
)
chip_option = click.option(
    "--chip",
    metavar="CHIP",
    help="Run the network on this variant of its chip: a chip file, or a name such as ranc.",
)
ticks_option = click.option(
    "--ticks",
    type=click.IntRange(min=0),
    metavar="N",
    help="Ticks to run; needed unless the input states them.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), metavar="S", help="Use this seed, not the network's."
)
tick_length_option = click.option(
    "--tick-length",
    "--dt",
    "tick_seconds",
    callback=_tick_length,
    metavar="TIME",
    help="How long a tick is, where a file has times: 1ms, 100us, or 0.001 for seconds.",
)
partial_option = click.option(
    "--partial", is_flag=True, help="Take the whole ticks of an incomplete or damaged trace."
)
