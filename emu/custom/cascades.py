"""The queue of a cascade, which both back ends keep in the same form."""

from emu.core.columns import Array
from emu.kernels.jit import inline

# Columns of the queue. CAUSE is the entry that led to this one.
NEURON, VALUE, CAUSE = range(3)
QUEUE_COLUMNS = 3
NO_CAUSE = -1

_MOST_SUSPECTS = 64


@inline
def neuron_in_loop(queue: Array, last: int) -> int:
    """One that led to a spike of its own, among the causes of the last entry; else that entry's."""
    suspect = last
    for _ in range(_MOST_SUSPECTS):
        cause = queue[suspect, CAUSE]
        if cause == NO_CAUSE:
            break
        while cause != NO_CAUSE:
            if queue[cause, NEURON] == queue[suspect, NEURON]:
                return queue[suspect, NEURON]
            cause = queue[cause, CAUSE]
        suspect = queue[suspect, CAUSE]
    return queue[last, NEURON]
