"""The seven workloads beside the NumPy baseline and their harder siblings, with checksums.

python -m benchmarks.speed [WORKLOAD...]
"""

import sys

import emu
from benchmarks import baseline, measure, workloads


def measure_workload(name: str, repeats: int) -> None:
    content, inputs, ticks = measure.make(name)
    network, stimulus = measure.prepare(content, inputs)
    hard, hard_stimulus = measure.prepare(*measure.make(f"{name}-hard")[:2])
    ours = measure.checksum(emu.run(network, ticks, stimulus))

    def numpy_seconds() -> float:
        seconds, *theirs = baseline.run(content, inputs, ticks)
        if tuple(theirs) != ours:
            sys.exit(f"{name}: NumPy gave the checksum {theirs}, and we gave {ours}")
        return seconds

    seconds = measure.best(
        repeats,
        numpy=numpy_seconds,
        one=lambda: measure.run_seconds(network, stimulus, ticks, threads=1),
        all=lambda: measure.run_seconds(network, stimulus, ticks),
        hard=lambda: measure.run_seconds(hard, hard_stimulus, ticks),
    )
    rates = (f"{ticks / seconds[key]:,.0f}" for key in ("numpy", "one", "all"))
    ratio, slowdown = seconds["numpy"] / seconds["all"], seconds["hard"] / seconds["all"]
    measure.row(name, f"{ours[0]:,}", *rates, f"{ratio:.1f}x", f"{slowdown:.1f}x")


def main() -> None:
    parser = measure.parser(__doc__, workloads.WORKLOADS)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    measure.heading(
        *("Workload", "Spikes", "NumPy, ticks/s", "1 thread", "All threads"),
        *("Over NumPy", "Hard sibling's time"),
    )
    for name in options.names:
        measure_workload(name, options.repeats)


if __name__ == "__main__":
    main()
