"""Compiles a timing rule's `change`, which may be a user's, with its constants in it."""

from collections import namedtuple
from collections.abc import Callable
from functools import cache
from typing import Any

import attrs
import numba

from emu.core.errors import NetworkError, show
from emu.floats.bodies.learning import Change
from emu.floats.loop import CHANGE_SIGNATURE
from emu.floats.network import Connection, Network
from emu.floats.rules import TimingRule
from emu.kernels.jit import inline


def bound_change(network: Network, rule: TimingRule) -> Change:
    """A rule's `change` with its constants compiled in."""
    constants: dict[str, float] = {}
    for name, value in attrs.asdict(rule).items():
        if name in rule._CHOICES:
            constants[name] = rule._CHOICES[name].index(value)
        elif name.endswith("_ms"):
            constants[name.removesuffix("_ms")] = network._in_ticks(value)
        else:
            constants[name] = value
    return _bound(type(rule).change, tuple(constants.items()))


@cache
def _bound(function: Callable[..., float], constants: tuple[tuple[str, float], ...]) -> Change:
    rule = namedtuple("Constants", dict(constants))(**dict(constants))
    compiled = inline(function)

    @inline
    def change(_: Any, weight: float, at_post: bool, pre: float, post: float, key: int) -> float:
        return compiled(rule, weight, at_post, pre, post, key)

    return change


def address_of(network: Network, connection: Connection) -> int:
    """Where the CPU loop calls a connection's rule."""
    try:
        return _compiled(bound_change(network, connection.rule)).address
    except Exception as error:  # What numba raises for a user's code has no common base.
        raise NetworkError(
            f"connection {show(connection.name)}: numba cannot compile "
            f"{type(connection.rule).__name__}.change; it must take (rule, weight, at_post, "
            "since_pre, since_post, key), and compute a number from them"
        ) from error


@cache
def _compiled(change: Change) -> Any:
    def entry(weight: float, at_post: int, since_pre: float, since_post: float, key: int) -> float:
        return change(None, weight, at_post != 0, since_pre, since_post, key)

    return numba.cfunc(CHANGE_SIGNATURE, error_model="numpy")(entry)
