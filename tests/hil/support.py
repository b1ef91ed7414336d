"""Ways to reach the tests' devices."""

import shlex
import sys
from functools import partial

from emu.cases.scope import Scope
from emu.hil.protocol.channels import Direct
from emu.hil.protocol.client import Client
from tests.support import ROOT, TRACES

FEATURES = {
    chip: Scope(chip=chip).suite.features for chip in ("truenorth", "loihi", "danna2", "risp")
}
EXAMPLE = ROOT / "examples" / "risp_device.py"
VECTOR = TRACES / "risp" / "integrate_and_fire"


def in_process(device):
    """A device that answers requests, with no process between."""
    return Client(partial(Direct, device.answer), type(device).__name__)


def command(*arguments):
    return "cmd:" + shlex.join([sys.executable, *map(str, arguments)])


def plain(chip, fault=None):
    """One of tests/hil/devices, as a program."""
    start = f"import sys; sys.path.insert(0, {str(ROOT)!r}); import tests.hil.devices.__main__"
    return command("-c", start, chip, *([fault] if fault else []))


def small_network(threshold=2):
    """Input 0 charges neuron 0, which charges neuron 1 a tick later."""
    return {
        "chip": "risp",
        "inputs": [{"name": "in", "size": 2}],
        "groups": [{"name": "n", "size": 2, "threshold": threshold}],
        "connections": [
            {"source": "in", "target": "n", "pre": [0], "post": [0]},
            {"source": "n", "target": "n", "pre": [0], "post": [1]},
        ],
    }
