"""The three tasks, as samples whose inputs are steps x features arrays in -1..1.

A question has one label. A generated sequence has one for each step, padded with -1; in the
Reber grammar that is a pair, the two symbols that may follow (or the only one, twice).
"""

from pathlib import Path

import numpy as np

from emu.core.columns import Array
from emu.core.errors import FileError
from emu.studies.data import Samples, read_glove
from emu.studies.data.text import NoVectorsError
from emu.studies.frame import share_correct

# The tasks of a user's own sequences, which are answered at the end or all along.
LAST_STEP, EVERY_STEP = "last-step", "every-step"
MOST_BITS = 20
MOST_SYMBOLS = 36
MOST_WORDS = 10
SYMBOLS = "BTPSXVE"
# GloVe's values are divided by this; the few that still pass 1, the highest rate, are held there.
GLOVE_RANGE = 2

# The thesis's sizes, and our seeds, which no option changes.
_SETS = {
    ("parity", "train"): (9000, 1),
    ("parity", "test"): (1000, 2),
    ("reber", "train"): (5000, 3),
    ("reber", "test"): (500, 4),
}
_REBER_GRAPH = (
    {"T": 1, "P": 2},
    {"S": 1, "X": 3},
    {"T": 2, "V": 4},
    {"X": 2, "S": 5},
    {"P": 3, "V": 5},
    {"E": None},
)


def generated(task: str, part: str, limit: int | None = None) -> Samples:
    count, seed = _SETS[task, part]
    make = parity if task == "parity" else reber
    return make(min(count, limit or count), np.random.default_rng(seed))


def parity(count: int, random: np.random.Generator) -> Samples:
    """Streams of 1..20 bits. The label of a bit is whether the ones so far are odd in number."""
    inputs, labels = [], np.full((count, MOST_BITS), -1)
    for row in labels:
        bits = random.integers(0, 2, random.integers(1, MOST_BITS + 1))
        inputs.append(bits[:, None].astype(np.float32))
        row[: bits.size] = np.cumsum(bits) % 2
    return Samples(inputs, labels, ("even", "odd"), kind="sequences")


def reber(count: int, random: np.random.Generator) -> Samples:
    """Strings of the embedded Reber grammar, each symbol but the last one-hot."""
    inputs: list[Array] = []
    labels = np.full((count, MOST_SYMBOLS - 1, 2), -1)
    while len(inputs) < count:
        text, choices = _embedded_string(random)
        if len(text) <= MOST_SYMBOLS:
            pairs = [[SYMBOLS.index(each[0]), SYMBOLS.index(each[-1])] for each in choices]
            labels[len(inputs), : len(pairs)] = pairs
            symbols = [SYMBOLS.index(symbol) for symbol in text[:-1]]
            inputs.append(np.eye(len(SYMBOLS), dtype=np.float32)[symbols])
    return Samples(inputs, labels, tuple(SYMBOLS), kind="sequences")


def _embedded_string(random: np.random.Generator) -> tuple[str, list[str]]:
    """A string, and for each symbol after the first, those that could have stood there."""
    branch = "TP"[random.integers(2)]
    text, choices = f"B{branch}B", ["TP", "B"]
    node: int | None = 0
    while node is not None:
        choices.append("".join(_REBER_GRAPH[node]))
        text += choices[-1][random.integers(len(choices[-1]))]
        node = _REBER_GRAPH[node][text[-1]]
    return f"{text}{branch}E", [*choices, branch, "E"]


def embedded(samples: Samples, data: Path, glove: str | None) -> Samples:
    """The first ten words of each question as GloVe vectors; an unknown word is all zeros."""
    cut = [question[:MOST_WORDS] for question in samples.inputs]
    vectors = _glove(data, glove, {word for question in cut for word in question})
    unknown = np.zeros_like(next(iter(vectors.values())))
    inputs = [
        (np.stack([vectors.get(word, unknown) for word in question]) / GLOVE_RANGE).clip(-1, 1)
        for question in cut
    ]
    return Samples(inputs, samples.labels, samples.classes, kind="sequences")


def _glove(data: Path, given: str | None, words: set[str]) -> dict[str, Array]:
    # Both the folder beside the name given and the one beside what a link points to.
    siblings = dict.fromkeys(each.parent / "glove" for each in (data.absolute(), data.resolve()))
    places = [Path(given)] if given else [data, *(each for each in siblings if each.exists())]
    problem = ""
    for place in places:
        try:
            vectors = read_glove(place, words=words)
        except NoVectorsError as error:
            if given:
                raise
            problem = problem or str(error)
            continue
        if not vectors:
            raise FileError(f"{place}: GloVe has none of the questions' words")
        return vectors
    raise FileError(f"{problem}\nthey may also be in a sibling folder glove, or at --glove PATH")


def score(predicted: Array, labels: Array) -> float:
    """The share of questions, bits or symbols that are right. Either possible symbol is."""
    if labels.ndim > predicted.ndim:
        labels = np.where(predicted == labels[..., 1], predicted, labels[..., 0])
    return share_correct(predicted, labels)


def long_range_score(predicted: Array, labels: Array) -> float:
    """For Reber strings, the share in which the second symbol is recalled as the last but one."""
    steps = np.arange(len(labels)), (labels[..., 0] >= 0).sum(axis=1) - 2
    return score(predicted[steps], labels[steps])


def answers(task: str, outputs: list[Array]) -> Array:
    """The strongest output, at a question's last word or at every step, in the labels' layout."""
    if task in ("trec", LAST_STEP):
        return np.array([each[-1].argmax() for each in outputs])
    padded = {"parity": MOST_BITS, "reber": MOST_SYMBOLS - 1}.get(task, 0)
    predicted = np.full((len(outputs), max(padded, *map(len, outputs))), -1)
    for row, each in zip(predicted, outputs, strict=True):
        row[: len(each)] = each.argmax(axis=1)
    return predicted
