"""How soon generated cases alone catch each wrong device, and how small its counterexample gets.

    python -m benchmarks.wrong_devices [--seeds 1 2 3] [--chips truenorth verilog] [--vectors]

Each device is a child process that shows only spikes, and all settings are the defaults. Seconds
are the CPU time of both processes, shrinking included, with the kernels compiled.
"""

import argparse
import os
from statistics import median
from tempfile import TemporaryDirectory

from emu.hil import conform
from tests.hil.devices import DEVICES, verilog
from tests.hil.support import plain


def measure(kind: str, fault: str | None, seed: int, vectors: bool) -> tuple[bool, int, int, float]:
    with TemporaryDirectory() as folder:
        device = verilog.address(folder, fault) if kind == "verilog" else plain(kind, fault)
        began = sum(os.times()[:4])
        chip = "truenorth" if kind == "verilog" else kind
        report = conform(device, chip, vectors=vectors, seed=seed, output=folder)
    if report.broke:
        raise SystemExit(str(report))
    neurons = report.case.neurons if report.case else 0
    return report.passed, report.cases, neurons, sum(os.times()[:4]) - began


def main() -> None:
    faults = {chip: device.FAULTS for chip, device in DEVICES.items()} | {"verilog": verilog.FAULTS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--chips", nargs="+", choices=faults, default=faults)
    parser.add_argument("--vectors", action="store_true", help="Run the shipped vectors first.")
    options = parser.parse_args()
    for kind in options.chips:
        passed, cases, _, seconds = measure(kind, None, options.seeds[0], True)
        verdict = "passes" if passed else "FAILS"
        print(f"{kind}: the right device {verdict}, {cases} cases, {seconds:.1f} s", flush=True)
        caught = []
        for fault in faults[kind]:
            runs = [measure(kind, fault, seed, options.vectors) for seed in options.seeds]
            caught += [run for run in runs if not run[0]]
            cells = (
                "MISSED" if p else f"case {c:3}, {n} neurons, {s:4.1f} s" for p, c, n, s in runs
            )
            print(f"  {fault:28}", " | ".join(cells), flush=True)
        _, cases, neurons, seconds = zip(*caught, strict=True)
        print(
            f"{kind}: caught in {len(caught)} of {len(faults[kind]) * len(options.seeds)} runs; "
            f"cases: median {median(cases):g}, most {max(cases)}; "
            f"seconds: median {median(seconds):.1f}, most {max(seconds):.1f}; "
            f"neurons: most {max(neurons)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
