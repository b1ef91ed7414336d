"""How often a diagnosis from spikes alone finds a planted fault's true cause.

    python -m benchmarks.diagnosis [--chips risp verilog] [--faults NAME...] [--cases 500]

The listed causes are tested on held-out cases of another seed, in which the device shows its state.
The verdict is "true" if one predicts all of that, "alike" if one predicts only the spikes, and
"FALSE" if none does. It is "none" if no cause was confirmed, and "unseen" if no case differed.
The cause is printed beside the fault's name, so that a reader can judge it. Seconds are CPU time.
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
from emu.verify.causes import Cause, Evidence
from tests.hil.devices import DEVICES, further, verilog
from tests.hil.support import in_process

_HELD_OUT_SEED = 1000
_CHIPS: dict[str, Any] = {"verilog": "truenorth", "further": further.CHIP}
_DEVICES: dict[str, Any] = DEVICES | {"further": further.Adaptive}


@cache
def held_out(kind: str, count: int) -> list[Case]:
    return list(islice(generated(Scope(chip=_CHIPS.get(kind, kind)), _HELD_OUT_SEED), count))


def first_to_predict(causes: list[Cause], records: list[Evidence]) -> Cause | None:
    for cause in causes:
        refuting = next((each for each in records if not cause.reproduces(each)), None)
        if refuting is None:
            return cause
        records.insert(0, refuting)
    return None


def recorded(client: Any, cases: list[Case], spikes_only: bool) -> list[Evidence]:
    records = []
    for case in cases:
        with suppress(UnsupportedError):
            records.append(evidence_from(client, case, spikes_only)[0])
    return [each for each in records if each.is_plain]


def judge(client: Any, kind: str, options: argparse.Namespace) -> tuple[str, str]:
    began = time.process_time()
    settings = {"cases": options.cases, "seed": options.seed, "seconds": options.seconds}
    found = diagnose(client, _CHIPS.get(kind, kind), vectors=False, spikes_only=True, **settings)
    told = f"{time.process_time() - began:5.1f} s, {len(found.causes):2} listed"
    if not (found.causes and found.fresh_cases):
        return "unseen" if found.agrees else "none", told
    for verdict, spikes_only in (("true", False), ("alike", True)):
        records = recorded(client, held_out(kind, options.held_out), spikes_only)
        if cause := first_to_predict(found.causes, records):
            return verdict, f"{told}, number {found.causes.index(cause) + 1}: {cause}"
    return "FALSE", f"{told}: {found.causes[0]}"


def main() -> None:
    faults = {kind: device.FAULTS for kind, device in _DEVICES.items()} | {
        "verilog": verilog.FAULTS
    }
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
                    client = connect(verilog.address(folder, fault))
                else:
                    client = in_process(_DEVICES[kind](fault, can=["state"]))
                with client:
                    verdict, told = judge(client, kind, options)
            verdicts[verdict] += 1
            print(f"{kind:10} {fault:28} {verdict:6} {told}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in verdicts.most_common()))


if __name__ == "__main__":
    main()
