"""Limits from flags and from the device: cases stay inside them, and reach their ends."""

import json
from collections import defaultdict
from itertools import islice

import pytest

import emu
from emu.cases.scope import Scope
from emu.hil import UnsupportedError, conform
from emu.hil.conformance.plan import generated, shipped_vectors
from emu.hil.protocol.server import Emulated
from emu.host.vectors import read_vector
from tests.hil.devices import Risp
from tests.hil.support import EXAMPLE, command, in_process
from tests.support import TRACES, spike_rows

RANGES = {"weight": [-8, 7], "threshold": [1, 15], "delay": [1, 20], "input_value": [-3, 100]}
LIMITS = {
    "sizes": {"neurons": 8, "groups": 1, "inputs": 4, "fan_in": 3, "fan_out": 5},
    "ranges": RANGES,
    "lacks": ["fire_like_ravens", "repeated_synapses"],
}


def listed(part, name, default, size):
    value = part.get(name, default)
    return value if isinstance(value, list) else [value] * size


class Narrow(Risp):
    """It checks its limits by itself, and notes the values that it gets."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.seen, self.requests = defaultdict(set), []

    def answer(self, request):
        self.requests.append(request["op"])
        if request["op"] == "limits":
            return {"limits": LIMITS}
        if request["op"] == "step":
            sums = defaultdict(int)
            for name, index, value in request["inputs"]:
                sums[name, index] += value
            self.seen["input_value"] |= {*sums.values(), *(row[2] for row in request["inputs"])}
        if request["op"] == "load":
            refusal = self.refusal(request["network"])
            return (refusal or super().answer(request)) | {"can": ["limits"]}
        return super().answer(request)

    def refusal(self, network):
        group, found = network["groups"][0], defaultdict(list)
        found["threshold"] = listed(group, "threshold", None, 1)
        for each in network["connections"]:
            size = len(each["pre"])
            found["weight"] += listed(each, "weight", 1, size)
            found["delay"] += listed(each, "delay", 1, size) * (each["source"] == group["name"])
            found["pre"] += [(each["source"], pre) for pre in each["pre"]]
            found["post"] += each["post"]
        pairs = list(zip(found["pre"], found["post"], strict=True))
        sizes = {
            "neurons": group["size"],
            "groups": len(network["groups"]),
            "inputs": sum(each["size"] for each in network["inputs"]),
            "fan_in": max(map(found["post"].count, found["post"]), default=0),
            "fan_out": max(map(found["pre"].count, found["pre"]), default=0),
        }
        if (
            any(sizes[name] > most for name, most in LIMITS["sizes"].items())
            or any(not low <= v <= high for n, (low, high) in RANGES.items() for v in found[n])
            or len(set(pairs)) < len(pairs)
            or network["params"].get("fire_like_ravens")
        ):
            return {"unsupported": "beyond the limits"}
        for name in RANGES:
            self.seen[name] |= set(found[name])
        for name, size in sizes.items():
            self.seen[name].add(size)
        return None


def test_a_device_that_states_its_limits_gets_all_their_ends_and_nothing_beyond():
    device = Narrow()
    report = conform(in_process(device), "risp", cases=100)
    assert (report.passed, report.unsupported, device.requests[:2]) == (True, 0, ["load", "limits"])
    assert {name: [min(device.seen[name]), max(device.seen[name])] for name in RANGES} == RANGES
    assert {name: max(device.seen[name]) for name in LIMITS["sizes"]} == LIMITS["sizes"]
    assert "limits       neurons 8, groups 1, inputs 4, fan_in 3" in str(report)
    assert list(report.to_dict()["vectors"].values()).count("passed") >= 10


def test_a_counterexample_stays_within_the_limits():
    device = Narrow("delay_one_late")
    report = conform(in_process(device), "risp", shrink_seconds=600)
    assert (report.passed, device.refusal(report.case.network.to_dict())) == (False, None)


def test_a_device_that_offers_no_limits_is_not_asked():
    class Old(Risp):
        def answer(self, request):
            assert request["op"] in ("load", "step", "reset")
            return super().answer(request)

    assert conform(in_process(Old()), "risp", cases=3).passed


class Stating(Emulated):
    def __init__(self, limits):
        super().__init__()
        self.limits = limits

    def load(self, network):
        if network.group_layout.total > 2:
            raise UnsupportedError("two neurons")
        super().load(network)


def test_a_python_device_states_its_limits_in_an_attribute():
    with pytest.warns(emu.EmuWarning, match="unknown size 'neuron'; did you mean 'neurons'"):
        report = conform(Stating({"sizes": {"neurons": 2, "neuron": 1}}), "risp", cases=10)
    assert (report.passed, report.unsupported) == (True, 0)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ([], "limits must be an object, not []"),
        ({"sizes": {"neurons": 0}}, "neurons must be in 1.."),
        ({"ranges": {"weight": [7, -8]}}, "the range of 'weight' must be [low, high], not [7, -8]"),
        ({"ranges": {"threshold": [10, 20]}}, "its threshold is in 10..20, and so never in 1..9"),
    ],
)
def test_bad_limits_are_the_devices_error(limits, message):
    with pytest.raises(emu.DeviceError) as error:
        conform(Stating(limits), "risp", ranges={"threshold": (1, 9)})
    assert str(error.value).startswith(f"Stating: limits: {message}")


def test_a_range_on_the_command_line_keeps_inputs_within_a_port(cli, tmp_path):
    line = "        for name, index, value in request"
    check = '        assert all(abs(row[2]) < 128 for row in request["inputs"])\n'
    (tmp_path / "device.py").write_text(EXAMPLE.read_text().replace(line, check + line))
    start = "conform", "--chip", "risp", "--device", command("device.py"), "--cases", 30, "--json"
    assert cli(*start, "--shrink-seconds", 0).status == 2
    assert json.loads(cli(*start, "--range", "input_value=-127..127").out)["passed"]
    assert "must look like weight=-8..7" in cli(*start, "--range", "weight=7:8").err
    assert "did you mean 'weight'" in cli(*start, "--range", "weights=1").err


@pytest.mark.parametrize("chip", ["risp", "loihi"])
def test_disabled_repeats_do_not_come_through_two_connections(chip):
    for case in islice(generated(Scope(chip=chip, disable="repeated_synapses"), 0), 60):
        ends = [
            (each["source"], each["target"], *pair)
            for each in case.content["connections"]
            for pair in zip(each["pre"], each["post"], strict=True)
        ]
        assert len(set(ends)) == len(ends)


@pytest.mark.parametrize(
    ("chip", "fields"),
    [("truenorth", [f"weight_{n}" for n in range(4)]), ("loihi", ["threshold_mantissa"])],
)
def test_the_common_names_reach_a_chips_own_fields(chip, fields):
    scope = Scope(chip=chip, ranges={"weight": (-4, 6), "threshold": (2, 30)})
    cases = list(islice(generated(scope, 0), 40))
    values = {v for case in cases for name in fields for v in case.network.column(name).tolist()}
    assert (min(values), max(values)) == ((-4, 6) if chip == "truenorth" else (2, 30))
    assert sum(emu.run(c.network, inputs=c.stimulus).spike_count > 0 for c in cases) > 30


def test_limits_that_leave_no_case_are_an_error():
    scope = Scope(chip="risp", ranges={"threshold": (-3, 0)}, disable="low_thresholds")
    with pytest.raises(emu.EmuError, match=r"no case of risp could be made .* low_thresholds"):
        next(generated(scope, 0))


def test_a_core_of_eight_neurons_gets_parts_of_vectors_with_the_oracles_spikes():
    parts = [
        each for each in shipped_vectors(Scope(chip="risp", max_neurons=8)) if not each.skipped
    ]
    assert len({each.name.split()[0] for each in parts}) >= 18
    for name, case, _ in parts:
        folder, label = name.removesuffix(")").split(" (neurons ")
        first, last = map(int, label.split(".."))
        vector = read_vector(TRACES / folder)
        start = vector.network.group_layout.start
        rows = [(t, start(g) + i) for t, g, i in spike_rows(vector.expected)]
        ours = spike_rows(emu.run(case.network, inputs=case.stimulus))
        ours = [(t, case.network.group_layout.start(g) + i + first) for t, g, i in ours]
        assert sorted(ours) == sorted(row for row in rows if first <= row[1] <= last)
        assert case.neurons <= 8


def test_ctrl_c_gives_the_report_so_far(cli, monkeypatch):
    class Tired(Risp):
        loads = 0

        def load(self, network):
            self.loads += 1
            if self.loads == 4:
                raise KeyboardInterrupt
            return super().load(network)

    monkeypatch.setattr("emu.hil.protocol.client.connect", lambda *_, **__: in_process(Tired()))
    status, out, _ = cli("conform", "--chip", "risp", "--device", "cmd:x", "--no-vectors")
    assert (status, out.splitlines()[0]) == (130, "vectors      none run")
    assert out.endswith("interrupted after 3 cases, with no failure so far\n")
