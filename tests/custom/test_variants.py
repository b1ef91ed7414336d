"""Variants: each built-in chip's own file is that chip, and a change to it is obeyed."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emu
from emu.core import registry
from emu.custom.chip import from_text
from emu.hil.strategies import cases
from emu.host.vectors import find_vectors
from tests.gpu.agreement import assert_backends_agree, state_names
from tests.support import TRACES, assert_matches_vector, spike_rows, state_rows

CHIPS = ["truenorth", "loihi", "danna2", "risp"]
VECTORS = [each for name in ("truenorth", "loihi", "risp") for each in find_vectors(TRACES / name)]
HEAD = 'format = "emu-chip"\nversion = 1\nname = "mine"\nbase = "{}"\n'


def variant(base, rest):
    return from_text(HEAD.format(base) + rest)


def shown(name):
    return from_text(registry.find(name).file().text)


def risp(**group):
    link = {"name": "c", "source": "in", "target": "a", "pre": [0, 1], "post": [0, 0]}
    return {
        "chip": "risp",
        "inputs": [{"name": "in", "size": 2}],
        "groups": [{"name": "a", "size": 1, "threshold": 120} | group],
        "connections": [link | {"weight": [100, -100], "delay": 2}],
    }


EIGHT_BITS = """[models.neuron]
state.potential = { range = [-128, 127] }
tick = '''
potential = wrap(potential + input, 8)
if arrivals and potential >= threshold:
    spike = 1
    potential = 0
potential = max(potential, min_potential)
'''
"""


@pytest.mark.parametrize("folder", VECTORS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_chip_s_own_file_gives_its_vectors(folder):
    assert_matches_vector(folder, chip=shown(folder.parent.name))


@pytest.mark.parametrize("name", CHIPS)
@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_the_text_as_native_code_agrees_with_the_tuned_kernel(name, data):
    case = data.draw(cases(name, enable="all"))
    tuned, text = (
        emu.run(case.network, inputs=case.stimulus, probes=state_names(case.network), chip=chip)
        for chip in (None, shown(name))
    )
    assert (text.digest, state_rows(text)) == (tuned.digest, state_rows(tuned))


@pytest.mark.parametrize("name", CHIPS)
@settings(max_examples=settings().max_examples // 6)
@given(data=st.data())
def test_a_variant_s_back_ends_agree(name, data):
    case = data.draw(cases(name, enable="all"))
    assert_backends_agree(case.network.on(shown(name)), case.stimulus, seed=1)


@pytest.mark.parametrize(
    "name", ["truenorth/full_cores_recurrent", "loihi/learning_traces_no_noise", "risp/leak_all"]
)
def test_an_edit_to_the_printed_file_changes_the_run(name, tmp_path, cli):
    text = cli("chip", "show", name.split("/")[0]).out
    digests = []
    for edited in (text, text.replace("spike = 1", "spike = time % 2")):
        (tmp_path / "chip.toml").write_text(edited)
        digests.append(
            cli("run", TRACES / name, "--chip", tmp_path / "chip.toml").out.splitlines()[2]
        )
    assert cli("run", TRACES / name).out.splitlines()[2] == digests[0] != digests[1]


def test_a_variant_s_ranges_and_rule_hold(tmp_path):
    rows, chip = [(0, "in", 0), (1, "in", 0)], variant("risp", EIGHT_BITS)
    assert spike_rows(emu.run(risp(), 5, rows)) == [(3, "a", 0)]
    assert spike_rows(emu.run(risp(), 5, rows, chip=chip, output=tmp_path / "run.trace")) == []
    assert emu.load(tmp_path / "run.trace").design.name == "mine"
    assert emu.replay(tmp_path / "run.trace").equal
    with pytest.raises(emu.StimulusError, match=r"must be in -128\.\.127, not 128"):
        emu.Emulator(emu.load(risp(), chip=chip)).write("a", "potential", 128)


@pytest.mark.parametrize(
    ("content", "rest", "message"),
    [
        (risp(leak_all=True), EIGHT_BITS, "leak_all must keep its default on the chip mine, whose"),
        (risp() | {"params": {"check": "every_tick"}}, EIGHT_BITS, "check must keep its default"),
        (risp(), "[synapses]\nweight = [-99, 100]", r"weight\[1\] must be in -99..100 on the chip"),
        (risp(), "[synapses]\ninput_delay = [0, 1]", r"delay\[0\] must be in 0..1 on the chip"),
        (risp(), "[synapses]\ndelay = [0, 1]", r"synapses.delay must lie within \[1, 1048576\]"),
        (risp(), "[models.neuron]\nparameters.threshold.range = [0, 7]", r"threshold\[0\] must be"),
        (risp(), "[models.neuron]\nstate.u = { range = [0, 7] }", "unknown key 'u'"),
        (
            risp() | {"chip": "danna2"},
            "",
            "mine is a variant of risp, but the network is for danna2",
        ),
    ],
)
def test_what_a_variant_refuses(content, rest, message):
    with pytest.raises(emu.NetworkError, match=message):
        emu.load(content, chip=variant("risp", rest))


def test_a_parameter_that_the_rule_does_not_read_cannot_be_written():
    chip = variant("truenorth", "[models.neuron]\ntick = 'spike = input >= threshold'")
    loaded = emu.Emulator({"chip": chip.content, "groups": [{"name": "a", "size": 1}]})
    with pytest.raises(emu.StimulusError, match=r"must be in 0\.\.0, not 1"):
        loaded.write("a", "leak", 1)


def test_a_rule_for_each_arrival_sees_their_order_also_after_a_restore():
    rules = """[models.neuron]
event = 'potential = clamp(potential + weight * value, 0, 110)'
tick = 'spike = potential < threshold and arrivals == 2 and potential == 10'
"""
    chip = emu.Emulator(emu.load(risp(), chip=variant("risp", rules)))
    chip.step({"in": {0: 2, 1: 1}})
    again = emu.Emulator(chip.network)
    again.restore(chip.snapshot())
    assert spike_rows(again.run(3)) == [(2, "a", 0)]
    core = {"name": "a", "size": 1, "crossbar": ["8", "8"], "axon_type": [0, 1]}
    made = {
        "chip": variant("truenorth", rules).content,
        "inputs": [{"name": "in", "size": 1}],
        "groups": [core | {"weight_0": 200, "weight_1": -100, "threshold": 120}],
        "connections": [{"source": "in", "target": "a", "pre": [0, 0], "post": [1, 0]}],
    }
    assert spike_rows(emu.run(made, 3, [(1, "in", 0)])) == [(1, "a", 0)]


def test_input_values_are_held_to_what_the_rule_can_take():
    chip = variant("risp", "[models.neuron]\ntick = 'spike = input << 45 >= threshold'")
    assert spike_rows(emu.run(risp(), 3, [(0, "in", 0, 1024)], chip=chip)) == [(2, "a", 0)]
    with pytest.raises(emu.StimulusError, match=r"must be in -1024\.\.1024, not 1025"):
        emu.run(risp(), 3, [(0, "in", 0, 1025)], chip=chip)


def test_a_run_on_a_variant_is_counted_on_that_variant_alone():
    plain = emu.load(risp())
    network = plain.on(variant("risp", EIGHT_BITS))
    trace = emu.run(network, 5, [(0, "in", 0)])
    assert emu.check(network, trace).counts["input_spikes"] == 1
    with pytest.raises(emu.TraceError, match="another network"):
        emu.check(plain, trace)
