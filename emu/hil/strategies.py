"""Hypothesis strategies for networks with their stimuli, biased to the edges of the rules."""

from collections.abc import Iterable, Mapping
from functools import partial

from hypothesis import strategies as st

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.core.network import Network
from emu.core.registry import ChipSource
from emu.hil.drawing import drawn

__all__ = ["cases", "networks"]

_SEED_BYTES = 8


def cases(
    chip: ChipSource,
    *,
    profile: str | None = None,
    enable: str | Iterable[str] = (),
    disable: str | Iterable[str] = (),
    require: str | Iterable[str] = (),
    max_neurons: int | None = None,
    max_groups: int | None = None,
    max_inputs: int | None = None,
    max_axons: int | None = None,
    max_delay: int | None = None,
    max_ticks: int | None = None,
    max_fan_in: int | None = None,
    max_fan_out: int | None = None,
    ranges: Mapping[str, tuple[int, int]] | None = None,
) -> st.SearchStrategy[Case]:
    """Cases, each with `network`, `stimulus` (inputs, resets and writes) and `ticks`.

    Each case takes some of the chip's features. `enable` adds those that are off by default, such
    as "randomness", "writes" or "all"; `require` asks for a feature in every case. `ranges`
    bounds fields, as in `{"weight": (-8, 7)}`. `chip` may be a chip file, with ranges of its own.
    Hypothesis shrinks sizes and features; `emu.hil.shrink` goes on to single synapses and fields.
    """
    return within(
        Scope(
            chip=chip,
            profile=profile,
            enable=enable,
            disable=disable,
            require=require,
            max_neurons=max_neurons,
            max_groups=max_groups,
            max_inputs=max_inputs,
            max_axons=max_axons,
            max_delay=max_delay,
            max_ticks=max_ticks,
            max_fan_in=max_fan_in,
            max_fan_out=max_fan_out,
            ranges=ranges,
        )
    )


def networks(chip: ChipSource, **options: object) -> st.SearchStrategy[Network]:
    """The networks of `cases`, which has the same options."""
    return cases(chip, **options).map(lambda case: case.network)  # type: ignore[arg-type]


def within(scope: Scope) -> st.SearchStrategy[Case]:
    # A draw by Hypothesis costs as much as a hundred of ours, so it draws three things only.
    return st.builds(
        partial(drawn, scope),
        st.integers(0, 7),
        st.integers(0, 7),
        st.binary(min_size=_SEED_BYTES, max_size=_SEED_BYTES),
    )
