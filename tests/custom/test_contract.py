"""Generated networks on both back ends, against the plain statement of the contract."""

import os
from random import Random

import attrs
import numpy as np
import pytest

import emu
from tests.custom.plain import Plain, valued_spikes
from tests.gpu.support import compile_stages, shuffled_threads
from tests.rules.made import content

NETWORKS = int(os.environ.get("EMU_EXAMPLES", "60")) // 2
WORD = {"range": [-(1 << 31), (1 << 31) - 1]}
BYTE = {"range": [0, 255]}
# Each keeps a hash of what it has seen, so that any change of order or amount shows in its state.
MODELS = {
    "sums": {
        "ports": ["a", "b"],
        "spike": [-3, 3],
        "before": "v = wrap(3 * v + time, 32)\nspike = -(v % 5 == 0)",
        "tick": "v = wrap(7 * v + a - 2 * b, 32)\nspike = (v + gate) % 3",
    },
    "tests": {
        "ports": ["a", "b"],
        "tick": "if arrivals:\n    v = wrap(5 * v + a + 3 * b + 1, 32)\n    spike = v & 255 > gate",
    },
    "counts": {
        "ports": ["a"],
        "tick": "v = wrap(5 * v + a + 1000 * arrivals + random(9), 32)\nspike = v & 255 > gate",
    },
    "events": {
        "ports": ["a", "b", "c"],
        "spike": [0, 40],
        "event": "v = wrap(31 * v + 5 * weight + 3 * value + port + random(99), 32)\n"
        "spike = v & 255 > gate",
        "tick": "v = wrap(v + b + arrivals + index, 32)\nspike = v & 1",
    },
    "cascades": {
        "ports": ["a", "b"],
        "spike": [-9, 9],
        "state": {"v": WORD, "left": BYTE},
        "before": "left = 3",
        "event": "v = wrap(31 * v + 5 * weight + 3 * value + port, 32)\n"
        "if left and v & 255 > gate:\n    left -= 1\n    spike = v % 5 - 1",
        "tick": "v = wrap(v + a + 7 * arrivals, 32)",
    },
}
CHIP = content(
    {
        name: {"parameters": {"gate": BYTE}, "state": {"v": WORD}} | model
        for name, model in MODELS.items()
    },
    synapses={
        "weight": [-(1 << 30), 1 << 30],
        "delay": [0, 5],
        "input_delay": [0, 3],
        "input_value": [-300, 300],
    },
)


def made_group(dice, name, model, size):
    gates = dice.choice([100, [dice.randint(0, 255) for _ in range(size)]])
    initial = {key: dice.randint(0, 3) for key in CHIP["models"][model]["state"]}
    return {"name": name, "size": size, "model": model, "gate": gates, "initial": initial}


def made_network(dice):
    inputs = [{"name": name, "size": dice.randint(1, 3)} for name in ("x", "a")]
    # All models are in every network, so that the reference simulator is compiled once.
    groups = [made_group(dice, model, model, 1) for model in MODELS]
    for name in "nmqb":
        size = dice.choice([1, 2, 3, 3, 5, 5, 70])
        groups.append(made_group(dice, name, dice.choice(list(MODELS)), size))
    links = []
    for number in range(dice.randint(5, 16)):
        target = dice.choice(groups[-4:])
        source = dice.choice([*inputs, *inputs, *groups, *[target] * 4])
        is_ahead = source in inputs or groups.index(source) < groups.index(target)
        least = int(not (is_ahead or (source is target and target["model"] == "cascades")))
        count = dice.randint(0, 9)
        links.append(
            {
                "name": f"c{number}",
                "source": source["name"],
                "target": target["name"],
                "port": dice.choice(MODELS[target["model"]]["ports"]),
                "pre": [dice.randrange(source["size"]) for _ in range(count)],
                "post": [dice.randrange(target["size"]) for _ in range(count)],
                "weight": [dice.randint(-2, 4) for _ in range(count)],
                "delay": [dice.choice([least, least, 1, 3]) for _ in range(count)],
            }
        )
    parts = {"inputs": inputs, "groups": groups, "connections": links}
    return {"chip": CHIP, "seed": dice.randrange(9), **parts}


