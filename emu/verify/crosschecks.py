"""Run one network on every back end and on other chips, and compare."""

from collections.abc import Iterable, Iterator
from typing import Any

from attrs import frozen

from emu import gpu, port
from emu.core import columns
from emu.core.stimulus import Inputs
from emu.host import formats
from emu.host.emulator import Emulator
from emu.host.runs import loaded_run
from emu.trace.diff.comparison import Comparison
from emu.trace.diff.frame import Frame, Scope, Side
from emu.trace.trace import Trace
from emu.verify.result import Diff
from emu.verify.why.explanation import Given

BASELINE = "fast"


@frozen(kw_only=True, eq=False, repr=False)
class Crosscheck:
    """`digests` are by back end or chip, in the source network's names and ticks.

    `diffs` has those whose spikes are not the fast back end's, and `states` the back ends whose
    final state is not. `notes` say what could not be compared.
    """

    ticks: int
    spikes: dict[str, int]
    digests: dict[str, str]
    diffs: dict[str, Diff]
    states: dict[str, str]
    notes: tuple[str, ...]

    @property
    def equal(self) -> bool:
        return not self.diffs and not self.states

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "equal": self.equal,
            "digests": self.digests,
            "ticks": self.ticks,
            "spikes": self.spikes,
            "diffs": {name: found.to_dict() for name, found in self.diffs.items()},
            "states": self.states,
            "notes": list(self.notes),
        }

    def __bool__(self) -> bool:
        return self.equal

    def __str__(self) -> str:
        return "\n\n".join(["\n".join(self._lines()), *map(str, self.diffs.values())])

    def __repr__(self) -> str:
        return f"<crosscheck. {self._verdict()}>"

    def _verdict(self) -> str:
        if self.equal:
            return f"equal: {len(self.digests)} runs of {self.ticks:,} ticks give one digest"
        return f"different from {BASELINE}: {', '.join(self.diffs | self.states)}"

    def _lines(self) -> Iterator[str]:
        yield self._verdict()
        counts = {name: f"{count:,}" for name, count in self.spikes.items()}
        left, right = (max(map(len, texts)) for texts in (counts, counts.values()))
        for name, digest in self.digests.items():
            mark = "  differs" if name in self.diffs else ""
            yield f"  {name:<{left}}  {counts[name]:>{right}} spikes  {digest}{mark}"
        for name, difference in self.states.items():
            yield f"the final states of {BASELINE} and {name} differ: {difference}"
        yield from self.notes


def crosscheck(
    network: formats.NetworkSource,
    ticks: int | None = None,
    inputs: Inputs = None,
    *,
    on: str | Iterable[str] = (),
    input_value: int = 1,
) -> Crosscheck:
    """Compare the spikes and final state of every back end here, and the spikes of other chips.

    `on` names those chips, to which the network is ported as by `emu.port.to_chip`.
    """
    network, ticks, stimulus = loaded_run(network, ticks, inputs)
    chips = [columns.choice("on", c, port.CHIPS) for c in ([on] if isinstance(on, str) else on)]
    used = stimulus.window(0, ticks)
    # All that can be refused is, before anything is run.
    ports = {}
    for chip in dict.fromkeys(chips):
        if chip != network.design.name or (network.design.netlist and not network.design.base):
            ports[chip] = port.to_chip(network, chip, input_value=input_value)
            ports[chip].stimulus(used)

    emulator = Emulator(network, backend=BASELINE)
    baseline, final = emulator.run(ticks, stimulus), emulator.snapshot()
    spikes, digests, diffs, states = {}, {}, {}, {}

    def compare(name: str, trace: Trace) -> None:
        spikes[name], digests[name] = trace.spike_count, trace.digest
        if trace.digest != baseline.digest:
            diffs[name] = named_diff(baseline, BASELINE, trace, name)

    compare(BASELINE, baseline)
    has_cuda = gpu.cuda_available()
    for backend in ("reference", "cuda") if has_cuda else ("reference",):
        emulator = Emulator(network, backend=backend)
        compare(backend, emulator.run(ticks, used))
        if difference := final.difference(emulator.snapshot()):
            states[backend] = difference
    for chip in dict.fromkeys(chips):
        compare(chip, ports[chip].run(ticks, used) if chip in ports else baseline)
    notes = {
        "cuda is left out: there is no GPU to run it on": not has_cuda,
        f"a {network.chip} network has one implementation, which fast and reference both run": (
            network.design.has_one_engine
        ),
        "nothing fired, so the digests show little": not any(spikes.values()),
    }
    return Crosscheck(
        ticks=ticks,
        spikes=spikes,
        digests=digests,
        diffs=diffs,
        states=states,
        notes=tuple(note for note, applies in notes.items() if applies),
    )


def named_diff(a: Trace, a_name: str, b: Trace, b_name: str) -> Diff:
    """The diff of two traces in memory, which have no paths to go by."""
    return Diff(Comparison(Frame(Side(a, a_name), Side(b, b_name), Scope())), Given())
