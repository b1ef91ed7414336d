"""The entry point: finds the command, and turns every failure into a line and an exit status."""

import gc
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from emu.cli.output import DIFFERENT, FAILURE, INTERRUPTED, note
from emu.core.errors import EmuError, EmuWarning
from emu.core.version import __version__

# Each is `command` in the module of its name, which is imported only to run it.
COMMANDS = {
    "demo": "Show the product in one screen, with no files needed.",
    "run": "Emulate a network.",
    "diff": "Find where two traces first differ, and why.",
    "diagnose": "Find the chip file that describes a log or a device.",
    "replay": "Run a trace's stimulus again, and compare.",
    "export": "Write a trace as CSV, Parquet, VCD or NIR.",
    "convert": "Turn a network or spike file into another format.",
    "info": "Describe a network or a trace, and verify a trace.",
    "check": "Does a network fit the real chip, and what would it cost?",
    "time": "How long do the ticks take on the chip, and what sets that?",
    "chip": "List the chips, print a chip file, or start your own.",
    "lava": "Write the script that converts a live Lava graph.",
    "port": "Compile a network for another chip.",
    "evaluate": "A trained model's accuracy in fixed point.",
    "crosscheck": "Run on every back end, and on other chips, and compare.",
    "gpu": "Report whether the back end cuda is right on this GPU, and how fast.",
    "serve": "Offer an emulator as a device.",
    "lockstep": "Step a device and the emulator together.",
    "conform": "Test a device, and shrink what it gets wrong.",
    "suite": "Export conformance cases, and check their results later.",
    "plot": "Draw a trace.",
    "study": "Train and test the papers' systems.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"emu.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="neuroemu")
def emu() -> None:
    """Tick-exact emulators of TrueNorth, Loihi and DANNA2/RISP, with traces to compare bit for bit.

    Exit status: 0 fine or equal, 1 different, 2 bad input or failure.
    """


class _Notes(logging.Handler):
    _last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() != self._last:  # A kernel may compile in several parts.
            self._last = record.getMessage()
            note(self._last)


def invoke(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit status. A command returns its own, or None for 0."""
    logger, handler = logging.getLogger("emu"), _Notes()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EmuWarning)
            warnings.showwarning = lambda message, *_: note(f"warning: {message}")
            return emu.main(list(arguments), "emu", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        note(f"error: {error.format_message()}")
    except click.Abort:
        note("interrupted")
        return INTERRUPTED
    except SystemExit as error:
        # Where the output's reader has gone, click exits 1, which here means "different".
        if error.code != DIFFERENT:
            raise
    except EmuError as error:
        note(f"error: {error}")
    except MemoryError:
        note("error: there is not enough memory")
    except OSError as error:
        note(f"error: {error.filename or 'output'}: {error.strerror or error}")
    except Exception as error:
        if os.environ.get("EMU_TRACEBACK"):
            raise
        # Python would exit 1, which here means "different".
        note(f"error: a fault in neuroemu: {error!r}; EMU_TRACEBACK=1 shows where")
    finally:
        logger.removeHandler(handler)
    return FAILURE


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    # Importing numba makes many objects that live to the end; searching them is slow.
    gc.set_threshold(200_000)
    status = invoke(sys.argv[1:])
    gc.freeze()
    sys.exit(status)
