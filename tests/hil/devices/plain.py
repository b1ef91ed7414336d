"""What the plain devices share."""

from types import SimpleNamespace


def elements(part, size, defaults):
    """One object for each neuron or synapse of a part, with these fields."""
    columns = {name: part.get(name, default) for name, default in defaults.items()}
    return [
        SimpleNamespace(**{k: v[n] if isinstance(v, list) else v for k, v in columns.items()})
        for n in range(size)
    ]


def wrap(value, bits):
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def sign(value):
    return (value > 0) - (value < 0)


class Plain:
    FAULTS = ()
    STATE = ()

    def __init__(self, fault=None, can=()):
        assert fault is None or fault in self.FAULTS
        self.fault, self.can = fault, list(can)

    def answer(self, request):
        if request["op"] == "load":
            self.tick, self.neurons = 0, {}
            if why := self.load(request["network"]):
                return {"unsupported": why}
            self.reset(first=True)
            return {"ok": True, "can": self.can}
        if request["op"] == "step":
            reply = {"spikes": [list(neuron) for neuron in self.step(request["inputs"])]}
            self.tick += 1
            if "state" in self.can:
                reply["state"] = [
                    [group, variable, index, getattr(neuron, variable)]
                    for (group, index), neuron in self.neurons.items()
                    for variable in self.STATE
                ]
            return reply
        if request["op"] == "write":
            for group, variable, index, value in request["state"]:
                setattr(self.neurons[group, index], variable, value)
        else:
            self.reset(first=False)
        return {"ok": True}
