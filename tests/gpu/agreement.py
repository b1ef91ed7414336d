"""Runs one case on two back ends, and compares all that they show."""

from itertools import pairwise

import numpy as np

import emu


def assert_backends_agree(network, stimulus, seed, *, backends=("fast", "reference"), threads=None):
    """The run is cut in pieces, some with all state probed, and the snapshots after each compared.

    Between pieces each side may go on from the other's snapshot: in a new emulator, or in the old
    one after it has run ahead. Returns the number of spikes.
    """
    rng = np.random.default_rng(seed)

    def load(backend):
        return emu.Emulator(network, backend=backend, threads=threads)

    chips = [load(backend) for backend in backends]
    cuts = sorted(
        {0, *rng.integers(0, stimulus.ticks, rng.integers(1, 4)).tolist(), stimulus.ticks}
    )
    spikes = 0
    for start, stop in pairwise(cuts):
        piece = stimulus.window(start, stop)
        # With probes an engine runs one tick a call, and without them many.
        probes = state_names(network) if stop - start <= 64 and rng.random() < 0.5 else ()
        ours, theirs = (_rows(chip.run(inputs=piece, probes=probes)) for chip in chips)
        for what in ours:
            where = f"{what} of ticks {start}..{stop - 1}"
            if not np.array_equal(ours[what], theirs[what]):
                np.testing.assert_array_equal(ours[what], theirs[what], where)
        spikes += ours["spikes"].shape[1]
        snapshots = [chip.snapshot() for chip in chips]
        assert snapshots[0] == snapshots[1], f"tick {stop}: {snapshots[0].difference(snapshots[1])}"
        if stop < stimulus.ticks and rng.random() < 0.4:
            if rng.random() < 0.5:
                chips = [load(backend) for backend in backends]
            else:
                for chip in chips:
                    chip.run(inputs=stimulus.window(stop, min(stop + 9, stimulus.ticks)))
            for chip, snapshot in zip(chips, reversed(snapshots), strict=True):
                chip.restore(snapshot)
    return spikes


def state_names(network):
    variables = network.interface.variables.items()
    return [name for name, v in variables if name[0] != "_" and v.role.name != "PARAMETER"]


def _rows(trace):
    blocks = list(trace._blocks())
    return {
        what: np.concatenate([np.array(getattr(block, what).columns) for block in blocks], axis=1)
        for what in ("spikes", "state")
    }
