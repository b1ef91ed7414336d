"""Harder siblings of the workloads: the same size and about the same activity, but no shortcuts."""

from typing import Any

import numpy as np

from benchmarks import workloads


def vary_truenorth(network: dict[str, Any], rng: np.random.Generator) -> None:
    """Every parameter per neuron, all delays, and stochastic threshold and leak."""
    for core in network["groups"]:
        for kind, weight in enumerate((1, -1, 3, -3)):
            core[f"weight_{kind}"] = np.sign(weight) * rng.integers(1, 2 * abs(weight) + 2, 256)
        stochastic = rng.random(256) < 0.25
        core.update(
            leak=np.where(stochastic, rng.integers(200, 256, 256), rng.integers(3, 8, 256)),
            stochastic_leak=stochastic,
            leak_reversal=rng.random(256) < 0.05,
            threshold_noise_bits=rng.integers(0, 6, 256),
            negative_threshold=rng.integers(200, 256, 256),
            negative_saturate=rng.random(256) < 0.5,
            reset_mode=rng.choice(["normal", "linear"], 256).tolist(),
            reset_potential=rng.choice([0, 1, 3, 7], 256),
            initial_potential=rng.integers(0, 8, 256),
            target_delay=rng.integers(1, 16, 256),
        )


def vary_loihi(network: dict[str, Any], rng: np.random.Generator) -> None:
    """Every parameter per compartment, weights and delays 0..14 per synapse, and noise."""
    group, size = network["groups"][0], network["groups"][0]["size"]
    group.update(
        current_decay=rng.integers(900, 1150, size),
        voltage_decay=rng.integers(100, 160, size),
        threshold_mantissa=rng.integers(400, 500, size),
        bias_mantissa=rng.integers(-20, 21, size),
        bias_exponent=rng.integers(0, 3, size),
        refractory=rng.integers(1, 5, size),
        noise=rng.choice(["current", "voltage"], size).tolist(),
        noise_exponent=rng.integers(4, 9, size),
    )
    for connection in network["connections"]:
        count = connection["pre"].size
        connection["weight"] = connection["weight"] + 2 * rng.integers(-1, 2, count)
        connection["delay"] = rng.integers(0, 15, count)


def vary_risp(network: dict[str, Any], rng: np.random.Generator) -> None:
    """As DANNA2, with a leak and a refractory time per neuron, and weights that need 32 bits."""
    scale, group = 1000, network["groups"][0]
    network.update(chip="danna2", params={"min_potential": -7 * scale, "threshold_inclusive": True})
    group.update(
        threshold=group["threshold"] * scale,
        leak=rng.integers(0, 50, group["size"]),
        refractory=rng.integers(0, 3, group["size"]),
    )
    for connection in network["connections"]:
        connection["weight"] = connection["weight"] * scale


def make_plastic(network: dict[str, Any], rng: np.random.Generator) -> None:
    """Pairwise STDP on the excitatory four fifths of the 102,400 recurrent synapses."""
    drive, loop = network["connections"]
    excitatory = loop["weight"] > 0

    def part(name: str, chosen: np.ndarray, **fields: Any) -> dict[str, Any]:
        ends = {key: loop[key][chosen] for key in ("pre", "post", "weight")}
        return loop | ends | {"name": name} | fields

    learning = {"dw": "2^-4*x1*y0 - 2^-3*y1*x0", "x1_impulse": 16, "y1_impulse": 16}
    learning |= {"x1_tau": 8, "y1_tau": 8}
    network["connections"] = [
        drive,
        part("inhibit", ~excitatory),
        part("excite", excitatory, sign_mode="excitatory", learning=learning),
    ]


_VARY = {"truenorth": vary_truenorth, "loihi": vary_loihi, "risp": vary_risp}
# name: (the plain workload, what changes it)
SIBLINGS = {f"{name}-hard": (name, _VARY[name.split("-")[0]]) for name in workloads.WORKLOADS}
SIBLINGS["loihi-1k-stdp"] = ("loihi-1k", make_plastic)


def make(name: str) -> tuple[dict[str, Any], list[np.ndarray], int]:
    plain, change = SIBLINGS[name]
    network, inputs, ticks = workloads.make(plain)
    change(network, np.random.default_rng(2))
    return network, inputs, ticks
