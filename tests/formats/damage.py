"""Seeded damage to files of every kind that we parse, and what must survive it."""

import copy
import json
import random
import re
import warnings
from contextlib import suppress

import emu
from emu.core.io import documents
from emu.formats import csv_in
from emu.loihi.learning.rules import parse_rule
from emu.trace import framing
from tests.formats import samples
from tests.support import TRACES

PIECES = [
    *(bytes([byte]) for byte in b"\0\xff\x80\xe9\r\n\t ,;\"'#.-+e019[]{}()^*:\\"),
    *(b"nan", b"inf", b"1e999", b"1e-999", b"9" * 25, b"0x1f", b"\xff\xfe", b"\xff\xff\xff\x7f"),
    *(b"tick", b"time_s", b"value", b"null", b"sgn(", b"2^", b"x0", b"u1", "٣²".encode()),
]
VALUES = [
    *(None, True, -1, 0, 1, 3, 0.5, 2**31, 2**63, -(2**63), 10**400, 1e308, float("nan")),
    *("", "a", "\ud800", "x0*w", [], {}, [[]], [None], [1, "a"], [[1], [2]], [{}], {"name": []}),
]


def mangled(data, rng, *, same_length=False):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(len(data) or 1)
        piece = rng.choice([rng.choice(PIECES), rng.randbytes(1)])
        if same_length:
            data[at : at + len(piece)] = piece[: len(data) - at]
        else:
            data[at : at + rng.choice([0, 1, 1, 5])] = rng.choice([piece, piece, b""])
    return bytes(data)


def reshaped(content, rng):
    """With one value anywhere in it replaced or removed."""
    holder = content = copy.deepcopy(content)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.85):
            break
        holder = holder[key]
    if rng.random() < 0.1:
        del holder[key]
    else:
        holder[key] = rng.choice(VALUES)
    return content


def restamped(data):
    """A trace with its CRCs made right again, as another program's writer would have them."""
    blank = re.sub(rb"crc32#[0-9a-f]{8}", framing.BLANK_CRC, data)
    return framing.stamp(blank[: -len(framing.END_OF_STREAM)], 0)[0] + framing.END_OF_STREAM


def networks():
    """For each set of fields, the smallest vector's network that has it."""
    by_fields = {}
    for path in sorted(TRACES.rglob("network.json"), key=lambda p: (-p.stat().st_size, p)):
        if path.stat().st_size < 6000:
            text = path.read_text()
            if ".toml" not in text:  # A chip file's path has no meaning in another folder.
                by_fields[frozenset(re.findall(r'"(\w+)":', text))] = json.loads(text)
    return list(by_fields.values())


def json_trials(path, rng):
    contents = networks()
    while True:
        text = json.dumps(reshaped(rng.choice(contents), rng)).encode()
        path.write_bytes(mangled(text, rng) if rng.random() < 0.2 else text)
        yield lambda: emu.load(path).digest


def npz_trials(path, rng):
    contents = [emu.load(content).to_dict(arrays=True) for content in networks()]
    while True:
        in_bytes, content = rng.random() < 0.6, rng.choice(contents)
        documents.write_npz(path, content if in_bytes else reshaped(content, rng))
        if in_bytes:
            path.write_bytes(mangled(path.read_bytes(), rng, same_length=rng.random() < 0.8))
        yield lambda: emu.load(path).digest


def rule_trials(path, rng):
    rules = [b"2^-2*x1*y0 - 2^-2*x0*y1", b"u3*sgn(w-4)*(x1+7)*3*2^4 + r0*(-2)*t", b"x0*2^(-3)*d"]
    while True:
        yield lambda: parse_rule(mangled(rng.choice(rules), rng).decode(errors="replace"))


def csv_trials(path, rng):
    network, like = samples.network("a"), samples.header({"a": 9}, variables=("v",))
    texts = [
        'title\ntick,group,index,value\n0,a,3,1\n\n2,"a",0,-4\n# x\n2,a,1,1.0\n',
        "# time_ms;index\r\n0,5;3\r\n2,25;1\r\n",
        "tick group variable index value\n0 a v 1 7\n1 a v 1 -2.5\n",
    ]
    readers = [
        lambda: csv_in.read_input_csv(path, network, tick_seconds="250us"),
        lambda: csv_in.read_spikes_csv(path, rng.choice([like, None]), tick_seconds="1ms"),
        lambda: csv_in.read_state_csv(path, rng.choice([like, None])),
    ]
    while True:
        kind = rng.randrange(len(texts))
        path.write_bytes(mangled(texts[kind].encode(rng.choice(["utf-8"] * 9 + ["utf-16"])), rng))
        yield readers[kind] if rng.random() < 0.8 else rng.choice(readers)


def trace_trials(path, rng):
    network = samples.network("in")
    head = samples.header({"a": 3, "b": 2}, {"in": 2}, variables=("v",), probes=("v",))
    spikes, state = [(0, 0, 1), (0, 1, 1), (3, 0, 2)], [(n, 0, 0, 1, n) for n in range(4)]
    trace = samples.trace(head, 4, spikes, [(1, 2, 1, 0, 5)], state)
    trace._attachments["network"] = lambda: network.to_dict(arrays=True)
    trace.save(path)
    whole = path.read_bytes()

    def use():
        read = emu.read_trace(path, partial=rng.random() < 0.5)
        read.verify()
        for what in ("spikes", "input", "state"):
            read.to_arrow(what).validate(full=True)
        emu.load(read)

    while True:
        data = mangled(whole, rng, same_length=True)
        # Damage to a length leaves nothing that could be stamped.
        if rng.random() < 0.9 and is_framed(data):
            data = restamped(data)
        path.write_bytes(data)
        yield use


def is_framed(data):
    start, end = 0, len(data) - len(framing.END_OF_STREAM)
    with suppress(Exception):
        while start < end:
            body = start + 8 + max(framing._metadata_length(data[start : start + 8]), 0)
            length = framing._field(data[start + 8 : body], framing._BODY_LENGTH_FIELD, "<q")
            start = body + length if length >= 0 else len(data)
    return start == end


TRIALS = {
    "json": json_trials,
    "npz": npz_trials,
    "rule": rule_trials,
    "csv": csv_trials,
    "trace": trace_trials,
}


def outcomes(kind, path, seed):
    """For each trial, the message of its EmuError or None. Any other error gets out."""
    for trial in TRIALS[kind](path, random.Random(seed)):
        message = None
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", emu.EmuWarning)
            try:
                trial()
            except emu.EmuError as error:
                message = str(error)
        yield message
