"""Run under mpiexec: random cases and workloads on the ranks, each against one plain emulator."""

import shutil
import sys
import tempfile
from pathlib import Path

from attrs import evolve

import emu
from benchmarks import measure
from emu.cases.generation import generate
from emu.cases.scope import Scope
from emu.host.ranks import Ranks
from emu.host.recorder import Memory
from emu.trace.parts import part_path
from emu.trace.writer import TraceWriter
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
        refused = ["loihi2", "compact"] if chip == "loihi" else []  # MPI cannot split these.
        scope = Scope(chip=chip, profile=profile, enable="all", disable=refused)
        for seed in range(12):
            case = generate(scope, list(scope.features)[seed % 2 :: 1 + seed % 3], 8, seed)
            case = spread_over_blocks(case) if chip == "loihi" else case
            probes = [
                name for name in case.network.interface.variables if name[0] != "_" and seed % 2
            ]
            yield f"{chip} {profile} {seed}", case.network, case.stimulus, case.ticks, probes


def main():
    world = Ranks()._world
    folder = Path(world.bcast(tempfile.mkdtemp() if world.Get_rank() == 0 else None))
    for number, (name, network, stimulus, ticks, probes) in enumerate(jobs()):
        ranks, stored, output = Ranks(), folder / "network.npz", folder / f"{number}.trace"
        if ranks.rank == 0:
            network.save(stored)
        world.Barrier()

        def plan(share=None, whole=(network, ticks, stimulus)):
            return share or whole[0], *whole[1:]

        def open_part(header, attachments, output=output):
            return TraceWriter(part_path(output, header.part.number), header, attachments)

        in_parts = number < 5 or number % 3 > 0
        sink = open_part if in_parts else Memory
        ranks.load(plan, probes, 1 + number % 2, sink, stored=stored, in_parts=in_parts)
        ranks.run(lambda _: None)
        if ranks.rank == 0:
            split = emu.read_trace(output) if in_parts else ranks.sink.trace()
            whole = emu.run(network, ticks, stimulus, probes=probes)
            same = (split.digest, state_rows(split)) == (whole.digest, state_rows(whole))
            same &= not in_parts or (emu.load(split) == network and emu.replay(split).equal)
            same &= number >= 5 or split.header["network_digest"] is None  # It was read thinned.
            sys.stdout.write(f"{name}: {'same' if same else 'different'}\n")
    if world.Get_rank() == 0:
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
