"""The late or dropped packet behind a divergence, where one side is the trace of a clocked run."""

from collections.abc import Iterator

from emu.core.indexing import joined
from emu.host.formats import as_network
from emu.trace.diff.comparison import Comparison
from emu.trace.header import CLOCKED
from emu.trace.internal import attachments_of, blocks_of, header_of

SHOWN_BY_REPLAY = "a replay of it shows the cause"


def clocked_findings(comparison: Comparison) -> Iterator[str]:
    """A chip's timing model names a cause only if its replay gives that side's spikes."""
    first = comparison.first_spike
    for which, side in enumerate(comparison.frame.sides):
        trace, letter = side.trace, "AB"[which]
        attachments, layout = attachments_of(trace), header_of(trace).groups
        # A replay by ticks has the attachments of its original, but not its producer.
        is_clocked = header_of(trace).producer.endswith(CLOCKED) and "timing" in attachments
        if first is None or not is_clocked or "network" not in attachments:
            continue
        network, tick = as_network(trace), first.tick - which * comparison.frame.scope.shift
        model, cause = network.design.timing, None
        is_its_own = first.group in layout and first.index < layout.size(first.group)
        if model and model.blame and is_its_own and 0 <= tick < trace.ticks:
            spikes = []
            for block in blocks_of(trace):
                if block.start > tick:
                    break
                rows = block.spikes.between(0, tick + 1)
                spikes.append(rows.tick * layout.total + layout.offsets[rows.group] + rows.index)
            address, settings = layout.start(first.group) + first.index, attachments["timing"]()
            cause = model.blame(network, trace.ticks, settings, joined(spikes), tick, address)
        if cause:
            yield f"{letter} is a clocked run, and {SHOWN_BY_REPLAY}. {cause}"
        else:
            yield f"{letter} is a clocked run. No replay traced the first difference to its timing."
