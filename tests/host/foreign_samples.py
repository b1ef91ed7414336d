"""Small files in IBM's and DANNA2's formats, built from their descriptions with none of our code.

The IBM model has the cores 5 and 9. A spike on axon 2 of core 5 fires its neuron 1, which reaches
axon 3 of core 9 two ticks later and fires neuron 0 there, the output pin 260.
"""

import json
import struct

RELAY = {
    "class": "NeuronGeneral",
    **{f"sigma{kind}": 1 for kind in range(4)},
    **{f"s{kind}": 1 for kind in range(4)},
    **{f"b{kind}": False for kind in range(4)},
    "sigma_lambda": -1,
    "lambda": 0,
    "c_lambda": False,
    "epsilon": False,
    "alpha": 1,
    "beta": 0,
    "TM": 0,
    "gamma": 0,
    "kappa": True,
    "sigma_VR": 1,
    "VR": 0,
    "V": 0,
}
# (srcTime, destCore, destAxon), and what the model then does.
INPUT = [(0, 5, 2), (3, 5, 2)]
SPIKES = [(1, "core0", 1), (3, "core1", 0), (4, "core0", 1), (6, "core1", 0)]

DANNA2_TEXT = """# MODEL DANNA2
Version: 0.1
w 2 h 1 l 0 s 0
N 0 0 10 2
N 7 3 5 0
\tS 0 0 6 1
I 0 0 0
O 0 7 3
"""


def rows(axon, first_byte):
    def synapses(row):
        return " ".join([first_byte if row == axon else "00", *["00"] * 31])

    return {"rows": [{"type": "S1", "synapses": synapses(row)} for row in range(256)]}


def ibm_model():
    """The content, with the cores in a list; `ibm_text` makes the file."""
    first = {
        "dendrites": ["0:255"],
        "types": [0, 31, "0x254"],
        "destCores": [-1, 9, "-1x254"],
        "destAxons": ["6:-3:3", "-1x254"],
        "destDelays": [1, 2, "1x254"],
    }
    second = [{"type": "relay", "dendrite": 0, "destCore": -33, "destAxon": 4, "delay": 1}]
    common = {"rngSeed": 7, "timeScaleExponent": 0, "metadata": {"note": '/* "core": */'}}
    return {
        "model": {"coreCount": 2, "crossbarSize": 256},
        "crossbarTypes": [{"name": "shared", "crossbar": rows(2, "C0")}],
        "neuronTypes": [RELAY | {"name": "N0000001F"}, RELAY | {"name": "relay"}],
        "cores": [
            common | {"id": 9, "neurons": second, "crossbar": rows(3, "80")},
            common | {"id": 5, "neurons": first, "crossbar": {"name": "shared"}},
        ],
    }


def ibm_text(model):
    pairs = [(key, value) for key, value in model.items() if key != "cores"]
    cores = model.get("cores")
    pairs += [("core", core) for core in (cores if isinstance(cores, list) else [cores])]
    members = (f'/* a "comment\n*/ "{key}": {json.dumps(value)}' for key, value in pairs)
    return "{\n" + ",\n".join(members) + "\n}"


def header(encoding, second=None):
    first = json.dumps({"class": "SpikeWriter", "encoding": encoding, "nscsVersion": "1.4.0"})
    return (first if second is None else f"{first}\n{json.dumps(second, indent=1)}").encode()


def text_spikes(records, keys=("srcTime", "destCore", "destAxon"), **second):
    lines = (
        json.dumps({"spike": dict(zip(keys, record, strict=True))}, separators=(",", ":"))
        for record in records
    )
    return header("TEXT", second) + "".join(f"\n{line}" for line in lines).encode()


def raw_spikes(encoding, records, second=None):
    numbers = [number for record in records for number in record]
    return header(encoding, second) + b"\xff" + struct.pack(f">{len(numbers)}i", *numbers)


def pin_spikes(frames, name, bits=8, delay=None, **second):
    """`frames` has the pins of each tick, on a connector of three."""
    connector = {"ID": 0, "name": name, "csize": 3, "bpp": bits, "delayMode": int(bool(delay))}
    data = header("CONNPIN", second | {"connectors": [connector]}) + b"\xff"
    for tick, pins in [*frames.items(), (-1, [])]:
        data += b"\xfe\xfc\xfe\xfc" + struct.pack(">i", tick) + bytes(8)
        if pins:
            data += struct.pack(f">HH{len(pins)}{'B' if bits == 8 else 'H'}", 0, len(pins), *pins)
            data += bytes([delay] * len(pins) if delay else [])
    return data


def pin_map(name, is_output, cores, members):
    head = struct.pack("<7i", 1, is_output, 3, 3, 1, 1, len(name))
    return head + name.encode("utf-16-le") + struct.pack("<3i3H", *cores, *members)


INPUT_MAP = pin_map("pixels", 0, [9, 5, 5], [0, 2, 0])
OUTPUT_MAP = pin_map("classes", 1, [9, 9, 9], [1, 2, 0])
OUTPUT_KEYS = ("srcTime", "srcCore", "srcNeuron", "destCore", "destAxon", "destDelay")
OUTPUT = [(1, 5, 1, 9, 3, 2), (3, 9, 0, -33, 4, 1), (4, 5, 1, 9, 3, 2), (6, 9, 0, -33, 4, 1)]
