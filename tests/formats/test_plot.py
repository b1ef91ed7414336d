from xml.etree import ElementTree

import numpy as np
import pytest

import emu
from emu.trace.header import Header
from tests.formats import samples

pytest.importorskip("matplotlib")


def panel(figure, title):
    (axes,) = (a for a in figure.axes if (a.get_title("left") or a.get_title()).startswith(title))
    return axes


@pytest.fixture
def trace():
    head = samples.header({"a": 4, "b": 2}, {"in": 3}, variables=("v",), probes=("v",))
    spikes = [(0, 0, 1), (2, 0, 1), (2, 0, 3), (2, 1, 0)]
    state = [(tick, 1, 1, 1, 10 * tick - 5) for tick in range(4)]
    return samples.trace(head, 4, spikes, [(1, 2, 2, 0, 1)], state, cuts=[2])


def test_each_panel_holds_the_traces_numbers(trace):
    figure = trace.plot(what=["input", "raster", "rates", "state", "cores"])
    assert panel(figure, "Spikes").lines[0].get_xydata().tolist() == [
        [0, 1],
        [2, 1],
        [2, 3],
        [2, 4],
    ]
    assert panel(figure, "Input").lines[0].get_xydata().tolist() == [[1, 2]]
    (rates,) = (axes for axes in figure.axes if axes.get_title("left") == "Mean rate")
    assert [p.get_data().values.tolist() for p in rates.patches] == [
        [0.25, 0, 0.5, 0],
        [0, 0, 0.5, 0],
    ]
    assert panel(figure, "v at").lines[0].get_ydata().tolist() == [-5, 5, 15, 25]
    assert [bar.get_width() for bar in panel(figure, "Mean rate of").patches] == [3 / 16, 1 / 8]


def test_options_narrow_the_raster(trace):
    axes = panel(trace.plot(groups="a", neurons=range(2, 9), ticks=slice(1, None)), "Spikes: 1")
    ((tick, row),) = axes.lines[0].get_xydata()
    labels = {
        spot: text.get_text()
        for spot, text in zip(axes.get_yticks(), axes.get_yticklabels(), strict=True)
    }
    assert (tick, labels[row], axes.get_xlim()) == (2, "3", (0.5, 3.5))


def test_a_crowded_raster_is_binned_evenly_and_keeps_a_lone_spike():
    ticks = 2501  # The last bin is short.
    spikes = [(tick, 0, index) for tick in range(ticks) for index in range(9)]
    trace = samples.trace(samples.header({"a": 1200}), ticks, [*spikes, (ticks - 1, 0, 1199)])
    image = panel(trace.plot(what="raster"), "Spikes").images[0].get_array()
    assert (image[:3] == 1).all()
    assert image[3:].compressed().tolist() == [1 / 6]


def test_cores_are_drawn_where_the_network_puts_them():
    cores = [{"name": f"c{n}", "size": 2, "position": [n // 3, n % 3]} for n in range(30)]
    network = emu.load({"chip": "truenorth", "groups": cores})
    trace = samples.trace(Header.of(network), 10, [(0, 7, 0)])
    trace._attachments["network"] = network.to_dict
    image = panel(trace.plot(what="cores"), "Mean rate of each core; busiest: c7").images[0]
    expected = np.zeros((3, 10))
    expected[1, 2] = 50  # One spike of two neurons in 10 ms.
    assert image.get_array().tolist() == expected.tolist()


def test_a_rate_is_over_the_observed_neurons():
    head = samples.header({"a": 100, "b": 1}, observed={"a": np.array([3, 4])})
    axes = panel(samples.trace(head, 1, [(0, 0, 3)]).plot(what="cores"), "Mean rate")
    assert [bar.get_width() for bar in axes.patches] == [0.5, 0]
    assert axes.texts[1].get_text() == "not observed"


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text(tmp_path):
    def texts():
        return {element.text for element in ElementTree.parse(tmp_path / "a.svg").iter()}

    samples.odd_trace().plot(tmp_path / "a.svg", what="cores")
    assert set(samples.ODD_NAMES) <= texts()
    samples.odd_trace().plot(tmp_path / "a.svg", what="rates", groups=["_x", "$x$"])
    assert {"_x", "$x$"} <= texts()


def test_the_command_writes_a_picture_or_says_why_not(trace, cli, tmp_path):
    trace.save(run := tmp_path / "run.trace")
    assert cli("plot", run, "-o", tmp_path / "a.png") == (0, "", "")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    for arguments, message in (
        (("--group", "c"), "there is no group 'c'"),
        (("--ticks", "4:"), "there is no tick to draw: it covers 0:4"),
        (("--ticks", "3:1"), "it must look like 3 or 10:20"),
        (("--neurons", "7"), "no neuron, input line or probe is among those chosen"),
        (("--what", "state", "--group", "a"), "nothing was probed in what is to be drawn"),
    ):
        result = cli("plot", run, "-o", tmp_path / "b.png", *arguments)
        assert (result.status, message in result.err) == (2, True)
    assert not (tmp_path / "b.png").exists()


def test_unobserved_neurons_are_hatched_and_rows_have_their_numbers():
    groups = [{"name": name, "size": 40, "threshold": 1} for name in "ab"]
    network, observed = emu.load({"chip": "risp", "groups": groups}), {"a": range(30)}
    axes = emu.Trace.from_spikes(network, [], 9, observed=observed).plot(what="raster").axes[0]
    (band,) = axes.patches
    assert (band.get_y(), band.get_height(), band.get_hatch()) == (29.5, 50, "///")
    labels = {text.get_text(): text.get_position()[1] for text in axes.get_yticklabels()}
    assert labels == {f"{g}[{i}]": 40 * (g == "b") + i for g in "ab" for i in range(0, 40, 10)}
