"""Run under mpiexec: random cases and workloads on the ranks, each against one plain emulator."""

import sys

from attrs import evolve

import emu
from benchmarks import measure
from emu.cases.generation import generate
from emu.cases.scope import Scope
from emu.host.ranks import Ranks
from emu.host.recorder import Memory
from tests.support import state_rows


def spread_over_blocks(case):
    """Silent groups in between, so that a small Loihi network lies on several ranks."""
    groups = []
    for number, group in enumerate(case.content["groups"]):
        groups += [{"name": f"gap{number}", "size": 62, "threshold_mantissa": 1}, group]
    return evolve(case, content=case.content | {"groups": groups})


def jobs():
    for name in ("truenorth-16", "truenorth-16-hard", "loihi-1k", "loihi-1k-hard", "loihi-1k-stdp"):
        content, inputs, _ = measure.make(name)
        if name == "loihi-1k-hard":  # A window of several ticks.
            content["connections"][1]["delay"] += 3
        if name == "truenorth-16-hard":
            for core in content["groups"]:
                core["target_delay"] = core["target_delay"].clip(4)
        yield name, *measure.prepare(content, inputs[:80]), 80, ()
    for chip, profile in (("truenorth", None), ("loihi", "loihi1"), ("loihi", "lava")):
        scope = Scope(chip=chip, profile=profile, enable="all")
        for seed in range(12):
            case = generate(scope, list(scope.features)[seed % 2 :: 1 + seed % 3], 8, seed)
            case = spread_over_blocks(case) if chip == "loihi" else case
            probes = [
                name for name in case.network.interface.variables if name[0] != "_" and seed % 2
            ]
            yield f"{chip} {profile} {seed}", case.network, case.stimulus, case.ticks, probes


def main():
    for number, (name, network, stimulus, ticks, probes) in enumerate(jobs()):
        ranks, plan = Ranks(), (network, ticks, stimulus)
        ranks.load(lambda plan=plan: plan, probes, 1 + number % 2, Memory)
        ranks.run(lambda _: None)
        if ranks.rank == 0:
            split, whole = ranks.sink.trace(), emu.run(network, ticks, stimulus, probes=probes)
            same = (split.digest, state_rows(split)) == (whole.digest, state_rows(whole))
            sys.stdout.write(f"{name}: {'same' if same else 'different'}\n")


if __name__ == "__main__":
    main()
