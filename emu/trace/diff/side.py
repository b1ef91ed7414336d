"""One of the two things that are compared."""

from attrs import field, frozen

from emu.trace.trace import Trace


@frozen(eq=False)
class Side:
    """A `listing`, such as a CSV file, is only rows: it does not state its tick count."""

    trace: Trace
    label: str
    listing: bool = False
    has_spikes: bool = True
    # Ticks at the end of its run that its format cannot show.
    unseen_ticks: int = 0
    # Of a log that may go on in silence after its run: from its first spike to after its last.
    busy: tuple[int, int] | None = field(default=None, kw_only=True)

    # For the report: how it was read, what of it was not, and what may explain a difference.
    read: str = field(default="", kw_only=True)
    left_out: tuple[str, ...] = field(default=(), kw_only=True)
    hints: tuple[str, ...] = field(default=(), kw_only=True)
    is_file: bool = field(default=False, kw_only=True)
    is_log: bool = field(default=False, kw_only=True)
    # Whether it is our own export of a whole trace, and so states what was observed.
    is_export: bool = field(default=False, kw_only=True)
    is_sensor: bool = field(default=False, kw_only=True)
    # Whether its file is known to stop inside a row, and whether it may.
    is_cut: bool = field(default=False, kw_only=True)
    may_be_cut: bool = field(default=False, kw_only=True)
