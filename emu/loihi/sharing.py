"""Finding convolutions, also among lists of synapses, so that the mapping can share their weights.

A network's file does not say how a list was made, so it is recognised by its content.
"""

from collections.abc import Sequence

import numpy as np

from emu.core.columns import Array
from emu.core.indexing import distinct
from emu.loihi.network import Connection

MULTIPLIERS = 0x3F58_476D_1CE4_E5B9, 0x14D0_49BB_1331_11EB

_LEAST_REPEATED_SHARE = 0.25
_SAMPLED_NEURONS = (32, 256)


def fingerprints(offsets: Array, values: Array) -> Array:
    """A word for each synapse. Their sum tells one list from another, in any order."""
    word = (offsets.astype(np.int64) * 0x100_0000_01B3 + values).view(np.uint64)
    for multiplier in MULTIPLIERS:
        word += np.uint64(0x9E37_79B9_7F4A_7C15)
        word ^= word >> np.uint64(29)
        word *= np.uint64(multiplier)
    return word ^ (word >> np.uint64(32))


def values_of(connection: Connection) -> Array:
    """Each synapse's weight and delay as one number."""
    return connection.weight.astype(np.int64) << 6 | connection.delay


def is_convolution(connection: Connection, targets: int) -> bool:
    """Whether many targets have the weights of another target, on shifted sources."""
    if connection.learning is not None or not connection.size:
        return False
    if connection.synapse_format is not None:
        return connection.synapse_format == "convolution"
    if connection.form is not None:
        return connection.convolution is not None
    pre, post = connection.pre, connection.post
    first, kernels = np.full(targets, pre.max()), np.zeros(targets, np.uint64)
    np.minimum.at(first, post, pre)
    np.add.at(kernels, post, fingerprints(pre - first[post], values_of(connection)))
    fed = np.bincount(post, minlength=targets) > 1
    kernels, first = kernels[fed], first[fed]
    repeats = distinct(kernels + fingerprints(first, 0 * first)).size - distinct(kernels).size
    return repeats > 0 and repeats >= _LEAST_REPEATED_SHARE * kernels.size


def pixel_order(size: int, convolutions: Sequence[Connection]) -> Array:
    """Each neuron's turn, with the channels of one pixel together: they read the same sources.

    The size of a channel is that divisor of the group's with which neighbours read the fewest.
    """
    index = np.arange(size)

    def turns(plane: int) -> Array:
        return index % plane * (size // plane) + index // plane

    def sources(plane: int) -> float:
        nearness, total = np.abs(turns(plane) - size // 2), 0.0
        near = nearness < max(_SAMPLED_NEURONS) // 2
        chosen = [(each, np.flatnonzero(near[each.post])) for each in convolutions]
        for neurons in _SAMPLED_NEURONS:
            read = (c.pre[rows[nearness[c.post[rows]] < neurons // 2]] for c, rows in chosen)
            total += np.log1p(sum(distinct(each).size for each in read))
        return total

    planes = np.flatnonzero(size % (index + 1) == 0) + 1
    return turns(min(planes[::-1].tolist(), key=sources))
