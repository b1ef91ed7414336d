import hashlib
import struct

import numpy as np
import pytest

from emu.core.layout import Layout
from emu.trace import digest, digest_kernel
from emu.trace.rows import Rows


@pytest.mark.parametrize("worth", [0, 1 << 40], ids=["kernel", "numpy"])
def test_a_busy_run_has_the_digest_of_the_manual(worth, monkeypatch):
    monkeypatch.setattr(digest, "_SPIKES_WORTH_A_KERNEL", worth)
    monkeypatch.setattr(digest_kernel, "_PIECE_WORDS", 200)
    names, fires = [f"core{n}" for n in range(23)], np.random.default_rng(0).random((40, 23, 9))
    fires[7], fires[:, 4] = 1, 1
    tick, group, index = np.nonzero(fires < 0.3)
    counts = neurons = b""
    for now in np.unique(tick).tolist():
        spikes = sorted(zip(np.take(names, group[tick == now]), index[tick == now], strict=True))
        counts += struct.pack("<QQ", now, len(spikes))
        for name, neuron in spikes:
            key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")
            neurons += struct.pack("<Q", (key + int(neuron)) % 2**64)
    whole = struct.pack("<Q", 40) + b"".join(hashlib.sha256(e).digest() for e in (counts, neurons))
    ours, rows = digest.Digest(Layout.of((name, 9) for name in names)), Rows.of(tick, group, index)
    ours.add(rows.between(0, 30))
    ours.add(rows.between(30, 40))
    assert ours.finish(40) == hashlib.sha256(whole).hexdigest()
