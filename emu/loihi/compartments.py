"""The compartments' parameters, noise streams and trees, in the forms that the kernel reads."""

from typing import Any

import numpy as np

from emu.core.columns import Array
from emu.kernels.simd import BLOCK
from emu.kernels.tables import SharedRows, in_rows
from emu.loihi import draws, kernel
from emu.loihi.network import DECAY_ONE, SOMA, Network


def parameters(network: Network) -> list[Array]:
    """In the order of the kernel's columns."""
    column = network.column
    timing = (
        (DECAY_ONE - column("current_decay")) << kernel.KEEP_U[0]
        | (DECAY_ONE - column("voltage_decay")) << kernel.KEEP_V[0]
        | (column("refractory") - 1) << kernel.PAUSE[0]
    )
    noise = (
        column("noise") << kernel.NOISE_MODE[0]
        | column("noise_exponent") << kernel.NOISE_EXPONENT[0]
        | (column("noise_offset") - kernel.LEAST_NOISE_OFFSET) << kernel.NOISE_OFFSET[0]
    )
    return [
        timing,
        column("threshold_mantissa") << kernel.WEIGHT_UNIT_BITS,
        column("bias_mantissa") << column("bias_exponent"),
        1 - (1 << column("v_min_exponent")),
        (1 << (9 + 2 * column("v_max_exponent"))) - 1,
        noise,
    ]


def block_table(network: Network, trees: Array | None) -> Array:
    """With each block's features; the starts of its parameters are still to be filled in."""

    def used(values: Array) -> Any:
        return in_rows(values, BLOCK).any(axis=1)

    features = kernel.HAS_PAUSE * used(network.column("refractory") > 1)
    features |= kernel.HAS_NOISE * used(network.column("noise"))
    if trees is not None:
        joined = (trees[:, kernel.PARENT] != SOMA) | (
            trees[:, kernel.FIRST_CHILD] != kernel.NO_CHILD
        )
        features |= kernel.HAS_TREE * used(joined)
    table = np.zeros((features.size, kernel.BLOCK_COLUMNS), np.int64)
    table[:, kernel.FEATURES] = features
    return table


def noise_keys(network: Network, size: int) -> SharedRows:
    noisy = any(group.noise.any() for group in network.groups)
    streams, indices = np.zeros((2, size if noisy else BLOCK), np.int64)
    for position, group in enumerate(network.groups if noisy else ()):
        stream = position * draws.STREAMS_PER_PART + draws.NOISE_STREAM
        span = network.group_layout.span(group.name)
        streams[span] = draws.stream_key(draws.signed(network.seed), stream)
        indices[span] = np.arange(span.start, span.stop) % BLOCK - span.start
    return SharedRows([in_rows(streams, BLOCK), in_rows(indices, BLOCK)], BLOCK, np.int64)


def trees(network: Network, size: int) -> Array | None:
    if not any(group._has_children for group in network.groups):
        return None
    layout, parent = network.group_layout, network.column("parent")
    table = np.zeros((size, kernel.ACTIVE + 1), np.int64)
    table[:, kernel.PARENT] = SOMA
    table[:, kernel.FIRST_CHILD] = table[:, kernel.NEXT_SIBLING] = kernel.NO_CHILD
    table[: layout.total, kernel.JOIN] = network.column("join")
    table[: layout.total, kernel.LATCH] = network.column("latch")
    children = np.flatnonzero(parent != SOMA)
    parents = (parent + np.repeat(layout.offsets[:-1], layout.sizes))[children]
    order = np.argsort(parents, kind="stable")
    children, parents = children[order], parents[order]
    eldest = np.diff(parents, prepend=SOMA) != 0
    table[children, kernel.PARENT] = parents
    table[parents[eldest], kernel.FIRST_CHILD] = children[eldest]
    table[children[:-1][~eldest[1:]], kernel.NEXT_SIBLING] = children[1:][~eldest[1:]]
    return table


def cuts(network: Network, shares: int, among: range | None = None) -> Array:
    """The first block of each share of these blocks, and the end. No cut goes through a tree."""
    layout = network.group_layout
    blocks = -(-layout.total // BLOCK)
    among = range(blocks) if among is None else among
    even = among.start + len(among) * np.arange(shares + 1) // shares
    if not any(group._has_children for group in network.groups):
        return even
    parent = network.column("parent")
    children = np.flatnonzero(parent != SOMA)
    parents = (parent + np.repeat(layout.offsets[:-1], layout.sizes))[children]
    opened, closed = (
        np.bincount(e // BLOCK + 1, minlength=blocks + 1) for e in (children, parents)
    )
    allowed = np.flatnonzero(np.cumsum(opened - closed) == 0)
    return allowed[np.searchsorted(allowed, even)]
