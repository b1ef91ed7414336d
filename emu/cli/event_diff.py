"""`emu diff` on two files of events."""

import click
from click.core import ParameterSource

from emu.cli.output import DIFFERENT, FINE, print_json
from emu.verify.event_files import diff_events


def show_event_diff(a: str, b: str, *, as_json: bool) -> int:
    context = click.get_current_context()
    for option in context.command.params:
        is_given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if is_given and option.name not in ("a", "b", "as_json", "brief"):
            raise click.UsageError(f"{option.opts[0]} does not apply to files of events")
    found = diff_events(a, b)
    if as_json:
        print_json(found.to_dict())
    else:
        click.echo(str(found))
    return FINE if found.equal else DIFFERENT
