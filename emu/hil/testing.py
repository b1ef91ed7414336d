"""An assertion on traces, for any test framework."""

from typing import Any

from emu.verify import diff


def assert_traces_equal(expected: Any, actual: Any, **options: Any) -> None:
    """Fails with the diff as its message. The sides and the options are those of `emu.diff`."""
    __tracebackhide__ = True
    difference = diff(expected, actual, **options)
    if not difference.equal:
        raise AssertionError(f"the traces differ; A is the expected one\n{difference}")
