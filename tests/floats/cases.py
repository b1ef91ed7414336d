"""A float network that uses every body. As a script it runs under the CUDA simulator."""

import hashlib

import numpy as np
from attrs import evolve

import emu
from emu.floats import Connection, Group, Network, NormAD, SoftBoundSTDP, StableSTDP, WindowSTDP


def everything():
    rng = np.random.default_rng(1)

    def dense(source, target, shape, scale, rule=None):
        return Connection(source=source, target=target, weight=scale * rng.random(shape), rule=rule)

    coarse = {"rounding": "stochastic", "resolution": 1 / 16, "potentiation_tau_ms": 4}
    listed = {"pre": rng.integers(0, 5, 30), "post": rng.integers(0, 32, 30)}
    return Network(
        seed=7,
        step_ms=0.5,
        inputs=[emu.Input(name="in", size=5), emu.Input(name="teacher", size=3)],
        groups=[
            Group(name="noise", size=6, model="poisson", rate=[0, 1e-9, 300, 500, 900, 2000]),
            Group(name="clock", size=3, model="regular", rate=[0, 300, 700]),
            Group(
                name="sleepy",
                size=50,
                method="rk2",
                tau_ms=3,
                threshold=0.3,
                synapse="exponential",
                synapse_ms=4,
                rise_ms=1,
                refractory_ms=1,
            ),
            Group(
                name="wta",
                size=5,
                threshold=1.5,
                threshold_noise=0.4,
                inhibition="reset",
                inhibition_ms=1,
                single_winner=True,
                model="if",
                excitability_up=0.05,
                excitability_down=0.01,
            ),
            Group(
                name="soft",
                size=18,
                method="euler",
                tau_ms=2,
                floor=-0.5,
                synapse="pulse",
                synapse_ms=2,
                inhibition="each",
                inhibition_step=0.1,
                adaptation_step=0.5,
                adaptation_ms=6,
            ),
            Group(name="taught", size=3, synapse="exponential", synapse_ms=3, tau_ms=4),
        ],
        connections=[
            dense("soft", "taught", (18, 3), 0.3, NormAD(teacher="teacher", rate=0.2, batch_ms=4)),
            Connection(source="in", target="sleepy", weight=rng.random(30), **listed),
            dense("noise", "wta", (6, 5), 1, StableSTDP(window_ms=2, after_post_ms=2, form="q2ps")),
            dense("noise", "soft", (6, 18), 0.7, SoftBoundSTDP(window_ms=1, **coarse)),
            dense("clock", "soft", (3, 18), 0.7, WindowSTDP(window_ms=1, response="nonlinear")),
            dense("soft", "wta", (18, 5), 0.1),
        ],
    )


def stimulus(ticks):
    rng = np.random.default_rng(2)
    return {"in": rng.random((ticks, 5)) < 0.2, "teacher": rng.random((ticks, 3)) < 0.1}


def outcome(backend):
    """A digest of the spikes and of every bit of the state, across a flush, writes and a reset."""
    chip, sha = emu.Emulator(everything(), backend=backend), hashlib.sha256()
    chip.restore(evolve(chip.snapshot(), tick=246))
    for _ in range(2):
        sha.update(chip.run(16, stimulus(16)).digest.encode())
        chip.write("noise", "rate", 400, 0)
        chip.write("sleepy", "current", 2.0, 49)
        sha.update(chip.run(4).digest.encode())
        for values in chip.snapshot().variables.values():
            sha.update(values.tobytes())
        chip.reset()
    return sha.hexdigest()


if __name__ == "__main__":
    from tests.gpu.support import shuffled_threads

    print(outcome("cuda"))  # noqa: T201
    with shuffled_threads():
        print(outcome("reference"))  # noqa: T201
