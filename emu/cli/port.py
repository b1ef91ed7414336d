"""`emu port`."""

from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import click
from attrs import evolve

from emu import port
from emu.cli import options
from emu.cli.log_options import log_options
from emu.cli.output import json_option, print_fields, print_json
from emu.cli.reading import reading_options
from emu.core.errors import StimulusError, TraceError, at, warn
from emu.core.io.files import check_apart, plain_name, read_head
from emu.core.stimulus import Stimulus, actions_of
from emu.formats.csv_in import read_spikes_csv
from emu.formats.export.csv import write_input_csv
from emu.host import formats
from emu.host.check import check
from emu.port.mapping import PortMap
from emu.trace.header import Header
from emu.trace.internal import trace_of
from emu.trace.reader import is_trace
from emu.trace.rows import Block

input_value_option = click.option(
    "--input-value",
    type=click.IntRange(min=1),
    default=1,
    metavar="V",
    help="All input spikes have the value V; build it into the ported weights.",
)


@click.command("port")
@click.argument("path", metavar="NETWORK")
@click.option("--to", type=click.Choice(port.CHIPS, case_sensitive=False), help="The target chip.")
@click.option("-o", "--output", required=True, metavar="FILE", help="The ported network.")
@click.option(
    "--input", "input_path", metavar="FILE", help="Also port this, to NAME.input.csv beside -o."
)
@click.option(
    "--ticks", type=click.IntRange(min=0), metavar="N", help="The length of the source's run."
)
@input_value_option
@click.option(
    "--back",
    is_flag=True,
    help="Take a ported network's trace or spikes CSV, and write a trace in the source's terms.",
)
@click.option("--network", metavar="FILE", help="With --back: the ported network, if not in it.")
@partial(log_options, hidden=True)
@reading_options
@json_option
def command(
    path: str,
    to: str | None,
    output: str,
    input_path: str | None,
    ticks: int | None,
    input_value: int,
    back: bool,
    network: str | None,
    reading: formats.Options,
    as_json: bool,
) -> None:
    """Compile a RISP or DANNA2 network for another chip, with exactly the same spikes."""
    check_apart(output, [path, input_path, network])
    if back and not (to or input_path or input_value != 1):
        reading.check_used()
        result = _back(path, output, network, ticks)
    elif to and not (back or network):
        source = formats.read_network(path, evolve(reading, import_nir=_refuse_nir))
        with at(path):
            ported = port.to_chip(source, to, input_value=input_value)
        if formats.is_vector(path) and input_path is None:
            warn(f"{path}: only the network is ported; give its input.csv with --input")
        given = formats.as_stimulus(ported.source, input_path, options=reading)
        reading.check_used()
        with at(input_path or path):
            stimulus = ported.stimulus(given, ticks)
        result = _write(ported, stimulus, output, [path, input_path] if input_path else None)
    else:
        raise click.UsageError(
            "give --to CHIP to port a network, or --back, with at most --network and --ticks, "
            "to map a trace back"
        )
    if as_json:
        print_json(result)
    else:
        print_fields((key.replace("_", " "), value) for key, value in result.items())


def _refuse_nir(path: object, options: object) -> NoReturn:
    raise port.PortError("a NIR graph goes only onto Loihi; import it with `emu convert`")


def _write(
    ported: port.Port, stimulus: Stimulus, output: str, inputs: list[str] | None
) -> dict[str, Any]:
    network, found = ported.network, ported._map
    result: dict[str, Any] = {"network": output, "chip": network.chip}
    if inputs:
        if actions_of(stimulus):
            raise StimulusError(
                f"{inputs[-1]}: it resets the network, for which an input CSV has no place; "
                "emu crosscheck and emu.port in Python carry resets"
            )
        beside = Path(output).with_name(f"{Path(plain_name(output)).stem}.input.csv")
        check_apart(beside, inputs)
        write_input_csv(beside, stimulus)
        result["input"] = str(beside)
    network.save(output)
    shift, report = found.offset - found.stretch * found.lag, check(network)
    scaled = "t" if found.stretch == 1 else f"{found.stretch}t"
    result |= {
        "neurons": network.group_layout.total,
        "source_tick_t": f"{scaled} {'+-'[shift < 0]} {abs(shift)}" if shift else scaled,
        "check": "; ".join([report._verdict, *map(str, report.violations[:1])]),
    }
    return result | ({} if stimulus.ticks is None else {"ticks_to_run": stimulus.ticks})


def _back(path: str, output: str, network: str | None, ticks: int | None) -> dict[str, Any]:
    if is_trace(read_head(path)):
        if ticks is not None:
            raise click.UsageError("a trace states its ticks, so --ticks is only for a CSV")
        trace = port.trace_back(options.opened_trace(path, partial=False), network)
    elif network is None or ticks is None:
        raise TraceError(f"{path}: this is no trace, and a spikes CSV needs --network and --ticks")
    else:
        ported = formats.read_network(network)
        with at(network):
            length = PortMap.of(ported).carried(Stimulus.empty(ported), ticks).ticks or 0
        header, rows = read_spikes_csv(path, Header.of(ported, has_stimulus=False))
        if len(rows) and rows.tick[-1] >= length:
            raise TraceError(
                f"{path}: it has a spike in tick {rows.tick[-1]}, but {ticks:,} ticks of the "
                f"source are only {length:,} here"
            )
        listing = trace_of(header, [Block(0, length, rows)])
        listing.path = path
        trace = port.trace_back(listing, ported)
    trace.save(output)
    counts = {"ticks": trace.ticks, "spikes": trace.spike_count}
    return counts | {"digest": trace.digest, "trace": output}
