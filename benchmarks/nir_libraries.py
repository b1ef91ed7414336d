"""Fresh exports of five libraries, against those libraries' own outputs.

Run it where snntorch, spikingjelly, norse, sinabs and rockpool are installed, with any of their
names as arguments. It exits 1 if the float equations differ from a library, or if an import with
no library fails to name it.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

import emu

SAMPLES, STEPS, LINES, HIDDEN, CLASSES = 8, 30, 12, 10, 4
IMAGE = 2, 8, 8


class Export(NamedTuple):
    """`output` is the library's, as samples x steps x classes."""

    name: str
    graph: Any
    x: torch.Tensor
    output: torch.Tensor
    options: dict[str, Any]


def spikes(*shape: int) -> torch.Tensor:
    return (torch.rand(SAMPLES, STEPS, *shape) < 0.3).float()


def linear(inputs: int, outputs: int, gain: float = 2, bias: bool = True) -> nn.Linear:
    layer = nn.Linear(inputs, outputs, bias)
    layer.weight.data = gain * (layer.weight.data + 0.3 / inputs)
    return layer


def stepped(step: Callable[[torch.Tensor], torch.Tensor], x: torch.Tensor) -> torch.Tensor:
    return torch.stack([step(x[:, t]).detach().clone() for t in range(STEPS)], dim=1)


