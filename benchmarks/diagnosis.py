"""How often a diagnosis from spikes alone finds a planted fault's true cause.

    python -m benchmarks.diagnosis [--chips risp verilog] [--faults NAME...] [--cases 500]

A cause counts as true if it also predicts the wrong device on further cases, of another seed, that
the diagnosis never saw. It is false if it was confirmed and fails one of them. Each cause is
printed beside the fault's name, so that a reader can judge its words. Seconds are CPU time.
"""

import argparse
import time
from collections import Counter
from contextlib import suppress
from functools import cache
from itertools import islice
from tempfile import TemporaryDirectory
from typing import Any

from emu.cases.case import Case
from emu.cases.scope import Scope
from emu.hil import UnsupportedError, connect, diagnose
from emu.hil.conformance.narrowing import evidence_from
from emu.hil.conformance.plan import generated
from emu.verify.causes import Cause
from tests.hil.devices import DEVICES, verilog
from tests.hil.support import in_process

_HELD_OUT_SEED = 1000


@cache
def held_out(chip: str, count: int) -> list[Case]:
    return list(islice(generated(Scope(chip=chip), _HELD_OUT_SEED), count))


def predicts(cause: Cause, client: Any, cases: list[Case]) -> bool:
    for case in cases:
        with suppress(UnsupportedError):
            evidence = evidence_from(client, case, spikes_only=True)[0]
            if (evidence.is_plain or not cause.wiring) and not cause.reproduces(evidence):
                return False
    return True


def judge(client: Any, chip: str, options: argparse.Namespace) -> tuple[str, str]:
    began = time.process_time()
    settings = {"cases": options.cases, "seed": options.seed, "seconds": options.seconds}
    found = diagnose(client, chip, vectors=False, spikes_only=True, **settings)
    told = f"{time.process_time() - began:5.1f} s, {len(found.causes):2} listed"
    if not (found.causes and found.fresh_cases):
        return "unseen" if found.agrees else "none", told
    is_true = predicts(found.causes[0], client, held_out(chip, options.held_out))
    return "true" if is_true else "FALSE", f"{told}  {found.causes[0]}"


def main() -> None:
    faults = {chip: device.FAULTS for chip, device in DEVICES.items()} | {"verilog": verilog.FAULTS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chips", nargs="+", choices=faults, default=faults)
    parser.add_argument("--faults", nargs="+")
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--held-out", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=60)
    options = parser.parse_args()
    verdicts = Counter[str]()
    for kind in options.chips:
        for fault in (each for each in faults[kind] if each in (options.faults or faults[kind])):
            with TemporaryDirectory() as folder:
                if kind == "verilog":
                    client, chip = connect(verilog.address(folder, fault)), "truenorth"
                else:
                    client, chip = in_process(DEVICES[kind](fault)), kind
                with client:
                    verdict, told = judge(client, chip, options)
            verdicts[verdict] += 1
            print(f"{kind:10} {fault:28} {verdict:6} {told}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common()))


if __name__ == "__main__":
    main()
