"""`emu demo`."""

from pathlib import Path

import click
import numpy as np

from emu import port
from emu.api import load, run
from emu.cli.comparison import _STYLES
from emu.cli.output import DIFFERENT, FINE
from emu.core import registry
from emu.kernels.ahead import each_compiled_beside
from emu.trace.trace import Trace
from emu.verify import Diff
from emu.verify.crosschecks import named_diff
from emu.verify.report import sections as report
from emu.verify.report import text
from emu.verify.result import comparison_of, explanation_of

TICKS = 200
SIZE = 8
# A ring, in which each neuron excites the next and inhibits the one opposite.
NETWORK = Path(__file__).with_name("demo.json")
CHANGED_SYNAPSE, CHANGED_WEIGHT = 3, 3
_INPUTS = (np.arange(TICKS)[:, None] + 1) % (5 + np.arange(SIZE)) == 0
_REFERENCE = "reference simulator"


@click.command("demo")
def command() -> int:
    """Run one network on three chips and the reference simulator; then find a changed weight."""
    network = load(NETWORK)
    click.secho(f"One network, a ring of {SIZE} neurons, for {TICKS} ticks", bold=True, nl=False)
    click.echo(" (a first run compiles kernels)")

    others = [name for name in registry.names() if name in port.CHIPS and name != network.chip]
    traces = each_compiled_beside(_trace_on, [*others, _REFERENCE])
    reference, digests = traces[_REFERENCE], {trace.digest for trace in traces.values()}
    for chip in (_REFERENCE, *others):
        title, trace = chip if chip == _REFERENCE else registry.find(chip).title, traces[chip]
        click.echo(f"  {title:<19}  {trace.spike_count} spikes  digest {trace.digest[:32]}")
    if len(digests) > 1:
        click.secho("The digests differ: this is a fault in neuroemu.", fg="red", bold=True)
        return DIFFERENT

    weights = np.array(network.part("excite").weight)
    was, weights[CHANGED_SYNAPSE] = weights[CHANGED_SYNAPSE], CHANGED_WEIGHT
    click.secho(
        f"\nOne digest. Now one weight goes from {was} in A to {CHANGED_WEIGHT} in B:", bold=True
    )
    changed = run(network.replace("excite", weight=weights), TICKS, _INPUTS)
    found = named_diff(reference, "before", changed, "after")
    _show_briefly(found)
    return FINE


def _trace_on(chip: str) -> Trace:
    if chip == _REFERENCE:
        return run(load(NETWORK), TICKS, _INPUTS, backend="reference")
    return port.to_chip(load(NETWORK), chip).run(TICKS, _INPUTS)


def _show_briefly(found: Diff) -> None:
    """The diff without its tables, which would fill a second screen."""

    def paint(words: str, role: str) -> str:
        return click.style(words, **_STYLES[role])

    explanation = explanation_of(found)
    sections = [*report.summary(explanation), *report.details(explanation)]
    short = [s for s in sections if not any(isinstance(item, report.Table) for item in s.items)]
    click.echo(paint(report.verdict(comparison_of(found)), "different"))
    click.echo("\n".join(text.lines(explanation, short, paint)))
