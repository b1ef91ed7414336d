"""Why two runs differ. The numbers are checked against the vectors' oracles, or by hand."""

import json

import numpy as np
import pytest
from attrs import evolve

import emu
from emu.host.vectors import find_vectors, read_vector
from emu.verify.playback import given_script
from emu.verify.why import explanation
from emu.verify.why.account import account_of
from tests.support import TRACES, csv_rows
from tests.verify.made import PAIR_INPUT, PAIR_SPIKES, pair_network, place, write_csv


def noticed(*sides, **options):
    return emu.diff(*sides, **options).to_dict(why=False)["noticed"]


def why(*sides, **options):
    content = emu.diff(*sides, **options).to_dict()
    assert content["not_explained"] == []
    return content["why"]


def without(trace, spike, folder):
    return write_csv(folder / "board.csv", set(trace.spikes().tolist()) ^ {spike})


def arrivals(account):
    return [
        (each["tick"], each["charge"], each["source"], each["sent"])
        for step in account["steps"]
        for each in step["arrivals"]
    ]


@pytest.mark.parametrize("folder", find_vectors(TRACES), ids=lambda f: f"{f.parent.name}/{f.name}")
def test_an_account_adds_up_to_what_the_oracle_gave(folder):
    vector, spikes = read_vector(folder), csv_rows(folder / "spikes.csv")
    network, ticks, fired = vector.network, vector.expected.ticks, {row[:3] for row in spikes}
    has_state = (folder / "state.csv").exists()
    state = {row[:4]: row[4] for row in csv_rows(folder / "state.csv")} if has_state else {}
    script = given_script(network, vector.stimulus, ticks)
    params = getattr(network, "params", None)
    lag = int(bool(params and params.fire_like_ravens))
    inclusive = params.threshold_inclusive if params else network.chip == "truenorth"
    places = spikes[len(spikes) // 5 :: len(spikes) // 3 + 1] or [(9, network.groups[0].name, 0)]
    for last, name, index, *_ in places:
        group, account = network.part(name), account_of(script, name, index, None, last)
        assert account.lines or any(a.sent == last for a in account.steps[-1].arrivals)
        for line in (each for each in account.lines if each.rule == "tick"):
            assert " ".join(line.text.split()) in " ".join(network.design.file().text.split())
        for step in account.steps:
            tick, charges = step.tick, [each.charge for each in step.arrivals]
            assert step.fired == ((tick, name, index) in fired)
            for variable, value in step.state.items():
                assert state.get((tick, name, variable, index), value) == value
            # What follows is worked out for the first chips' neurons.
            is_other = getattr(group, "model", "lif") != "lif" or np.any(
                getattr(group, "reset_interval", 0)
            )
            if network.design.content or is_other:
                continue
            is_tested = not params or step.arrivals or params.check == "every_tick"
            if step.level is not None and is_tested and tick + lag < ticks:
                passes = step.level + inclusive > step.threshold
                assert passes == ((tick + lag, name, index) in fired)
                if network.chip != "risp" and not passes and step.level >= 0:
                    assert step.level == step.state.get("v", step.state.get("potential"))
                if network.chip == "risp" and not passes and not group.leak_all[index]:
                    assert max(step.level, params.min_potential) == step.state["potential"]
            before, after = (state.get((t, name, "u", index)) for t in (tick - 1, tick))
            if None not in (before, after):
                kept = int(before * (4096 - int(group.current_decay[index])) / 4096)
                assert (after - kept - sum(charges)) % (1 << 22) == 0


def test_tells_the_potential_the_threshold_and_the_spikes_that_arrived(tmp_path):
    trace = emu.run(pair_network(), 25, PAIR_INPUT)
    found = emu.diff(trace, without(trace, (10, "a", 0), tmp_path))
    told = str(found)[str(found).index("Why:") :]
    assert told[: told.index("with A.") + 7].splitlines() == [
        "Why: a[0], by replay of the network and stimulus of A",
        "  threshold 10",
        "",
        "  tick  input  reaches  threshold  potential at end  fires in",
        "     3               5         10                 5",
        "     4     +5       10         10                 0  replay A B",
        "     5               0         10                 0",
        "     6               0         10                 0",
        "     7               0         10                 0",
        "     8               0         10                 0",
        "     9     +5        5         10                 5",
        ">   10     +5       10         10                 0  replay A",
        "",
        "  tick  input  from   sent  through",
        "     4     +5  in[0]     4  synapse drive[0], weight 5, delay 0",
        "     9     +5  in[0]     9  synapse drive[0], weight 5, delay 0",
        ">   10     +5  in[0]    10  synapse drive[0], weight 5, delay 0",
        "",
        "  the rule in tick 10",
        "  if fire_like_ravens and pending:           # fire_like_ravens 0 -> false",
        "  potential += input                         # potential 5, input 5 -> 10",
        "  reached = potential >= threshold if threshold_inclusive else potential > threshold",
        " " * 45 + "# threshold_inclusive 1, potential 10, threshold 10 -> 1",
        "  if reached and (arrivals or check == 1):   # reached 1, arrivals 1 -> true",
        "      spike = 1",
        "      if fire_like_ravens:                   # fire_like_ravens 0 -> false",
        "      else:",
        "          potential = 0",
        "  if leak_all:                               # leak_all 0 -> false",
        "  potential = max(potential, min_potential)  # potential 0, min_potential 0 -> 0",
        "",
        "  Tick 10: it reaches exactly the threshold, 10, and fires.",
        "  The replay agrees with A.",
    ]
    assert "\n> a[0]  ....|.....A........|.....\n  b[0]  .......|.....|........|..\n" in str(found)


def recorded(*acts, network=None, ticks=25):
    """The pair's run, with the host's acts: (tick, method, arguments...)."""
    chip = emu.Emulator(network or pair_network(), record=True)
    for tick in range(ticks):
        for _, method, *arguments in (act for act in acts if act[0] == tick):
            getattr(chip, method)(*arguments)
        chip.step({"in": [0] * ((tick, "in", 0) in PAIR_INPUT)})
    return chip.trace()


def test_a_spike_keeps_the_weight_with_which_it_was_sent(tmp_path):
    trace = recorded((6, "write", "onward", "weight", 9), (11, "write", "onward", "weight", 1))
    (account,) = why(trace, without(trace, (13, "b", 0), tmp_path))
    assert arrivals(account) == [(7, 4, "a", 4), (13, 9, "a", 10)]


def test_a_reset_drops_what_is_in_flight_and_both_sides_are_shown():
    sides = recorded(), recorded((12, "reset"))
    a, b = why(*sides)
    assert (arrivals(a), arrivals(b)) == ([(7, 4, "a", 4), (13, 4, "a", 10)], [(7, 4, "a", 4)])
    assert (a["of"], b["of"]) == ("A", "B")
    assert "Tick 12: the host resets only in B." in str(emu.diff(*sides))


def test_a_written_potential_and_threshold_count(tmp_path):
    trace = recorded((9, "write", "a", "potential", 2), (9, "write", "a", "threshold", 6))
    (account,) = why(trace, without(trace, (9, "a", 0), tmp_path))
    assert account["outcome"] == "it reaches 7, 1 above the threshold of 6, and fires"
    assert account["parameters"] == {"threshold": 6}


def test_spikes_in_flight_in_a_snapshot_are_told(tmp_path):
    chip = emu.Emulator(pair_network())
    chip.run(6, PAIR_INPUT[:2])
    chip.restore(chip.snapshot())
    (account,) = why(chip.run(5), write_csv(tmp_path / "silent.csv", []))
    assert (arrivals(account), account["steps"][-1]["level"]) == ([(7, 4, None, None)], 4)


def test_danna2_worked_example(tmp_path):
    group = {"name": "a", "size": 1, "threshold": 10, "leak": 2, "refractory": 2}
    link = {"source": "in", "target": "a", "pre": [0], "post": [0]}
    network = {"chip": "danna2", "inputs": [{"name": "in", "size": 1}], "groups": [group]}
    inputs = [(tick, "in", 0, value) for tick, value in enumerate([10, 3, 20, 20])]
    trace = emu.run(network | {"connections": [link]}, 5, inputs)
    (account,) = why(trace, without(trace, (3, "a", 0), tmp_path))
    assert [step["level"] for step in account["steps"]] == [10, 11, None, None]
    assert [(each["text"], each["reads"], each["result"]) for each in account["lines"]] == [
        ("if refractory_left > 0:", {"refractory_left": 1}, True),
        ("    refractory_left -= 1", {"refractory_left": 1}, 0),
    ]


def test_a_learned_delay_and_weight_are_those_of_the_tick_of_sending(tmp_path):
    link = {"name": "c", "source": "in", "target": "n", "pre": [0], "post": [0], "weight": 10}
    network = {
        "chip": "loihi",
        "inputs": [{"name": "in", "size": 1}],
        "groups": [{"name": "n", "size": 1, "threshold_mantissa": 1000}],
        "connections": [link | {"learning": {"dw": "2*u0", "dd": "u0"}}],
    }
    trace = emu.run(network, 12, [(1, "in", 0), (3, "in", 0)], probes=["u", "w"])
    # The rules add 2 to w and 1 to d in each tick, before that tick's spikes leave.
    (account,) = why(trace, without(trace, (8, "n", 0), tmp_path))
    assert arrivals(account) == [(4, 64 * 14, "in", 1), (8, 64 * 18, "in", 3)]
    assert trace.state("n", "u")[[4, 8], 0].tolist() == [64 * 14, 64 * 18]
    head = ("tick", "group", "variable", "index", "value")
    (account,) = why(trace, write_csv(tmp_path / "w.csv", [(3, "c", "w", 0, 16)], head))
    assert [step["state"]["w"] for step in account["steps"]] == [12, 14, 16, 18]
    assert account["steps"][-1]["events"] == ["in[0] fires"]


@pytest.mark.parametrize(
    ("act", "told"),
    [
        ((2, "reset"), "in tick 2, before which the host resets only in B."),
        ((2, "write", "a", "potential", 3, 1), "host writes a.potential[1] = 3 only in B."),
    ],
)
def test_notices_the_first_differing_action(act, told):
    (sentence,) = noticed(recorded(), recorded(act, (8, "reset")))
    assert sentence.endswith(told)


@pytest.mark.parametrize(
    ("more", "told"),
    [
        ([(6, "in", 1)], ["tick 6, where the input in[1] has a spike only in B."]),
        ([(9, "in", 0)], ["tick 9, where the input in[0] has the value 1 in A and 2 in B."]),
        ([(9, "in", 0, 3), (9, "in", 0, -3)], []),
    ],
)
def test_notices_the_first_differing_input(more, told):
    sides = (emu.run(pair_network(), 25, rows) for rows in (PAIR_INPUT, PAIR_INPUT + more))
    assert noticed(*sides) == [f"The stimulus differs, first in {each}" for each in told]


def test_names_the_fields_that_differ_the_nearest_first():
    changed = pair_network(params={"check": "every_tick"}, seed=4)
    changed = changed.replace("a", threshold=[10, 11]).replace("onward", weight=2)
    sides = [emu.run(network, 25, PAIR_INPUT) for network in (pair_network(), changed)]
    assert noticed(*sides) == [
        "The seeds differ: 0 in A and 4 in B.",
        "The networks differ: connection 'onward': weight[0] is 4 in A and 2 in B.",
        "The networks differ: params: check is 'on_event' in A and 'every_tick' in B.",
        "The networks differ: group 'a': threshold[1] is 10 in A and 11 in B.",
    ]
    assert "Tick 7: a[0] brings +4 in A and +2 in B; potential ends at 0 in A and 2 in B." in str(
        emu.diff(*sides)
    )


def test_names_a_crossbar_bit():
    def run(crossbar):
        return emu.run({"chip": "truenorth", "groups": [{"name": "c", "size": 8} | crossbar]}, 1)

    assert noticed(run({}), run({"crossbar": ["00", "04"]})) == [
        "The networks differ: group 'c': crossbar bit (axon 1, neuron 5) is 0 in A and 1 in B."
    ]


def test_networks_known_only_by_their_digests(tmp_path):
    for name, network in (("seeded", pair_network(seed=3)), ("other", pair_network(second="c"))):
        emu.run(network, 5).save(tmp_path / name, network=False)
    own = emu.run(pair_network(), 5)
    assert noticed(own, tmp_path / "seeded") == ["The seeds differ: 0 in A and 3 in B."]
    assert "The networks differ by their digests" in noticed(own, tmp_path / "other")[0]


def test_a_given_network_and_input_explain_two_csv_files(tmp_path):
    a, b = (write_csv(tmp_path / f"{n}.csv", PAIR_SPIKES[:n]) for n in (3, 6))
    assert "With --network and --input, a replay tells why." in str(emu.diff(a, b))
    assert "With --input, a replay tells why." in str(emu.diff(a, b, network=pair_network()))
    found = emu.diff(a, b, network=pair_network(), inputs=PAIR_INPUT)
    assert "above the threshold of 3, and fires.\n  The replay agrees with B." in str(found)
    found = emu.diff(a, b, network=pair_network(), inputs=PAIR_INPUT[2:])
    assert "The replay leaves both sides in tick 7" in str(found)


def test_a_shifted_side_is_told_on_the_clock_of_a(tmp_path):
    late = write_csv(tmp_path / "late.csv", [(t + 2, g, i) for t, g, i in PAIR_SPIKES[:3]])
    (account,) = why(late, emu.run(pair_network(), 25, PAIR_INPUT), shift=2)
    assert arrivals(account) == [(9, 4, "a", 6), (15, 4, "a", 12)]


def test_a_failing_explanation_leaves_the_verdict(tmp_path, monkeypatch):
    trace = emu.run(pair_network(), 25, PAIR_INPUT)
    board = without(trace, (10, "a", 0), tmp_path)
    unknown = emu.Trace._of(
        evolve(trace._header, start_state="unknown"), list(trace._blocks()), trace._attachments
    )
    assert "in a state that it does not record" in str(emu.diff(unknown, board))
    for name in ("account_of", "find_offset", "excerpt"):
        monkeypatch.setattr(explanation, name, lambda *_, **__: 1 / 0)
    found = emu.diff(trace, board)
    assert place(found) == (10, "a", 0)
    assert str(found).startswith("Different: first at tick 10")
    assert str(found).count("ZeroDivisionError") == len(found.to_dict()["not_explained"]) == 3


def test_nothing_is_replayed_until_it_is_asked_for(tmp_path, monkeypatch):
    trace, asked = emu.run(pair_network(), 25, PAIR_INPUT), []
    monkeypatch.setattr(explanation, "account_of", lambda *given, **_: asked.append(given[1:]))
    found = emu.diff(trace, without(trace, (10, "a", 0), tmp_path))
    json.dumps([found.equal, repr(found), found.missing, found.to_dict(why=False)])
    assert asked == []
    str(found), str(found)
    assert asked == [("a", 0, None, 10)]


def test_a_float_network_gets_its_state_and_threshold():
    def run(threshold):
        group = {"name": "n", "size": 2, "current": 1.5, "threshold": [9, threshold]}
        return emu.run({"chip": "float", "groups": [group]}, 60)

    a, b = why(run(1.0), run(1.1))
    last = b["steps"][-1]
    # v = 1.5 (1 - exp(-t / 20 ms)) passes 1 in the 22nd ms.
    assert (last["tick"], last["threshold"], a["outcome"]) == (21, 1.1, "it fires")
    assert last["state"]["v"] == pytest.approx(1.5 * (1 - np.exp(-22 / 20)))


def test_a_float_neuron_gets_the_weights_that_reached_it():
    def run(weight):
        network = {
            "chip": "float",
            "inputs": [{"name": "in", "size": 2}],
            "groups": [{"name": "n", "size": 2, "model": "if"}],
            "connections": [
                {"name": "c", "source": "in", "target": "n", "weight": [[2, 0], [0, weight]]},
                {"source": "n", "target": "n", "pre": [0], "post": [1], "weight": 0.25},
            ],
        }
        return emu.run(network, 6, [(1, "in", 0), (3, "in", 1)], probes="c.weight[0]")

    a, b = why(run(0.5), run(1.0))
    assert arrivals(a) == [(1, 0.0, "in", 1), (2, 0.25, "n", 1), (3, 0.5, "in", 3)]
    assert [step["state"]["v"] for step in a["steps"]] == [0, 0, 0.25, 0.75]
    assert (arrivals(b)[-1], b["outcome"]) == ((3, 1.0, "in", 3), "it fires")
    assert emu.replay(run(0.5)).equal


def test_the_lines_show_what_a_child_compartment_and_noise_bring(tmp_path):
    def reads(index, **fields):
        group = {"name": "n", "size": 2, "threshold_mantissa": 9, "bias_mantissa": 1} | fields
        trace = emu.run({"chip": "loihi", "groups": [group]}, 3, probes="v")
        (account,) = why(trace, without(trace, (2, "n", index), tmp_path))
        merged = {name: value for line in account["lines"] for name, value in line["reads"].items()}
        return merged, trace.state("n", "v")[:, index]

    # The child has 1, 2 and 3, and its parent adds those to its own bias.
    names, _ = reads(1, parent=[1, -1])
    assert (names["child_sum"], names["v"]) == (3, 9)
    names, v = reads(0, noise="voltage", noise_exponent=7)
    assert names["noise_draw"] == v[2] - v[1] - 1


def test_any_chip_file_is_explained_by_its_own_lines(tmp_path):
    model = {"ports": ["up", "down"], "state": {"v": {"range": [-99, 99]}}, "spike": [0, 9]}
    model |= {"event": "v = clamp(v - weight if port else v + weight, -99, 99)"}
    model |= {"tick": "spike = clamp(v // 4, 0, 9)"}
    link = {"source": "in", "target": "n", "pre": [0], "post": [0]}
    network = {
        "chip": {"format": "emu-chip", "version": 1, "name": "own", "models": {"m": model}},
        "inputs": [{"name": "in", "size": 1}],
        "groups": [{"name": "n", "size": 1}],
        "connections": [
            link | {"name": "less", "weight": 2, "port": "down"},
            link | {"name": "more", "weight": 11},
        ],
    }
    (account,) = why(emu.run(network, 3, [(2, "in", 0)]), write_csv(tmp_path / "none.csv", []))
    lines = [(each["rule"], each["result"]) for each in account["lines"]]
    assert lines == [("event", 11), ("event", 9), ("tick", 2)]
    assert account["outcome"] == "it fires with the value 2"


def test_a_chip_runs_the_emulators_side_again(tmp_path):
    rule = "potential += input\nif potential > threshold:\n    spike = 1\n    potential = 0"
    chip = tmp_path / "strict.toml"
    chip.write_text(
        'format = "emu-chip"\nversion = 1\nname = "strict"\nbase = "risp"\n'
        f'models.neuron.tick = """{rule}"""'
    )
    trace = emu.run(pair_network(), 25, PAIR_INPUT)
    strict = [(9, "a", 0), (12, "b", 0), (19, "a", 0), (22, "b", 0)]
    board = write_csv(tmp_path / "board.csv", strict)
    for sides, letter in (((trace, board), "A"), ((board, trace), "B")):
        found = emu.diff(*sides, chip=chip)
        assert found.equal
        assert f"{letter} is the network and stimulus of in memory, run again" in str(found)
    assert place(emu.replay(trace, chip=chip)) == (4, "a", 0)
    other = write_csv(tmp_path / "other.csv", PAIR_SPIKES)
    found = emu.diff(other, board, network=pair_network(), inputs=PAIR_INPUT, chip=chip)
    assert "Only the explanation uses the chip strict." in found.to_dict()["noticed"][0]
    assert "The replay agrees with B." in str(found)
