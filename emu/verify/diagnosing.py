"""`diagnose`: from a trace and a log, the chip that the log is of."""

from typing import Any

from emu.core.errors import TraceError
from emu.verify.causes.diagnosis import SECONDS, Diagnosis, find_causes
from emu.verify.comparing import diff
from emu.verify.report.sections import verdict
from emu.verify.result import Diff, comparison_of, explanation_of
from emu.verify.sides import Source


def diagnose(a: Source, b: Source, *, seconds: float = SECONDS, **options: Any) -> Diagnosis:
    """Find the changes to the emulator's chip with which it reproduces the other side.

    `seconds` bounds the CPU time of the search. The other options are those of `diff`.
    """
    return diagnosis_of(diff(a, b, **options), seconds)


def diagnosis_of(found: Diff, seconds: float) -> Diagnosis:
    comparison, explanation = comparison_of(found), explanation_of(found)
    if comparison.frame.scope.tolerance:
        raise TraceError("a diagnosis needs exact ticks, so it takes no tolerance")
    if comparison.first is None and not found.equal:
        raise TraceError(
            f"no spike or value differs, so there is none to explain. {verdict(comparison)}"
        )
    evidence, letter = explanation.evidence()
    diagnosis = find_causes([evidence], seconds, letter)
    diagnosis.remarks += explanation.findings
    return diagnosis