def snntorch() -> Iterator[Export]:
    import snntorch as snn
    from snntorch.export_nir import export_to_nir

    def cells(kind: str, *shape: int, beta: float = 0.9, **given: Any) -> nn.Module:
        given |= {"beta": torch.full(shape, beta), "threshold": torch.ones(shape)}
        given |= {"alpha": torch.full(shape, 0.6)} if "Synaptic" in kind else {}
        if kind.startswith("R"):
            given |= {"linear_features": shape[0]}
        return getattr(snn, kind)(init_hidden=True, **given)

    def exported(name: str, net: nn.Module, x: torch.Tensor, at: int = 0, **options: Any) -> Export:
        output = stepped(lambda now: net(now)[at], x)
        for layer in net.modules():
            if hasattr(layer, "reset_mem"):
                layer.reset_mem()
        return Export(name, export_to_nir(net, x[:1, 0], ignore_dims=[0]), x, output, options)

    for kind in ("Leaky", "Synaptic", "RLeaky", "RSynaptic"):
        for mechanism, delay in ((m, d) for m in ("subtract", "zero", "none") for d in (1, 0)):
            if kind == "RSynaptic" and not delay:
                continue  # The library itself fails.
            given = {"reset_mechanism": mechanism, "reset_delay": bool(delay)}
            first = linear(LINES, HIDDEN), cells(kind, HIDDEN, **given)
            last = linear(HIDDEN, CLASSES), cells(kind.lstrip("R"), CLASSES, output=True, **given)
            net, name = nn.Sequential(*first, *last), f"{kind} {mechanism}{' delayed' * delay}"
            yield exported(name, net, spikes(LINES), settings=given)
    for beta in (0.9, 1.0, 1.02):
        net = nn.Sequential(linear(LINES, CLASSES), cells("Leaky", CLASSES, beta=beta, output=True))
        x = torch.randn(SAMPLES, STEPS, LINES)
        yield exported(f"Leaky's v, beta {beta}", net, x, 1, readout="sum", readout_fires=True)
    net = nn.Sequential(
        *(nn.Conv2d(2, 3, 3, padding=1), nn.AvgPool2d(2), cells("Leaky", 3, 4, 4), nn.Flatten()),
        *(linear(48, CLASSES), cells("Leaky", CLASSES, output=True)),
    )
    yield exported("convolution", net, 3 * torch.rand(SAMPLES, STEPS, *IMAGE))

    class Module(nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.fc1, self.lif1 = linear(LINES, HIDDEN), cells("Leaky", HIDDEN)
            self.fc2, self.lif2 = linear(HIDDEN, CLASSES), cells("Leaky", CLASSES, output=True)

        def forward(self, x: torch.Tensor) -> Any:
            return self.lif2(self.fc2(self.lif1(self.fc1(x))))

    yield exported("a module of its own", Module(), spikes(LINES))


def spikingjelly() -> Iterator[Export]:
    from spikingjelly.activation_based import functional, layer, neuron
    from spikingjelly.activation_based.nir_exchange import export_to_nir

    def exported(name: str, net: nn.Module, x: torch.Tensor, dt: float = 1e-4) -> Export:
        output = stepped(net, x)
        functional.reset_net(net)
        return Export(name, export_to_nir(net, x[:1, 0], dt=dt), x, output, {"tick_seconds": dt})

    kinds = {
        "IFNode": neuron.IFNode,
        "IFNode, v_reset": lambda: neuron.IFNode(v_reset=-0.5),
        "LIFNode": lambda: neuron.LIFNode(tau=3.0),
        "LIFNode, v_reset": lambda: neuron.LIFNode(tau=3.0, v_reset=0.2),
        "LIFNode, whole input": lambda: neuron.LIFNode(tau=3.0, decay_input=False),
        "ParametricLIFNode": neuron.ParametricLIFNode,
        "CUBALIFNode": neuron.CUBALIFNode,
    }
    for (name, cells), dt in ((each, dt) for each in kinds.items() for dt in (1e-4, 1e-3)):
        net = nn.Sequential(linear(LINES, HIDDEN, 6), cells(), linear(HIDDEN, CLASSES, 6), cells())
        yield exported(f"{name}, dt {dt}", net, spikes(LINES), dt)
    net = nn.Sequential(
        *(layer.Conv2d(2, 3, 3, padding=1), neuron.IFNode(), layer.AvgPool2d(2)),
        *(layer.Conv2d(3, 4, 3, padding=1), neuron.IFNode(), layer.Flatten()),
        *(linear(64, CLASSES, 6), neuron.IFNode()),
    )
    yield exported("convolutions", net, 3 * torch.rand(SAMPLES, STEPS, *IMAGE))
    functional.reset_net(net)
    functional.set_step_mode(net, "m")
    x = 3 * torch.rand(STEPS, SAMPLES, *IMAGE)
    output = net(x).detach().transpose(0, 1)
    functional.reset_net(net)
    yield Export("many steps a call", export_to_nir(net, x), x.transpose(0, 1), output, {})

    class Module(nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.fc, self.lif = linear(LINES, CLASSES, 6), neuron.LIFNode()

        def forward(self, x: torch.Tensor) -> torch.Tensor:
            return self.lif(self.fc(x))

    yield exported("a module of its own", Module(), spikes(LINES))


def norse() -> Iterator[Export]:
    import norse.torch as nt
    from norse.torch.functional.reset import reset_subtract

    def each(size: int, **values: float) -> dict[str, torch.Tensor]:
        return {name: torch.full((size,), value) for name, value in values.items()}

    def box(size: int, dt: float = 1e-3, v_reset: float = 0.0, **given: Any) -> nn.Module:
        values = each(size, tau_mem_inv=200.0, v_leak=0.1, v_th=1.0, v_reset=v_reset)
        return nt.LIFBoxCell(nt.LIFBoxParameters(**values, **given), dt=dt)

    def cuba(size: int) -> nn.Module:
        values = each(size, tau_mem_inv=100.0, tau_syn_inv=200.0, v_leak=0.0, v_th=1.0, v_reset=0.0)
        return nt.LIFCell(nt.LIFParameters(**values))

    def leak(size: int) -> nn.Module:
        return nt.LIBoxCell(nt.LIBoxParameters(**each(size, tau_mem_inv=100.0, v_leak=0.2)))

    def plain(size: int) -> nn.Module:
        return nt.IAFCell(nt.IAFParameters(**each(size, v_th=1.0, v_reset=0.0)))

    def lowered(size: int) -> nn.Module:
        return box(size, v_reset=-0.3)

    def subtracting(size: int) -> nn.Module:
        return box(size, reset_method=reset_subtract)

    def finer(size: int) -> nn.Module:
        return box(size, dt=5e-4)

    for name, first, last, options in (
        ("LIFBoxCell", box, box, {}),
        ("LIFCell", cuba, cuba, {}),
        ("IAFCell", plain, plain, {}),
        ("LIBoxCell's v", cuba, leak, {"readout": "max"}),
        ("v_reset", lowered, lowered, {"settings": {"v_reset": -0.3}}),
        ("subtraction", subtracting, subtracting, {"settings": {"reset_method": "subtract"}}),
        ("the cells' own dt", finer, finer, {"settings": {"cell_dt": 5e-4}}),
    ):
        layers = (
            linear(LINES, HIDDEN, 12),
            first(HIDDEN),
            linear(HIDDEN, CLASSES, 12),
            last(CLASSES),
        )
        net, x, state, outputs = nt.SequentialState(*layers), spikes(LINES), None, []
        for step in range(STEPS):
            output, state = net(x[:, step], state)
            outputs.append(output.detach())
        yield Export(name, nt.to_nir(net, x[:1, 0]), x, torch.stack(outputs, dim=1), options)
    layers = nn.Conv2d(2, 3, 3), cuba(1), nn.Conv2d(3, CLASSES, 6), leak(1)
    net, x, state, outputs = nt.SequentialState(*layers), 3 * spikes(*IMAGE), None, []
    for step in range(STEPS):
        output, state = net(x[:, step], state)
        outputs.append(output.detach().flatten(1))
    graph = nt.to_nir(net, x[:, 0])
    yield Export("convolution", graph, x, torch.stack(outputs, dim=1), {"readout": "last"})


def sinabs() -> Iterator[Export]:
    import sinabs.activation as act
    import sinabs.layers as sl
    from sinabs import from_model, to_nir

    def cells(kind: str, size: int, **given: Any) -> nn.Module:
        given |= {} if kind == "IAF" else {"tau_mem": torch.full((size,), 5.0)}
        given |= {} if kind == "ExpLeak" else {"spike_threshold": torch.ones(size)}
        return getattr(sl, kind)(**given)

    for kind, last, given, settings in (
        *((kind, kind, {}, {}) for kind in ("IAF", "LIF")),
        *((kind, kind, {"tau_syn": 3.0}, {"tau_syn": 3}) for kind in ("IAF", "LIF")),
        ("IAF", "IAF", {"min_v_mem": -0.5}, {"min_v_mem": -0.5}),
        ("IAF", "IAF", {"spike_fn": act.SingleSpike}, {"spike_fn": "SingleSpike"}),
        ("IAF", "IAF", {"spike_fn": act.MaxSpike(2)}, {"spike_fn": 2}),
        ("IAF", "IAF", {"reset_fn": act.MembraneReset()}, {"reset_fn": "MembraneReset"}),
        ("LIF", "LIF", {"norm_input": False}, {"norm_input": False}),
        ("LIF", "ExpLeak", {}, {}),
        ("ExpLeak", "LIF", {"norm_input": True}, {"norm_input": True}),
        ("LIF", "ExpLeak", {"min_v_mem": -0.5}, {"min_v_mem": -0.5}),
    ):
        net = nn.Sequential(
            *(linear(LINES, HIDDEN, 9), cells(kind, HIDDEN, **given)),
            *(linear(HIDDEN, CLASSES, 9), cells(last, CLASSES, **given)),
        )
        output = net(x := spikes(LINES)).detach()
        options = {"settings": settings} | ({"readout": "last"} if last == "ExpLeak" else {})
        yield Export(f"{kind}, {last} {settings}", to_nir(net, x[:1, :1]), x, output, options)
    plain = nn.Sequential(
        *(nn.Conv2d(2, 3, 3, bias=False), nn.ReLU(), sl.SumPool2d(2), nn.Flatten()),
        *(linear(27, CLASSES, bias=False), nn.ReLU()),
    )
    net, x = from_model(plain, batch_size=SAMPLES).spiking_model, spikes(*IMAGE)
    output = net(x.flatten(0, 1)).detach().unflatten(0, (SAMPLES, STEPS))
    graph = to_nir(net, x[:, 0])
    yield Export("from_model", graph, x, output, {"settings": {"min_v_mem": -1}})


def rockpool() -> Iterator[Export]:
    from rockpool.nn.combinators import Sequential
    from rockpool.nn.modules import ExpSynTorch, LIFTorch, LinearTorch
    from rockpool.nn.modules.torch.lif_neuron_torch import LIFNeuronTorch
    from rockpool.nn.modules.torch.nir import to_nir

    def weights(inputs: int, outputs: int, gain: float) -> Any:
        weight, bias = linear(inputs, outputs, gain).weight.data.T, torch.rand(outputs) / 50
        return LinearTorch((inputs, outputs), weight=weight, bias=bias, has_bias=True)

    for first, last, given, settings in (
        (LIFTorch, LIFTorch, {}, {}),
        (LIFTorch, LIFTorch, {"dt": 0.01, "tau_mem": 0.05, "tau_syn": 0.02}, {}),
        (LIFTorch, LIFTorch, {"bias": 0.05}, {"bias": 0.05}),
        (LIFTorch, LIFTorch, {"max_spikes_per_dt": 1}, {"max_spikes_per_dt": 1}),
        (LIFNeuronTorch, LIFNeuronTorch, {}, {}),
        (LIFTorch, ExpSynTorch, {}, {}),
        (LIFTorch, ExpSynTorch, {"dt": 0.005}, {}),
        (ExpSynTorch, LIFNeuronTorch, {}, {}),
    ):
        net = Sequential(
            *(weights(LINES, HIDDEN, 1), first(HIDDEN, **given)),
            *(weights(HIDDEN, CLASSES, 1), last(CLASSES, **given)),
        )
        x = spikes(LINES)
        with torch.no_grad():
            output = net(x)[0].clone()
            graph = to_nir(net.reset_state(), x[0, :1])
        options = {"settings": settings} | ({"readout": "sum"} if last is ExpSynTorch else {})
        yield Export(f"{first.__name__}, {last.__name__} {given}", graph, x, output, options)


def check(library: str, export: Export) -> bool:
    series, data = export.output.numpy(), (export.x, np.zeros(SAMPLES, int))
    readouts = {"last": series[:, -1], "max": series.max(axis=1)}
    expected = readouts.get(export.options.get("readout", ""), series.sum(axis=1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            emu.port.from_nir(export.graph, "1ms", neuron="custom")
            said = [each.message for each in caught]
        except emu.NetworkError as error:
            said = [error]
        is_named = any(f"--library {library}" in str(each) for each in said)
        caught.clear()
        result = emu.evaluate(export.graph, data, library=library, **export.options)
        is_named &= not any("looks like" in str(each.message) for each in caught)
    size = np.abs(expected).sum()
    floats, chip = (
        np.abs(o - expected).sum() / size for o in (result.float_outputs, result.outputs)
    )
    is_right = floats < 1e-4 and is_named
    print(
        f"{'ok   ' if is_right else 'WRONG'} {library:12} floats {floats:7.2%}  "
        f"{result.network.design.name[-11:]:11} {chip:6.2%}  size {size:7.0f}  {export.name}"
        f"{'' if is_named else '  (not recognised)'}"
    )
    return bool(is_right)


def main() -> int:
    libraries = {each.__name__: each for each in (snntorch, spikingjelly, norse, sinabs, rockpool)}
    results = []
    for name in sys.argv[1:] or libraries:
        torch.manual_seed(0)
        results += [check(name, export) for export in libraries[name]()]
    print(f"{sum(results)} of {len(results)} exports are right")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
