"""The flags that say how to read a log. Each is the keyword of `emu.Log` with its name."""

from collections.abc import Callable
from typing import Any

import click

_PREFIX = "log_"
_FLAGS: dict[str, dict[str, Any]] = {
    "columns": {
        "metavar": "NAMES",
        "multiple": True,
        "help": "Name a table's columns, as in index,tick; or rename and drop: n=index,note=.",
    },
    "pattern": {"metavar": "TEXT", "help": "The rows among other text: 't={tick} n={index}'."},
    "select": {"metavar": "NAME", "help": "One array, population, trial or sample; or state."},
    "sensor": {"metavar": "WxH", "help": "A camera's size, where the file does not state it."},
    "first-index": {"type": int, "metavar": "N", "help": "The log's number for neuron 0."},
    "repeats": {
        "type": click.Choice(["add", "once"]),
        "help": "Add up a neuron's spikes within a tick, or count them once.",
    },
    "time-unit": {"metavar": "UNIT", "help": "The unit of the log's times, as in ms or 200ns."},
    "time-origin": {"metavar": "TIME", "help": "When tick 0 starts: a time, or first."},
    "round": {
        "type": click.Choice(["down", "nearest"]),
        "help": "How a time becomes a tick. Default: down.",
    },
    "clock": {"metavar": "SIGNAL", "help": "A waveform's clock. Each cycle is a tick."},
    "strobe": {
        "metavar": "SIGNAL",
        "help": "The wire that starts a tick, or with :end ends it; or a tick's cycles.",
    },
    "reset": {"metavar": "SIGNAL", "help": "Leave out the time in reset; :low if active low."},
    "spikes": {
        "metavar": "[GROUP=]SIGNAL",
        "multiple": True,
        "help": "A vector with a bit for each neuron, or wires as in 'spike_*'.",
    },
    "address": {"metavar": "[GROUP=]SIGNAL", "help": "A bus with the index of each spike."},
    "valid": {"metavar": "SIGNAL", "help": "High where the bus or the spikes count."},
    "ready": {"metavar": "SIGNAL", "help": "High where the receiver takes them."},
    "state": {
        "metavar": "VARIABLE=SIGNAL",
        "multiple": True,
        "help": "Registers to compare, as in 'potential=v_*:signed'.",
    },
}


def log_options(command: Callable[..., Any], *, hidden: bool = False) -> Callable[..., Any]:
    for name, settings in reversed(_FLAGS.items()):
        key = _PREFIX + name.replace("-", "_")
        click.option(f"--{name}", key, hidden=hidden, **settings)(command)
    return command


def taken_from(given: dict[str, Any]) -> dict[str, Any]:
    """Remove these flags from a command's arguments, and return those that were given."""
    flags = {
        key.removeprefix(_PREFIX): given.pop(key) for key in [*given] if key.startswith(_PREFIX)
    }
    flags["columns"] = ",".join(flags.get("columns", ())) or None
    return {name: value for name, value in flags.items() if value not in (None, ())}
