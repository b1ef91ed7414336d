"""Loihi networks and traces as NIR, read by the nir package and by ourselves."""

import numpy as np
import pytest

import emu
from emu.host.vectors import read_vector
from emu.port import from_nir, to_nir
from tests.support import TRACES, csv_rows, spike_rows

nir = pytest.importorskip("nir")

NAMES = "<script>", "a/b", ".", "50%2F", "=1+1 é", "metadata", "output"


def chain(names, **fields):
    ends = zip(("in/put", *names), names, strict=False)
    return emu.load(
        {
            "chip": "loihi",
            "inputs": [{"name": "in/put", "size": 2}],
            "groups": [{"name": n, "size": 2, "threshold_mantissa": 9} | fields for n in names],
            "connections": [
                {"source": a, "target": b, "pre": [0, 1], "post": [1, 0]}
                | {"weight": [10, 6], "delay": [0, 3]}
                for a, b in ends
            ],
        }
    )


@pytest.mark.parametrize("name", ["three_peers_agree", "weight_exponents"])
def test_a_vector_gives_its_oracles_spikes_after_a_round_trip(name, cli, tmp_path):
    folder, model = TRACES / "loihi" / name, tmp_path / "model.nir"
    assert cli("convert", folder / "network.json", "-o", model).status == 0
    assert cli("convert", model, "-o", tmp_path / "back.json").status == 0
    assert isinstance(nir.read(model), nir.NIRGraph)
    trace = emu.run(
        tmp_path / "back.json", read_vector(folder).stimulus.ticks, folder / "input.csv"
    )
    assert spike_rows(trace) == sorted(csv_rows(folder / "spikes.csv")) != []


def test_the_parameters_are_nirs():
    network = chain(["a"], current_decay=1024, voltage_decay=512, bias_mantissa=32)
    graph = to_nir(network, tick_seconds="2ms")
    node = graph.nodes["a"]
    fields = node.tau_syn, node.tau_mem, node.w_in, node.r, node.v_leak, node.v_threshold
    assert [each[0] for each in fields] == [0.008, 0.016, 4, 8, 4, 9]
    assert graph.nodes["in%2Fput_a"].weight.tolist() == [[0, 0], [10, 0]]
    assert graph.nodes["in%2Fput_a_3_delay"].delay.tolist() == [0.006, 0.006]


def test_odd_names_survive_in_a_graph_and_in_events(cli, tmp_path):
    network, inputs = chain(NAMES), {"in/put": np.ones((60, 2), np.bool_)}
    trace = emu.run(network, 60, inputs, output=tmp_path / "run.trace")
    to_nir(network, tmp_path / "model.nir")
    assert trace.counts(NAMES[-1]).all()
    assert emu.run(from_nir(tmp_path / "model.nir").network, 60, inputs).digest == trace.digest
    cli("export", tmp_path / "run.trace", "-o", tmp_path / "events.nir")
    cli("export", tmp_path / "run.trace", "-o", tmp_path / "input.nir", "--what", "input")
    assert cli("diff", tmp_path / "run.trace", tmp_path / "events.nir").status == 0
    assert emu.run(network, inputs=tmp_path / "input.nir").digest == trace.digest


@pytest.mark.parametrize(
    ("fields", "lack"),
    [({"refractory": [1, 2]}, "neuron 1: NIR has no refractory"), ({"noise": "current"}, "noise")],
)
def test_what_nir_lacks_is_refused_by_name(fields, lack, tmp_path):
    with pytest.raises(emu.NetworkError, match=f"group 'a', .*{lack}"):
        to_nir(chain(["a"], **fields), tmp_path / "model.nir")
    assert list(tmp_path.iterdir()) == []


def test_a_lost_voltage_limit_is_told():
    with pytest.warns(emu.EmuWarning, match="v_min_exponent is lost, first in group 'a'"):
        to_nir(chain(["a"], v_min_exponent=0))


@pytest.mark.parametrize("tick", [1e-3, 1e-4, 0.1, 1 / 60])
def test_nirs_own_gridding_moves_no_spike(tick, tmp_path):
    for ticks in (29, 43, 1001):
        trace = emu.run(chain(["a"]), ticks, np.ones((ticks, 2), np.bool_))
        trace.export(tmp_path / "events.nir", tick_seconds=tick)
        events = nir.read_data(tmp_path / "events.nir").nodes["a"].observables["spikes"]
        assert events.to_time_gridded(tick).data[0].tolist() == trace.raster("a").tolist()


