"""Make a failing case as small as it can be while it still fails."""

from collections.abc import Callable

from attrs import evolve

from emu.cases.case import Case
from emu.cases.search import Judge, OutOfTimeError, Search, Symptom
from emu.cases.suite import suite_of
from emu.hil.shrinking import fields, neurons, stimulus, synapses

SHRINK_SECONDS = 15.0

# Neurons go first, so that a search that is cut short has done what matters most.
_PASSES: tuple[Callable[[Search], None], ...] = (
    neurons.drop_neurons,
    synapses.list_synapses,
    stimulus.drop_actions,
    synapses.drop_connections,
    stimulus.drop_inputs,
    stimulus.start_earlier,
    synapses.drop_synapses,
    lambda search: suite_of(search.best.network.design).simplify(search),
    synapses.drop_lines,
    fields.drop_fields,
    fields.lower_numbers,
)


def shrink(case: Case, fails: Callable[[Case], bool], *, seconds: float = SHRINK_SECONDS) -> Case:
    """The smallest case found in that time for which `fails` is still true."""
    return shrunk(
        case, Symptom(case.ticks), lambda c: Symptom(c.ticks) if fails(c) else None, seconds
    )


def shrunk(case: Case, symptom: Symptom, judge: Judge, seconds: float) -> Case:
    """As `shrink`, and quicker for a judge who says when and where a case fails."""
    search = Search(evolve(case, content=case.network.to_dict()), symptom, judge, seconds)
    try:
        before = None
        while before is not search.best:
            before = search.best
            stimulus.end_earlier(search)
            for simplify in _PASSES:
                simplify(search)
    except OutOfTimeError:
        pass
    return search.best
