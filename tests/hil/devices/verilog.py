"""The example core, and copies of it with one line wrong."""

import shlex
import sys
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "verilog"
FAULTS = {
    "strict_threshold": ("fire = v >= alpha;", "fire = v > alpha;"),
    "delay_one_late": ("slot = now + target_delay;", "slot = now + target_delay + 1;"),
    "reversal_crosses_zero": ("(v == 0 || leaked[19] != v[19])", "v == 0"),
    "no_ceiling": ("if (v > LIMIT) v = LIMIT;", "if (0) v = LIMIT;"),
}


def address(folder=None, fault=None):
    source = EXAMPLE / "core.v"
    if fault:
        text, (right, wrong) = source.read_text(), FAULTS[fault]
        assert text.count(right) == 1
        source = Path(folder) / "core.v"
        source.write_text(text.replace(right, wrong))
    return "cmd:" + shlex.join([sys.executable, str(EXAMPLE / "bench.py"), str(source)])
