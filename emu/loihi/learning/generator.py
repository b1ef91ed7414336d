"""Learning rules for Loihi cases."""

from emu.cases.draft import Draft, clamp
from emu.cases.suite import RANDOMNESS, Part
from emu.loihi.learning.settings import MAX_EPOCH_TICKS, MAX_TRACE, REWARD_RANGE, TAG_RANGE
from emu.loihi.network import MANTISSA_RANGES

_TRACES = ("x1", "x2", "y1", "y2", "y3")


def add_learning(draft: Draft, connection: Part, profile: str, inputs: list[str]) -> None:
    lava, extras = profile == "lava", draft.has("learning_extras")
    random = lava or draft.has(RANDOMNESS)
    if lava or not extras:
        connection.pop("delay", None)
    if not random:
        if "sign_modes" not in draft.scope.features:
            return
        _hold_every_mantissa(draft, connection)
    learning: Part = {}
    traces = draft.random.sample(_TRACES, draft.between(1, 3))
    dependencies = ["x0", "y0", "x0", "y0", f"u{draft.pick(0, 0, 1, 2, draft.between(0, 9))}"]
    for trace in traces:
        learning[f"{trace}_impulse"] = draft.pick(draft.small(1, 30), draft.edge(0, MAX_TRACE))
    if extras and draft.chance(0.5):
        learning["reward"] = draft.pick(*inputs)
        learning["r1_impulse"] = draft.pick(draft.signed(20), draft.edge(*REWARD_RANGE))
        traces.append("r1")
        dependencies += ["r0", "r0"]
    for trace in traces:
        tau = draft.small(0, 40) if random and draft.chance(0.8) else draft.pick(0, 1, None, None)
        if tau is not None:
            learning[f"{trace}_tau"] = tau
    changed = ["w"]
    if lava or extras:
        changed += [name for name in "dt" if draft.chance(0.4)]
        learning["epoch"] = draft.pick(1, 2, 3, 4, draft.small(1, MAX_EPOCH_TICKS))
        learning["tag"] = draft.column(len(connection["pre"]), lambda: draft.edge(*TAG_RANGE))
    if not lava and draft.scope.max_delay is not None and "d" in changed:
        changed.remove("d")
    if draft.has(RANDOMNESS) and draft.chance(0.4):
        learning["rounding"] = "stochastic"
    for name in changed:
        terms = (_term(draft, dependencies, traces, changed) for _ in range(draft.small(1, 3)))
        learning[f"d{name}"] = " ".join(terms).removeprefix("+ ")
    connection["learning"] = learning


def _hold_every_mantissa(draft: Draft, connection: Part) -> None:
    """Only a format with a precision of 1 learns without drawing random numbers."""
    connection.pop("weight_bits", None)
    if connection.get("sign_mode", "mixed") != "mixed":
        return
    mode = connection["sign_mode"] = draft.pick("excitatory", "excitatory", "inhibitory")
    sign, given = -1 if mode == "inhibitory" else 1, connection["weight"]
    weights = given if isinstance(given, list) else [given] * len(connection["pre"])
    connection["weight"] = [clamp(sign * abs(w), *MANTISSA_RANGES["loihi1"][mode]) for w in weights]


def _term(draft: Draft, dependencies: list[str], traces: list[str], synaptic: list[str]) -> str:
    def factor() -> str:
        constant = f"{draft.pick('+', '-')} {draft.small(1, 100)}"
        return draft.pick(
            *traces,
            *traces,
            draft.pick(*synaptic),
            f"({draft.pick(*traces, *synaptic)} {constant})",
            f"sgn({draft.pick(*synaptic)} {constant})",
            draft.pick("x0", "y0"),
        )

    factors = [factor() for _ in range(draft.pick(0, 1, 1, 1, 2))]
    exponent = clamp(draft.between(-2, 2) - 3 * len(factors), -7, 8)
    exponent = draft.edge(-7, 8) if draft.chance(0.1) else exponent
    items = [str(draft.small(1, 7)), f"2^{exponent}", draft.pick(*dependencies), *factors]
    return f"{draft.pick('+', '+', '-')} {'*'.join(items)}"
