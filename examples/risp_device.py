"""A RISP processor as a JSON Lines device, with nothing but the standard library.

emu conform --chip risp --device "cmd:python examples/risp_device.py"
"""

import json
import sys
from collections import defaultdict
from typing import Any

Json = dict[str, Any]


def field(part: Json, name: str, default: Any, index: int) -> Any:
    """A field holds one value for all, or one for each."""
    value = part.get(name, default)
    return value[index] if isinstance(value, list) else value


class Risp:
    def load(self, request: Json) -> Json:
        network = request["network"]
        self.params = network.get("params", {})
        if network["chip"] != "risp" or self.params.get("fire_like_ravens"):
            return {"unsupported": "only RISP, and without fire_like_ravens"}
        self.groups = {group["name"]: group for group in network["groups"]}
        self.synapses = defaultdict(list)
        for each in network.get("connections", []):
            least = int(each["source"] in self.groups)
            for n, (pre, post) in enumerate(zip(each["pre"], each["post"], strict=True)):
                weight, delay = field(each, "weight", 1, n), field(each, "delay", least, n)
                self.synapses[each["source"], pre].append(((each["target"], post), weight, delay))
        self.tick = 0
        return self.reset(request)

    def reset(self, request: Json) -> Json:
        self.potentials = {
            (name, n): 0 for name, g in self.groups.items() for n in range(g["size"])
        }
        self.arrivals = defaultdict(lambda: defaultdict(int))
        return {"ok": True}

    def send(self, source: tuple[str, int], value: int) -> None:
        for target, weight, delay in self.synapses[source]:
            self.arrivals[self.tick + delay][target] += weight * value

    def step(self, request: Json) -> Json:
        for name, index, value in request["inputs"]:
            self.send((name, index), value)
        charges, spikes = self.arrivals.pop(self.tick, {}), []
        for neuron, potential in self.potentials.items():
            group, index = self.groups[neuron[0]], neuron[1]
            level = potential + charges.get(neuron, 0)
            threshold = field(group, "threshold", None, index)
            inclusive = self.params.get("threshold_inclusive", True)
            tested = neuron in charges or self.params.get("check") == "every_tick"
            if tested and (level >= threshold if inclusive else level > threshold):
                spikes.append(neuron)
                self.send(neuron, 1)
                level = 0
            if field(group, "leak_all", False, index):
                level = 0
            self.potentials[neuron] = max(level, self.params.get("min_potential", 0))
        self.tick += 1
        return {"spikes": spikes}


if __name__ == "__main__":
    device = Risp()
    operations = {"load": device.load, "step": device.step, "reset": device.reset}
    for line in sys.stdin:
        request = json.loads(line)
        operation = operations.get(request["op"], lambda _: {"error": "unknown op"})
        print(json.dumps(operation(request)), flush=True)