def run_beside_plain(seed, backends):
    """In pieces, with writes, resets, and snapshots that cross between the back ends."""
    dice = Random(seed)
    network = made_network(dice)
    loaded, plain = emu.load(network), Plain(network)
    chips = [emu.Emulator(loaded, backend=each) for each in backends]
    for _ in range(4):
        ticks, largest = dice.randint(1, 5), dice.choice([1, 3, 100])
        rows = [
            (tick, line["name"], dice.randrange(line["size"]), dice.randint(-largest, largest))
            for tick in range(ticks)
            for line in network["inputs"]
            for _ in range(dice.randint(0, 3))
        ]
        expected = {}
        for tick in range(ticks):
            now, fired = plain.time, plain.step([row[1:] for row in rows if row[0] == tick])
            expected |= {(now, *key): value for key, value in fired.items()}
        state = plain.state()
        for chip in chips:
            assert valued_spikes(chip.run(ticks, rows)) == expected
            read = {key: chip.read(*key) for key in {key[:2] for key in state}}
            assert {key: read[key[:2]][key[2]] for key in state} == state
        group, link = dice.choice(network["groups"]), dice.choice(network["connections"])
        writes = [(group["name"], dice.choice(["v", "gate"]), dice.randrange(group["size"]), 77)]
        if link["pre"]:
            writes.append((link["name"], "weight", 0, dice.choice([0, -9, 1 << 30])))
        for owner, variable, index, value in writes:
            plain.write(owner, variable, index, value)
            for chip in chips:
                chip.write(owner, variable, value, index)
        if dice.random() < 0.2:
            for each in (plain, *chips):
                each.reset()
        snapshots = [chip.snapshot() for chip in chips]
        assert snapshots[0].difference(snapshots[-1]) is None
        if dice.random() < 0.5:
            chips = [emu.Emulator(loaded, backend=each) for each in backends]
            for chip, snapshot in zip(chips, reversed(snapshots), strict=True):
                chip.restore(snapshot)


def test_both_back_ends_keep_the_contract():
    for seed in range(NETWORKS):
        run_beside_plain(seed, ("fast", "reference"))


def test_the_order_of_threads_does_not_matter():
    with shuffled_threads():
        for seed in range(6):
            run_beside_plain(seed, ("reference",))


def test_code_for_a_network_s_own_ranges_is_widened_in_time(monkeypatch):
    monkeypatch.setattr("emu.custom.neurons.FEWEST_TO_SPECIALISE", 0)
    for seed in range(NETWORKS // 8):
        run_beside_plain(seed, ("fast",))


def test_sums_that_only_need_to_know_of_an_arrival(monkeypatch):
    """Without a model that counts them, the fast back end marks arrivals in the sums' last bit."""
    monkeypatch.delitem(MODELS, "counts")
    for seed in range(NETWORKS // 3):
        run_beside_plain(seed, ("fast",))


def test_every_kind_of_rule_compiles_for_cuda():
    assert set(compile_stages(emu.load(made_network(Random(0))))) == {"feed", "update", "pass_on"}


def test_a_snapshot_with_impossible_spikes_in_flight_is_refused():
    link = {"source": "x", "target": "events", "pre": [0, 0], "post": [0, 0], "delay": [1, 3]}
    chip = emu.Emulator(made_network(Random(0)) | {"connections": [link]})
    chip.step({"x": [0]})
    saved = chip.snapshot()
    assert saved.in_flight.wait.tolist() == [0, 0, 2, 2]
    for flight in (
        saved.in_flight._replace(wait=np.array([2, 2, 2, 2])),
        type(saved.in_flight)(*(column[:3] for column in saved.in_flight)),
    ):
        with pytest.raises(emu.StimulusError, match="no run of this network can leave"):
            chip.restore(attrs.evolve(saved, in_flight=flight))
