"""Seeded cases with what `emu.hil.strategies` keeps small: sizes, values, delays and silences.

The tuned engines work in blocks of 64 or 256 neurons, skip blocks at rest, choose the width of
their lanes from the network's ranges, and keep far delays in a calendar. These cases cross all of
those boundaries. Each maker takes a NumPy generator, and returns a network and its stimulus.
"""

import numpy as np

import emu
from emu.core.stimulus import Reset, Stimulus, Write
from emu.loihi.network import JOINS, MANTISSA_RANGES, NOISE_MODES
from emu.truenorth.network import POTENTIAL_LIMIT, RESET_MODES

HUGE = 1 << 40
INPUTS = ("in", "aux")
TRACES = ("x1", "x2", "y1", "y2", "y3")

_CUT_WHEN_WRITTEN = {"loihi1": ("weight", "w"), "lava": ("weight",)}


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def numbers(rng, low, high, size=None):
    """Uniform in the range, with its ends and 0 far more often; or spread over its magnitudes."""
    values = rng.integers(low, high, size or 1, endpoint=True)
    if rng.random() < 0.3:
        values = values >> rng.integers(0, max(-low, high, 1).bit_length(), len(values))
    edges = rng.choice([low, high, 0], len(values))
    values = np.clip(np.where(rng.random(len(values)) < 0.15, edges, values), low, high)
    return values if size else int(values[0])


def column(rng, size, low, high, default=None):
    """One value for all, one each, or a few that stand out from the default, as blocks then do."""
    form = rng.random()
    if form < 0.25:
        return numbers(rng, low, high)
    if form < 0.5 and default is not None:
        return np.where(rng.random(size) < 2 / size, numbers(rng, low, high, size), default)
    return numbers(rng, low, high, size)


def fields(rng, size, **ranges):
    """Some of these fields, each given as (low, high, default); a tuple of names is a choice."""
    share, chosen = pick(rng, 0.15, 0.5, 1), {}
    for name, given in ranges.items():
        if rng.random() >= share:
            continue
        if isinstance(given[0], str | bool):
            chosen[name] = np.array(given)[column(rng, size, 0, len(given) - 1, 0)].tolist()
        else:
            chosen[name] = column(rng, size, *given)
    return chosen


def sizes(rng):
    return [pick(rng, 1, 7, 63, 64, 65, 130, 256, 257, 600) for _ in range(rng.integers(1, 4))]


def wiring(rng, sources, targets):
    """`sources` are the indices that may send. The targets may be one narrow band."""
    count = int(pick(rng, 0.05, 1, 3, 3, 8) * targets) + pick(rng, 1, 1, 80)
    band = pick(rng, targets, targets, min(targets, 3))
    post = rng.integers(0, band, count) + rng.integers(0, targets - band + 1)
    return {"pre": rng.choice(sources, count), "post": post}, count


def ends(rng, inputs, groups):
    pairs = [(pick(rng, *inputs), group) for group in groups]
    return pairs + [(pick(rng, *groups), pick(rng, *groups)) for _ in range(rng.integers(0, 4))]


def lines(rng):
    return [{"name": name, "size": pick(rng, 1, 5, 70)} for name in INPUTS]


def is_input(part):
    return part["name"] in INPUTS


