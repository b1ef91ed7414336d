"""The four ways to make a connection from an array, written once for Loihi and DANNA2."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from attrs import frozen

from emu.core import wiring
from emu.core.wiring import End, Pair, Synapses

Made = TypeVar("Made")


@frozen
class Verbs(Generic[Made]):
    """Ends are parts or names. `delay` is one value, or an array of the weights' shape.

    With `compact`, a connection holds its matrix or kernel and lists no synapses. Other keywords
    are the connection's own fields.
    """

    connect: Callable[[Synapses, dict[str, Any]], Made]

    def dense(
        self, source: End, target: End, weights: Any, *, compact: bool = False, **fields: Any
    ) -> Made:
        """A synapse for every entry of a targets x sources matrix, zeros included."""
        return self._made(wiring.dense(weights, compact), source, target, **fields)

    def sparse(self, source: End, target: End, weights: Any, **fields: Any) -> Made:
        """A synapse for each non-zero entry of an array, or each stored entry of a SciPy one."""
        return self._made(wiring.sparse(weights), source, target, **fields)

    def one_to_one(self, source: End, target: End, weights: Any, **fields: Any) -> Made:
        """A synapse from each index to the same index, with one weight for all or one each."""
        return self._made(wiring.one_to_one(source, target, weights), source, target, **fields)

    def convolution(
        self,
        source: End,
        target: End,
        kernel: Any,
        shape: tuple[int, int, int],
        *,
        stride: Pair = 1,
        padding: Pair = 0,
        groups: int = 1,
        dilation: Pair = 1,
        keep_zeros: bool = True,
        compact: bool = False,
        **fields: Any,
    ) -> Made:
        """PyTorch's `conv2d` on a source of `shape` (channels, rows, columns).

        `kernel` is (out channels, in channels / groups, rows, columns).
        """
        synapses = wiring.convolution(
            kernel, shape, stride, padding, groups, keep_zeros, dilation=dilation, compact=compact
        )
        return self._made(synapses, source, target, **fields)

    def _made(
        self, synapses: Synapses, source: End, target: End, delay: Any = None, **fields: Any
    ) -> Made:
        return self.connect(synapses, fields | synapses.fields(source, target, delay))
