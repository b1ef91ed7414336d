"""The contract of chip files, as plainly as it can be written. Only the rules are the product's."""

from collections import Counter, defaultdict, deque

import numpy as np

import emu
from emu.rules import chipfile, draws
from emu.rules.interpreter import run_rule
from tests.support import state_rows


def each(value, size):
    return list(value) if isinstance(value, list) else [value] * size


class Plain:
    """Takes the content of a network in which nothing is left to a default."""

    def __init__(self, content):
        self.models = chipfile.from_content(content["chip"]).models
        self.groups = content["groups"]
        self.senders = [part["name"] for part in (*content.get("inputs", []), *self.groups)]
        self.synapses = [
            {**link, "pre": pre, "post": post, "weight": weight, "delay": delay, "place": place}
            for link in content.get("connections", [])
            for place, (pre, post, weight, delay) in enumerate(
                zip(*(link[key] for key in ("pre", "post", "weight", "delay")), strict=True)
            )
        ]
        self.neurons, self.time = {}, 0
        for group in self.groups:
            model = self.models[group["model"]]
            columns = {key: each(group[key], group["size"]) for key in model.parameters}
            for index in range(group["size"]):
                key = int(draws.keys(content.get("seed", 0), np.array([len(self.neurons)]))[0])
                values = {name: column[index] for name, column in columns.items()}
                self.neurons[group["name"], index] = values | {"index": index, "#key": key}
        self.reset()

    def reset(self):
        self.due = defaultdict(list)
        for group in self.groups:
            for name in self.models[group["model"]].state:
                for index, value in enumerate(each(group["initial"][name], group["size"])):
                    self.neurons[group["name"], index][name] = value

    def write(self, owner, variable, index, value):
        if variable != "weight":
            self.neurons[owner, index][variable] = value
        for synapse in self.synapses:
            if (synapse["name"], synapse["place"]) == (owner, index):
                synapse["weight"] = value

    def step(self, rows):
        """From rows of (input, index, value) to {(group, index): value}."""
        sums, fired = Counter(), {}
        for name, index, value in rows:
            sums[name, index] += value
        for (name, index), value in sums.items():
            self.send(name, index, value)
        for group in self.groups:
            for index, value in self.run_group(group).items():
                if value:
                    fired[group["name"], index] = value
                    self.send(group["name"], index, value)
        self.time += 1
        return fired

    def send(self, name, index, value):
        for number, synapse in enumerate(self.synapses):
            is_cascade = synapse["target"] == name and synapse["delay"] == 0
            if (synapse["source"], synapse["pre"]) == (name, index) and value and not is_cascade:
                spike = self.port(synapse), self.time, self.senders.index(name), index
                arrival = spike, synapse["post"], number, synapse["weight"], value
                self.due[self.time + synapse["delay"], synapse["target"]].append(arrival)

    def port(self, synapse):
        group = next(group for group in self.groups if group["name"] == synapse["target"])
        return self.models[group["model"]].ports.index(synapse["port"])

    def run_group(self, group):
        name, model, size = group["name"], self.models[group["model"]], group["size"]
        spikes, queue = Counter(), deque()
        sums = [dict.fromkeys((*model.ports, "arrivals"), 0) for _ in range(size)]

        def run(kind, index, more, arrival=0):
            if kind not in model.rules:
                return 0
            neuron = self.neurons[name, index]
            names = neuron | more | {"time": self.time}
            after = run_rule(model, kind, names, neuron["#key"], arrival).names
            neuron.update((key, after[key]) for key in model.state)
            spikes[index] += after["spike"]
            return after["spike"]

        def arrive(port, index, weight, value):
            own = {"port": port, "weight": weight, "value": value}
            if spike := run("event", index, own, sums[index]["arrivals"]):
                queue.append((index, spike))
            sums[index][model.ports[port]] += weight * value
            sums[index]["arrivals"] += 1

        for index in range(size):
            run("before", index, {})
        arrivals = sorted(self.due.pop((self.time, name), []))
        own = sorted(
            (self.port(synapse), synapse["post"], number)
            for number, synapse in enumerate(self.synapses)
            if synapse["source"] == synapse["target"] == name and synapse["delay"] == 0
        )
        for place, (spike, post, _, weight, value) in enumerate(arrivals):
            arrive(spike[0], post, weight, value)
            while queue and (place + 1 == len(arrivals) or arrivals[place + 1][0] != spike):
                source, carried = queue.popleft()
                for port, target, number in own:
                    if self.synapses[number]["pre"] == source:
                        arrive(port, target, self.synapses[number]["weight"], carried)
        for index in range(size):
            run("tick", index, sums[index])
        return spikes

    def state(self):
        """{(group, variable, index): value}"""
        return {
            (group["name"], name, index): self.neurons[group["name"], index][name]
            for group in self.groups
            for name in self.models[group["model"]].state
            for index in range(group["size"])
        }


def valued_spikes(trace):
    """{(tick, group, index): value}"""
    return {row[:3]: (*row, 1)[3] for row in trace.spikes().tolist()}


def assert_matches_interpreter(content, ticks, backend):
    plain, spikes, state = Plain(content), {}, {}
    for tick in range(ticks):
        spikes |= {(tick, *key): value for key, value in plain.step([]).items()}
        state |= {(tick, *key): value for key, value in plain.state().items()}
    trace = emu.run(content, ticks, probes=sorted({key[2] for key in state}), backend=backend)
    rules = [model.get("tick") for model in content["chip"]["models"].values()]
    is_same = state_rows(trace) == state and valued_spikes(trace) == spikes
    assert is_same, rules
