"""Generated rules and chip files, from a seed."""

from random import Random

from emu.rules import chipfile
from emu.rules.proof import prove
from emu.rules.syntax import RuleError

SIGNS = ["+", "-", "*", "&", "|", "^"]
TESTS = ["<", "<=", ">", ">=", "==", "!="]
WIDTHS = [1, 2, 7, 8, 15, 16, 17, 24, 31, 32, 33, 48, 62, 63]
REGISTERS = ["wrap", "wrap_unsigned", "saturate"]


def content(models, **more):
    return {"format": "emu-chip", "version": 1, "name": "made", "models": models, **more}


def edge(dice, low, high):
    power = dice.choice([-1, 1]) * (1 << dice.choice(WIDTHS) - 1) + dice.randint(-1, 1)
    choices = [low, high, low + 1, high - 1, power, dice.randint(-3, 3), dice.randint(low, high)]
    return min(max(dice.choice(choices), low), high)


def some_range(dice):
    high = min((1 << dice.choice(WIDTHS)) - dice.choice([1, 1, 0]), (1 << 63) - 1)
    return [dice.choice([0, -high, -high - 1]), high]


def expression(dice, names, depth):
    def part():
        return expression(dice, names, depth - 1)

    def within(low, high):
        return dice.choice([str(edge(dice, low, high)), f"clamp({part()}, {low}, {high})"])

    if depth <= 0 or dice.random() < 0.1:
        return dice.choice(names) if dice.random() < 0.8 else f"({edge(dice, -(1 << 40), 1 << 40)})"
    most = dice.choice(WIDTHS)
    return dice.choice(
        [
            lambda: f"({part()} {dice.choice(SIGNS)} {part()})",
            lambda: f"({part()} {dice.choice(SIGNS)} {part()})",
            lambda: f"({part()} {dice.choice(['//', '%'])} {within(1, (1 << most) - 1)})",
            lambda: f"({part()} {dice.choice(['<<', '>>', '>>'])} {within(0, most - 1)})",
            lambda: f"({part()} {dice.choice(TESTS)} {part()})",
            lambda: f"({part()} {dice.choice(TESTS)} {part()} {dice.choice(TESTS)} {part()})",
            lambda: f"({part()} {dice.choice(['and', 'or'])} {part()})",
            lambda: f"({dice.choice(['-', '~', 'not ', '+'])}{part()})",
            lambda: f"({part()} if {part()} else {part()})",
            lambda: f"{dice.choice(REGISTERS)}({part()}, {within(1, most)})",
            lambda: f"shift_toward_zero({part()}, {within(0, most - 1)})",
            lambda: f"{dice.choice(['min', 'max', 'clamp'])}({part()}, {part()}, {part()})",
            lambda: f"{dice.choice(['abs', 'sign'])}({part()})",
            lambda: f"pick({within(0, 2)}, {part()}, {part()}, {part()})",
            lambda: f"random({within(1, (1 << most) - 1)})",
        ]
    )()


def assignment(dice, names, name, low, high):
    """Held to its range, so that no run ends early."""
    return f"{name} = clamp({expression(dice, names, 3)}, {low}, {high})"


def block(dice, names, targets, indent=""):
    lines = []
    for _ in range(dice.randint(1, 2)):
        if len(indent) < 8 and dice.random() < 0.35:
            for word in ["if", *["elif"] * dice.randint(0, 1), *["else"] * dice.randint(0, 1)]:
                test = "" if word == "else" else " " + expression(dice, names, 2)
                lines += [f"{indent}{word}{test}:", block(dice, names, targets, indent + "    ")]
        elif dice.random() < 0.3:
            local = f"t{len(names)}"
            lines.append(f"{indent}{local} = {expression(dice, names, 2)}")
            names = [*names, local]
        else:
            name, ends = dice.choice(list(targets.items()))
            lines.append(indent + assignment(dice, names, name, *ends))
    return "\n".join(lines)


def arithmetic_model(seed):
    """A model that uses every operator, at ranges on both sides of each lane's width."""
    dice = Random(seed)
    while True:
        parameters = {f"p{n}": some_range(dice) for n in range(3)}
        state = {f"s{n}": some_range(dice) for n in range(3)}
        spike = dice.choice([[0, 1], [-5, 300], [-(1 << 40), 1 << 40]])
        names, targets = [*parameters, *state, "time", "index"], state | {"spike": spike}
        lines = [assignment(dice, names, name, *ends) for name, ends in targets.items()]
        model = {
            "parameters": {name: {"range": ends} for name, ends in parameters.items()},
            "state": {name: {"range": ends} for name, ends in state.items()},
            "spike": spike,
            "tick": "\n".join([*lines, block(dice, names, targets)]),
        }
        try:
            prove(chipfile.from_content(content({"m": model})).models["m"], {})
        except RuleError:
            continue
        return model


def group_at_edges(seed, name, model, size):
    """Some fields are one value for all, which the fast back end compiles in."""
    dice = Random(seed)

    def column(entry):
        low, high = entry["range"]
        if dice.random() < 0.3:
            low, high = sorted(edge(dice, low, high) for _ in range(2))
        values = [edge(dice, low, high) for _ in range(size)]
        return values[0] if dice.random() < 0.2 else values

    initial = {key: column(entry) for key, entry in model["state"].items()}
    parameters = {key: column(entry) for key, entry in model["parameters"].items()}
    return {"name": name, "size": size, "model": name, "initial": initial, **parameters}