def stimulus(rng, network, ticks, largest_value, largest_write):
    """Bursts of input with silences between them, and writes to any variable, and resets."""
    bursts = [rng.integers(0, ticks) * place // 3 + np.arange(12) for place in range(4)]
    busy = np.concatenate(bursts) if rng.random() < 0.7 else np.arange(min(ticks, 200))
    busy = busy[busy < ticks]
    count = int(len(busy) * network.input_layout.total * pick(rng, 0.05, 0.3, 1)) + 1
    tick, value = rng.choice(busy, count), np.ones(count, np.int64)
    if largest_value > 1:
        # Repeated rows add. Large values come late, when an engine has chosen narrow lanes.
        largest = max(1, min(largest_value, network.interface.input_limits[1]) // 32)
        late = tick >= rng.integers(0, ticks)
        value = np.where(late, numbers(rng, -largest, largest, count), value)
    actions = [Reset(int(rng.integers(ticks))) for _ in range(pick(rng, 0, 0, 1, 2))]
    actions += [write(rng, network, ticks, largest_write) for _ in range(pick(rng, 0, 2, 8))]
    return Stimulus(
        layout=network.input_layout,
        tick=tick,
        address=rng.integers(0, network.input_layout.total, count),
        value=value,
        actions=tuple(actions),
        ticks=ticks,
    )


def write(rng, network, ticks, largest):
    variable = pick(rng, *(v for name, v in network.interface.variables.items() if name[0] != "_"))
    owner = pick(rng, *variable.layout.names)
    size, (low, high) = variable.layout.size(owner), variable.limits(owner)
    indices = np.unique(rng.integers(0, size, pick(rng, 1, 3, 4 * size)))
    values = numbers(rng, max(low, -largest), min(high, largest), len(indices))
    if network.chip == "loihi" and variable.name in _CUT_WHEN_WRITTEN[network.profile]:
        values = network.part(owner)._stored_mantissas(network.profile, values)
    return Write(int(rng.integers(ticks)), owner, variable.name, indices, values)


def truenorth(rng):
    scale = pick(rng, 3, 40, 127, 255, 255, 1 << 15, 1 << 22, (1 << 22) + 1, HUGE)
    level, flag = min(HUGE, scale * pick(rng, 1, 8, 1000)), (False, True)
    count, inputs = pick(rng, 1, 2, 3, 7), lines(rng)
    cores = []
    for number in range(count):
        size = pick(rng, 1, 31, 64, 65, 200, 256, 256)
        core = {
            "name": f"core{number}",
            "size": size,
            "crossbar": rng.random((256, size)) < pick(rng, 0.02, 0.5, 1),
            "axon_type": column(rng, 256, 0, 3),
            "negative_threshold_inclusive": pick(rng, False, False, True),
            "threshold": column(rng, size, pick(rng, 1, 1, -level), level),
            "target_core": column(rng, size, -1, count - 1, -1),
            "target_axon": numbers(rng, 0, 255, size),
            "target_delay": column(rng, size, 1, 15),
            **{f"weight_{k}": column(rng, size, -scale, scale) for k in range(4)},
        }
        core |= fields(
            rng,
            size,
            **{f"stochastic_{k}": flag for k in range(4)},
            leak=(-scale, scale, 0),
            leak_reversal=flag,
            stochastic_leak=flag,
            negative_threshold=(pick(rng, 0, 0, -level), level, 0),
            negative_saturate=flag,
            threshold_noise_bits=(0, 17, 0),
            reset_mode=RESET_MODES,
            reset_potential=(-level, level, 0),
            initial_potential=(-POTENTIAL_LIMIT, POTENTIAL_LIMIT, 0),
        )
        cores.append(core | pick(rng, {}, {"seed": numbers(rng, 0, 2**32 - 1)}))
    connections = []
    for core in cores:
        source = pick(rng, *inputs)
        wires, size = wiring(rng, source["size"], 256)
        named = {"source": source["name"], "target": core["name"]}
        connections.append(named | wires | {"delay": column(rng, size, 0, 15, 0)})
    network = _network(rng, "truenorth", inputs, cores, connections)
    return network, stimulus(rng, network, pick(rng, 40, 150), 1, pick(rng, scale, 2 * HUGE))


def danna2(rng, chip="danna2", far=False):
    risp = chip == "risp"
    scale = pick(rng, 3, 15, 500, 4000, 1 << 14, 1 << 20, 1 << 28, 1 << 31, HUGE)
    longest = pick(rng, 1100, 3000) if far else pick(rng, 1, 3, 15, 16, 64, 100)
    inputs, groups = lines(rng), []
    for number, size in enumerate([pick(rng, 1500, 2100), 70] if far else sizes(rng)):
        threshold = column(rng, size, pick(rng, 1, 1, 0, -scale), scale)
        own = {"leak_all": (False, True)}
        if not risp:
            own = {"leak": (0, pick(rng, 1, scale // 3), 0), "refractory": (0, pick(rng, 3, 70), 0)}
        if rng.random() < 0.1 and not risp:
            own = {"leak": (0, HUGE, 0), "refractory": (0, 1 << 20, 0)}
        groups.append({"name": f"g{number}", "size": size, "threshold": threshold})
        groups[-1] |= fields(rng, size, **own)
    connections = []
    for source, target in ends(rng, inputs, groups):
        wires, size = wiring(rng, source["size"], target["size"])
        least = int(risp and not is_input(source))
        wires["weight"] = column(rng, size, -scale // pick(rng, 1, 3), scale)
        wires["delay"] = column(rng, size, least, longest, least)
        connections.append({"source": source["name"], "target": target["name"]} | wires)
    params = {
        "threshold_inclusive": pick(rng, False, True),
        "min_potential": -numbers(rng, 0, pick(rng, scale, scale, 32768, HUGE)),
        "check": pick(rng, "on_event", "on_event", "every_tick"),
        "fire_like_ravens": risp and pick(rng, False, True),
    }
    network = _network(rng, chip, inputs, groups, connections, params=params)
    # A written weight times an input value must stay in 64 bits, with every other arrival.
    value, written = pick(rng, (1, 1 << 61), (100, scale), (1 << 20, min(scale, 1 << 20) << 8))
    ticks = longest + 200 if far else pick(rng, 40, 300)
    return network, stimulus(rng, network, ticks, value, written)


def risp(rng):
    return danna2(rng, "risp")


def far_delays(rng):
    return danna2(rng, pick(rng, "danna2", "risp"), far=True)


def loihi1(rng, profile="loihi1"):
    lava, inputs = profile == "lava", lines(rng)
    exponent = pick(rng, -8, -3, 0, 0, 2, 7)
    # Networks that only add fixed weights take another path, and share it among threads.
    simple = rng.random() < 0.35
    groups = [
        {"name": f"g{number}", "size": size, **_compartments(rng, size, lava, exponent, simple)}
        for number, size in enumerate(sizes(rng))
    ]
    connections = []
    for source, target in ends(rng, inputs, groups):
        somas = np.flatnonzero(source.get("parent", np.full(source["size"], -1)) < 0)
        wires, size = wiring(rng, somas, target["size"])
        mode = pick(rng, "mixed", "mixed", "excitatory", "excitatory", "inhibitory")
        own_exponent = pick(rng, exponent, exponent, numbers(rng, -8, 7))
        wires |= {
            "sign_mode": mode,
            "weight": column(rng, size, *MANTISSA_RANGES[profile][mode]),
            "weight_bits": pick(rng, 8, numbers(rng, 1, 8)),
            "weight_exponent": max(own_exponent, 0) if simple and lava else own_exponent,
            "delay": column(rng, size, 0, pick(rng, 0, 1, 4, 62 + lava), 0),
            "graded": lava and not simple and is_input(source) and rng.random() < 0.4,
        }
        if not simple and rng.random() < 0.5:
            wires["learning"] = _learning(rng, size, lava)
            wires["delay"] = 0 if lava else wires["delay"]
        connections.append({"source": source["name"], "target": target["name"]} | wires)
    network = _network(rng, "loihi", inputs, groups, connections, profile=profile)
    value, written = pick(rng, 1, 200, HUGE), pick(rng, 300, 1 << 24, 1 << 62)
    return network, stimulus(rng, network, pick(rng, 40, 40, 280), value, written)


def lava(rng):
    return loihi1(rng, "lava")


def _compartments(rng, size, lava, exponent, simple):
    ranges = {
        "current_decay": (int(lava), 4096, 4096),
        "voltage_decay": (0, 4096 - lava, 0),
        "bias_mantissa": (-4096, 4095, 0),
        "bias_exponent": (0, 7, 0),
    }
    if not lava:
        ranges |= {
            "refractory": (1, pick(rng, 4, 64), 1),
            "v_min_exponent": (0, 23, 23),
            "v_max_exponent": (0, 7, 7),
            "noise": NOISE_MODES,
            "noise_exponent": (0, 23, 0),
            "noise_offset": (-128, 127, 0),
        }
    group = fields(rng, size, **ranges)
    group["threshold_mantissa"] = column(rng, size, 0, min(131_071, 4 << (8 + exponent)))
    if not lava and not simple and rng.random() < 0.5:
        parent = np.arange(size) + numbers(rng, 1, pick(rng, 1, 4, 300), size)
        is_child = (parent < size) & (rng.random(size) < pick(rng, 0.02, 0.5, 0.95))
        group["parent"] = np.where(is_child, parent, -1)
        group["join"] = rng.choice(JOINS, size).tolist()
        group["latch"] = rng.random(size) < 0.5
    return group


def _learning(rng, size, lava):
    learning = {"epoch": pick(rng, 1, 1, 2, 5, numbers(rng, 1, 63))}
    learning["tag"] = column(rng, size, -256, 255)
    traces, spikes = list(TRACES), ["x0", "y0"]
    if not lava:
        learning["rounding"] = pick(rng, "away", "stochastic")
        learning["reward"] = pick(rng, None, *INPUTS)
        learning["r1_impulse"] = numbers(rng, -128, 127)
        traces, spikes = [*traces, "r1"], [*spikes, "r0"]
    for trace in traces:
        learning.setdefault(f"{trace}_impulse", pick(rng, 0, 20, numbers(rng, 0, 127)))
        learning[f"{trace}_tau"] = pick(rng, None, 0, 1, 2, 9, numbers(rng, 0, 2**31 - 1))
    clock = f"u{pick(rng, 0, 1, numbers(rng, 0, 9))}"

    def factor(largest):
        constant = f"{numbers(rng, -largest, largest):+}"
        variable = pick(rng, *traces, *"wdt")
        sgn = f"sgn({pick(rng, *'wdt')}{constant})"
        return pick(rng, variable, variable, f"({variable}{constant})", sgn, pick(rng, *spikes))

    def term():
        # In loihi1 a sum must fit 61 bits.
        count = pick(rng, 0, 1, 1, 2, 2, 3, 12 if lava else 4)
        largest = pick(rng, 100, 1 << 20) if lava or count <= 2 else 100
        items = [f"{numbers(rng, -7, 7):+}", f"2^{numbers(rng, -7, pick(rng, -3, 0, 8))}"]
        items += [pick(rng, *spikes, *spikes, clock), *(factor(largest) for _ in range(count))]
        return "*".join(items)

    for rule in rng.choice(["dw", "dw", "dd", "dt"], 3):
        learning[str(rule)] = "".join(term() for _ in range(pick(rng, 1, 2, 4)))
    return learning


def _network(rng, chip, inputs, groups, connections, **more):
    seed = pick(rng, 0, int(rng.integers(2**64, dtype=np.uint64)), 2**64 - 1)
    parts = {"inputs": inputs, "groups": groups, "connections": connections}
    return emu.load({"chip": chip, "seed": seed, **parts, **more})


MAKERS = [truenorth, loihi1, lava, danna2, risp, far_delays]
