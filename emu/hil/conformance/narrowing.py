"""Further cases for a device, which refute the causes that fit one failure only by chance."""

from itertools import islice

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.cases.search import cut
from emu.core.device import UnsupportedError
from emu.core.errors import DeviceError
from emu.hil.conformance.plan import generated
from emu.hil.conformance.trial import Trial
from emu.hil.pair import Pair
from emu.hil.protocol.client import Client
from emu.trace.diff import frame
from emu.trace.diff.side import Side
from emu.trace.trace import Trace
from emu.verify.causes import Cause, Evidence
from emu.verify.playback import Script

_CASES, _TICKS, _SEED = 24, 48, 1 << 20


def narrowed(causes: list[Cause], client: Client, scope: Scope, spikes_only: bool) -> list[Cause]:
    """A case that differs and that none reproduces may show a second fault, and refutes none."""
    for case in islice(generated(scope, _SEED), _CASES if causes else 0):
        try:
            short = cut(case, min(case.ticks, _TICKS))
            evidence, _, agrees = evidence_from(client, short, spikes_only)
        except UnsupportedError:
            continue
        except DeviceError:
            break
        if evidence.is_plain:
            kept = [each for each in causes if each.reproduces(evidence)]
            causes = kept if kept or agrees else causes
    return causes


def evidence_from(client: Client, case: Case, spikes_only: bool) -> tuple[Evidence, Trial, bool]:
    """The case runs to its end, past any difference. Also whether the two sides agreed."""
    pair = Pair(case.network, client, spikes_only=spikes_only)
    pair.record(None)
    agreed = [pair.step(tick) for tick in pair.ticks_of(case.ticks, case.stimulus)]
    trial = Trial(case, spikes=pair.spikes, values=pair.values)
    return evidence_of(case, *pair.traces()), trial, all(agreed)


def evidence_of(case: Case, emulator: Trace, device: Trace) -> Evidence:
    sides = Side(emulator, "the emulator"), Side(device, "the device")
    return Evidence(Script(case.network, emulator), frame.Frame(*sides, frame.Scope()), 0, 1)
