"""RANC's rules as the manual states them, with every cycle visited and nothing skipped.

It shares no code with the kernel. Neurons have weight_0, a leak, a threshold and a reset to 0.
"""

from collections import defaultdict, deque

ARBITERS = {
    "E": ([(-1, 0, "E.on"), (0, 0, "toE")], ["E.on", "E.n", "E.s"]),
    "W": ([(1, 0, "W.on"), (0, 0, "toW")], ["W.on", "W.n", "W.s"]),
    "N": ([(0, -1, "N.on"), (0, 0, "E.n"), (0, 0, "W.n")], ["N.on", "N.here"]),
    "S": ([(0, 1, "S.on"), (0, 0, "E.s"), (0, 0, "W.s")], ["S.on", "S.here"]),
    "L": ([(0, 0, "N.here"), (0, 0, "S.here")], []),
}


class Core:
    def __init__(self, group):
        self.group, self.size = group, group.size if group else 0
        self.synapses = group.synapses if group else None
        self.potentials = [0] * self.size
        self.slots, self.pointer = [set() for _ in range(16)], 15
        self.start = self.begin = self.done = self.emits = None
        self.neuron = self.sum = 0


def simulate(
    network, ticks, host, *, grid, axons, neurons, fifo_depth, output_position, period, cycles
):
    """`host` has rows of (cycle, line). Returns the sorted events and the last potentials."""
    at = {group.position: group for group in network.groups}
    places = [(x, y) for x in range(grid[0]) for y in range(grid[1])]
    cores = {place: Core(at.get(place)) for place in places if place != output_position}
    fifos, moving, events = defaultdict(deque), {}, []

    def packet_of(group, j):
        if group.target_core[j] >= 0:
            target = network.groups[group.target_core[j]].position
            return (*target, group.target_axon[j], group.target_delay[j] - 1)
        return (*output_position, group.output_pin[j], 0) if group.output_pin[j] >= 0 else None

    def is_full(x, y, names):
        return any(len(fifos[x, y, name]) >= fifo_depth for name in names)

    for cycle in range(cycles):
        was_full = {place: is_full(*place, ("toE", "toW")) for place in cores}
        for (x, y), core in cores.items():
            group, j = core.group, core.neuron
            if core.emits:
                index, packet = core.emits
                fifos[x, y, "toW" if packet[0] < x else "toE"].append(packet)
                events.append((cycle, "emit", x, y, index, 0))
                core.emits = None
            if core.done == cycle:
                core.slots[core.pointer].clear()
                core.start = None
                events.append((cycle, "done", x, y, 0, 0))
            if core.start == cycle - 2:
                core.pointer = (core.pointer + 1) % 16
                core.begin, core.neuron, core.sum, j = cycle, 0, 0, 0
            if core.begin is not None and cycle >= core.begin + axons:
                potential, packet = 0, None
                if j < core.size:
                    potential = max(core.potentials[j] + core.sum + group.leak[j], 0)
                    if potential >= group.threshold[j]:
                        potential, packet = 0, packet_of(group, j)
                if not (packet and was_full[x, y]):
                    if j < core.size:
                        core.potentials[j] = potential
                    core.emits = packet and (j, packet)
                    core.begin, core.neuron, core.sum = cycle + 2, j + 1, 0
                    if core.neuron == neurons:
                        core.begin, core.done = None, cycle + 3
            elif core.begin is not None and j < core.size:
                axon = cycle - core.begin
                if axon in core.slots[core.pointer] and core.synapses[axon, j]:
                    core.sum += group.weight_0[j]
            if cycle % period == 0 and 1 <= cycle // period <= ticks:
                events.append((cycle, "start" if core.start is None else "overrun", x, y, 0, 0))
                core.start = cycle if core.start is None else core.start
        for (x, y, name), (chosen, fifo, packet) in list(moving.items()):
            if chosen == cycle - 1:
                moving[x, y, name] = chosen, fifo, fifo.popleft()
                continue
            del moving[x, y, name]
            if name in "EW":
                way = "on" if packet[0] != x else "s" if packet[1] < y else "n"
                fifos[x, y, f"{name}.{way}"].append(packet)
            elif name in "NS":
                fifos[x, y, f"{name}.{'on' if packet[1] != y else 'here'}"].append(packet)
            elif (x, y) == output_position:
                events.append((cycle, "output", *packet))
            elif (core := cores[x, y]).done == cycle:
                events.append((cycle, "drop", *packet))
            else:
                core.slots[(core.pointer + 1 + packet[3]) % 16].add(packet[2])
                events.append((cycle, "arrive", *packet))
        for line in (line for joins, line in host if joins == cycle):
            for wires in network.connections:
                for pre, post, delay in zip(wires.pre, wires.post, wires.delay, strict=True):
                    if pre == line:
                        fifos[-1, 0, "E.on"].append(
                            (*network.part(wires.target).position, post, delay)
                        )
        for x, y in places:
            for name, (inputs, outputs) in ARBITERS.items():
                ready = [f for dx, dy, each in inputs if (f := fifos[x + dx, y + dy, each])]
                if ready and (x, y, name) not in moving and not is_full(x, y, outputs):
                    moving[x, y, name] = cycle, ready[0], None
    potentials = [value for group in network.groups for value in cores[group.position].potentials]
    return sorted(events), potentials
