"""An outside package brings a chip, with no change to ours."""

import json
import os
import subprocess
import sys

import pytest

from tests.hil.support import command
from tests.support import ROOT

CHIP = """
format = "emu-chip"
version = 1
name = "counter"

[synapses]
weight = [0, 3]

[models.neuron]
parameters.top = { range = [1, 7] }
state.count = { range = [0, 7] }
spike = [0, 1000]
tick = '''
spike = (count + input) // top
count = (count + input) % top
'''
"""
MODULE = """
from pathlib import Path
from emu.core.chip import Chip
COUNTER = Chip.from_file(Path(__file__).with_name("counter.toml"))
"""
# It shares no code with the emulator, and reports a neuron once for each time that it fires.
DEVICE = """
import json, sys
at = lambda value, n: value[n] if isinstance(value, list) else value
for line in sys.stdin:
    request, reply = json.loads(line), {"ok": True}
    if request["op"] == "load":
        network = request["network"]
    if request["op"] == "step":
        sent += [row[:2] for row in request["inputs"]]
        for each in network["connections"]:
            for n, (pre, post) in enumerate(zip(each["pre"], each["post"])):
                if [each["source"], pre] in sent:
                    times = sent.count([each["source"], pre])
                    counts[each["target"]][post] += times * at(each.get("weight", 1), n)
        sent = []
        for group in network["groups"]:
            own = counts[group["name"]]
            for n in range(group["size"]):
                times, own[n] = divmod(own[n], at(group["top"], n))
                sent += [[group["name"], n]] * min(times, int(sys.argv[1]))
        reply = {"spikes": sent}
    else:
        sent, counts = [], {}
        for group in network["groups"]:
            first = group.get("initial", {}).get("count", 0)
            counts[group["name"]] = [at(first, n) for n in range(group["size"])]
    print(json.dumps(reply), flush=True)
"""
NETWORK = {
    "chip": "counter",
    "inputs": [{"name": "in", "size": 1}],
    "groups": [{"name": "n", "size": 1, "top": 2}],
    "connections": [{"source": "in", "target": "n", "pre": [0], "post": [0], "weight": 3}],
}


@pytest.fixture
def emu(tmp_path):
    """The command, in a Python where the package is installed: its files and its metadata."""
    files = {
        "site/counter_chip/__init__.py": MODULE,
        "site/counter_chip/counter.toml": CHIP,
        "site/counter_chip-1.dist-info/METADATA": "Name: counter-chip\nVersion: 1\n",
        "site/counter_chip-1.dist-info/entry_points.txt": (
            "[neuroemu.chips]\ncounter = counter_chip:COUNTER\nbroken = absent:CHIP\n"
        ),
        "device.py": DEVICE,
        "network.json": json.dumps(NETWORK),
        "in.csv": "tick,index\n0,0\n1,0\n",
        "by_hand.csv": "tick,group,index,value\n0,n,0,1\n1,n,0,2\n",
        "wrong.csv": "tick,group,index\n0,n,0\n1,n,0\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, tmp_path / "site")))}

    def run(*words):
        line = [sys.executable, "-m", "emu", *map(str, words), "--json"]
        done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, check=False)
        assert done.returncode in (0, 1), done.stderr
        return json.loads(done.stdout)

    return run


def test_its_chip_runs_diffs_and_conforms(emu):
    emu("run", "network.json", "--ticks", 2, "--input", "in.csv", "-o", "run.trace")
    assert emu("diff", "run.trace", "by_hand.csv")["equal"]
    assert emu("diff", "run.trace", "wrong.csv")["first"]["tick"] == 1
    start = "conform", "--chip", "counter", "--cases", 20, "--timeout", 600, "--device"
    right = emu(*start, command("-S", "device.py", 1000))
    assert (right["passed"], right["coverage"]["lines"]["missing"]) == (True, [])
    wrong = emu(*start, command("-S", "device.py", 1), "--shrink-seconds", 600)
    assert (wrong["passed"], wrong["neurons"]) == (False, 1)
