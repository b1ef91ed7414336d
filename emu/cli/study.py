"""`emu study`: commands made from what each study declares."""

import json
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click

from emu.cli.output import INTERRUPTED, json_option, note, print_fields, print_json, progress
from emu.core.limits import MAX_SEED
from emu.studies import frame
from emu.studies.data.downloads import download_showing, named_by
from emu.studies.frame import Action, Study
from emu.studies.job import Job
from emu.studies.settings import Option, options

_METAVARS = {int: "N", float: "X", str: "TEXT"}
_BY_FOLDER = "auto"


def _shared_flags(uses: tuple[str, ...]) -> Iterator[click.Option]:
    def flag(name: str, metavar: str, help: str, **more: Any) -> click.Option:
        return click.Option([name], metavar=metavar, help=help, **more)

    if "data" in uses:
        yield flag("--data", "FOLDER", "The folder of one data set.")
        yield flag("--limit", "N", "Take the first N samples.", type=click.IntRange(min=1))
        text = "First fetch the data set, or the one named, from its official source."
        yield flag("--download", "[SET]", text, is_flag=False, flag_value=_BY_FOLDER)
    if "model" in uses:
        yield flag("--model", "FILE", "A model's file, or the name of a shipped one.")
    if "training" in uses:
        yield flag("--model", "FILE", "Write the model here. Default: the study's name and .npz.")
        text = "Samples to hold out and score. Default: a tenth, up to the study's limit."
        yield flag("--validation", "N", text, type=click.IntRange(min=0))
    if "plots" in uses:
        yield flag("--plots", "FOLDER", "Draw pictures here.")
    if "trace" in uses:
        yield flag("--trace", "FILE", "Record the emulator's run, for replay.")
    if "seed" in uses:
        yield flag("--seed", "S", "Default: 0.", type=click.IntRange(0, MAX_SEED), default=0)


def _split(kind: type, text: str) -> tuple[Any, ...]:
    return tuple(kind(item) for item in text.split(",") if item)


def _own_flag(name: str, default: Any, option: Option) -> click.Parameter:
    if option.positional:
        return click.Argument([name], type=option.kind, metavar=option.metavar)
    flag = f"--{name.replace('_', '-')}"
    shown: dict[str, Any] = {"help": option.help, "default": default, "show_default": True}
    if option.kind is bool:
        return click.Option([f"{flag}/--no-{flag[2:]}"], **shown)
    metavar = option.metavar or "|".join(map(str, option.choices)) or _METAVARS[option.kind]
    if isinstance(default, tuple):
        shown["default"] = ",".join(map(str, default))
        parse = partial(_split, option.kind)
        parse.__name__ = "list"  # type: ignore[attr-defined]
        return click.Option([flag], type=parse, metavar=f"{metavar},...", **shown)
    return click.Option([flag], type=option.kind, metavar=metavar, **shown)


def _fetch(study: Study, name: str, folder: str | None) -> None:
    if folder is None:
        raise click.UsageError("--download needs --data FOLDER, where the files go")
    chosen = named_by(Path(folder)) if name == _BY_FOLDER else name
    for each in study.downloads if chosen in (None, *study.downloads) else [chosen]:
        download_showing(progress, str(each), folder)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1000 else f"{value:,.0f}"
    return json.dumps(value) if isinstance(value, list | dict) else str(value)


def _print_report(report: Mapping[str, Any]) -> None:
    tables = {
        name: rows
        for name, rows in report.items()
        if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    }
    if fields := [(n.replace("_", " "), _text(v)) for n, v in report.items() if n not in tables]:
        print_fields(fields)
    for name, rows in tables.items():
        keys = list(dict.fromkeys(key for row in rows for key in row))
        lines = [[key.replace("_", " ") for key in keys]]
        lines += [[_text(row.get(key, "")) for key in keys] for row in rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        click.echo(f"\n{name.replace('_', ' ')}")
        for line in lines:
            click.echo("  ".join(map(str.ljust, line, widths)).rstrip())


def _action_command(study: Study, name: str, action: Action) -> click.Command:
    own = list(options(action.settings))

    def run(as_json: bool, download: str | None = None, **given: Any) -> int | None:
        settings = action.settings(**{key: given.pop(key) for key, _, _ in own})
        if download:
            _fetch(study, download, given["data"])
        job = Job(**given, progress=progress, say=note if as_json else click.echo)
        job.prepare_plots()
        try:
            report = action.run(settings, job)
        except KeyboardInterrupt:
            resumes = "; the same command goes on from the last checkpoint"
            note(f"interrupted{resumes if name == 'train' else ''}")
            return INTERRUPTED
        # NumPy's numbers and arrays become plain ones.
        report = json.loads(json.dumps(report, default=lambda value: value.tolist()))
        (print_json if as_json else _print_report)(report)
        return None

    flags = [*_shared_flags(action.uses), *(_own_flag(*option) for option in own)]
    return json_option(click.Command(name, params=flags, callback=run, help=action.help))


def study_command(study: Study) -> click.Group:
    actions = {
        "train": Action(
            help="Train a model, and score it on samples held out.",
            run=study.train,
            settings=study.train_settings,
            uses=("data", "training", "plots", "seed", *["trace"] * ("train" in study.traces)),
        ),
        "test": Action(
            help="Score a model on a test set.",
            run=study.test,
            settings=study.test_settings,
            uses=("data", "model", "plots", "seed", *["trace"] * ("test" in study.traces)),
        ),
        **study.actions,
    }
    commands = [_action_command(study, name, action) for name, action in actions.items()]
    return click.Group(study.name, commands, help=frame.NAMES.get(study.name))


class _Studies(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(frame.NAMES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        return study_command(frame.find(cmd_name))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Studies"):
            formatter.write_dl(list(frame.NAMES.items()))


@click.group("study", cls=_Studies, subcommand_metavar="NAME train|test [OPTIONS]")
def command() -> None:
    """Train and test the papers' systems."""
