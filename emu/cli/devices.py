"""What the commands that reach a device share."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import click

from emu.hil.protocol.client import TIMEOUT_SECONDS


class Known(click.ParamType):  # type: ignore[type-arg]  # Older clicks are not generic.
    """A text that the command checks itself. Listing its choices would load every chip."""

    def __init__(self, name: str, find: Callable[[], Iterable[str]]) -> None:
        self.name, self._find = name, find

    @property
    def choices(self) -> tuple[str, ...]:
        return tuple(self._find())


device_option = click.option(
    "--device", required=True, metavar="D", help="cmd:COMMAND, tcp:HOST:PORT or serial:PATH."
)
timeout_option = click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True),
    default=TIMEOUT_SECONDS,
    show_default=True,
    metavar="SECONDS",
    help="The longest wait for a reply. A load gets three times as long.",
)
spikes_only_option = click.option(
    "--spikes-only", is_flag=True, help="Do not compare the state that the device shows."
)


@contextmanager
def ending_tidily() -> Iterator[None]:
    """Take a request to end as Ctrl-C, so that the device's process ends with ours."""
    in_main = threading.current_thread() is threading.main_thread()
    names = ("SIGTERM", "SIGHUP", "SIGBREAK") if in_main else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    defaults = [number for number in numbers if signal.getsignal(number) is signal.SIG_DFL]
    for number in defaults:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in defaults:
            signal.signal(number, signal.SIG_DFL)