def test_events_at_the_start_of_their_steps_are_read_in_place(cli, tmp_path):
    raster = np.random.default_rng(0).random((1, 500, 2)) < 0.5
    events = nir.TimeGriddedData(raster, 1e-4).to_event(1000)
    nir.write_data(tmp_path / "e.nir", nir.NIRGraphData({"a": nir.NIRNodeData({"spikes": events})}))
    arguments = "convert", tmp_path / "e.nir", "-o", tmp_path / "e.trace"
    assert "--tick-length" in cli(*arguments).err
    assert cli(*arguments, "--tick-length", "100us").status == 0
    assert emu.read_trace(tmp_path / "e.trace").raster().tolist() == raster[0].tolist()


def skipping():
    """The last layer fires only if the input and the first layer's spike meet in one step."""
    one, weight = np.ones(1), np.ones((1, 1))
    forgets = nir.LIF(tau=1e-3 * one, r=one, v_leak=0 * one, v_threshold=1.5 * one)
    nodes = {"in": nir.Input(np.array([1])), "a": nir.IF(r=one, v_threshold=one / 2), "b": forgets}
    nodes |= {name: nir.Linear(weight) for name in ("in_a", "in_b", "a_b")}
    edges = [
        ("in", "in_a"),
        ("in_a", "a"),
        ("in", "in_b"),
        ("in_b", "b"),
        ("a", "a_b"),
        ("a_b", "b"),
    ]
    return from_nir(nir.NIRGraph(nodes, edges, type_check=False), "1ms").network


def test_a_path_that_skips_a_layer_gains_no_delay():
    graph = to_nir(skipping())
    assert not any(isinstance(node, nir.Delay) for node in graph.nodes.values())
    again = from_nir(graph)
    assert {name: layer.lag for name, layer in again.layers.items()} == {"a": 1, "b": 2}
    assert spike_rows(emu.run(again.network, 4, [(0, "in", 0)])) == [(1, "a", 0), (2, "b", 0)]


def test_an_import_keeps_its_tick_length_and_waits_for_its_last_layer():
    network = skipping()
    assert emu.run(network, 1).header["tick_seconds"] == 1e-3
    events = {"x": [0], "y": [0], "t": [500], "p": [1]}
    stimulus = emu.port.camera_stimulus(network, events, sensor=(1, 1))
    assert emu.run(network, inputs=stimulus).counts("b").tolist() == [1]


def test_diff_takes_the_tick_length_of_other_writers_events(tmp_path):
    events = nir.EventData(np.array([[0]]), np.array([[0.0025]]), n_neurons=1, t_max=0.004)
    nir.write_data(tmp_path / "b.nir", nir.NIRGraphData({"b": nir.NIRNodeData({"spikes": events})}))
    trace = emu.run(skipping(), 4, [(0, "in", 0)])
    assert emu.diff(trace, tmp_path / "b.nir", groups="b", tick_seconds="1ms").equal


def delays_in_steps(graph):
    nodes = graph.nodes.items()
    return {n: round(each.delay[0] * 1000) for n, each in nodes if isinstance(each, nir.Delay)}


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_the_order_of_groups_changes_no_timing_and_a_loop_keeps_its_length(order):
    def network(*links):
        return emu.load(
            {
                "chip": "loihi",
                "inputs": [{"name": "i", "size": 1}],
                "groups": [{"name": n, "size": 1, "threshold_mantissa": 1} for n in order],
                "connections": [
                    {"name": a + b, "source": a, "target": b, "pre": [0], "post": [0], "weight": 2}
                    for a, b in links
                ],
            }
        )

    graph = to_nir(network("ia", "ab"), tick_seconds="1ms")
    assert {name: layer.lag for name, layer in from_nir(graph).layers.items()} == {"a": 1, "b": 2}
    assert delays_in_steps(graph) == {}
    # Two ticks round on Loihi; in NIR the closing edge takes one step of itself.
    loop = network("ia", "ab", "ba")
    graph = to_nir(loop, tick_seconds="1ms")
    assert delays_in_steps(graph) == {"ba_1_delay": 1}
    ours, again = (emu.run(each, 9, [(0, "i", 0)]) for each in (loop, from_nir(graph).network))
    assert sorted(spike_rows(again)) == sorted(spike_rows(ours))


def test_another_tick_length_than_the_imports_gets_a_warning(tmp_path):
    (path := tmp_path / "in.csv").write_text("time_ms,index\n1,0\n")
    with pytest.warns(emu.EmuWarning, match=r"ticks of 0\.0005 s, .* imported with 0\.001 s"):
        emu.run(skipping(), 5, path, tick_seconds="500us")
