"""Lock-step, with devices that are right, wrong and faulty."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import emu
from emu.hil import Device, LockstepError, UnsupportedError, connect, lockstep, stepping
from tests.hil.devices import Loihi, Risp
from tests.hil.support import EXAMPLE, VECTOR, command, in_process, plain, small_network
from tests.support import ROOT, TRACES, csv_rows, spike_rows, state_rows

RUN = "lockstep", VECTOR / "network.json", "--ticks", 80, "--input", VECTOR / "input.csv"
# It starts a child of its own, answers a load and three steps, and then does its worst.
FAULTY = """
import os, subprocess, sys, time
helper = subprocess.Popen(["sleep", "600"], stdin=-3, stdout=-3, stderr=-3)
open("pids", "w").write(f"{os.getpid()} {helper.pid}")
def say(text): sys.stdout.write(text); sys.stdout.flush()
for number, line in enumerate(sys.stdin):
    if number == 4:
        exec(sys.argv[1])
    else:
        say('{"spikes": []}\\n' if number else '{"ok": true}\\n')
"""


def assert_ended(pids):
    """A process whose parent has gone may wait as a zombie for the system to collect it."""
    for pid in pids.split():
        for _ in range(3000):
            try:
                running = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
            except OSError:
                running = False
            if not running:
                break
            time.sleep(0.01)
        assert not running


def test_a_right_program_is_equal_and_its_trace_is_the_oracles(cli):
    status, out, _ = cli(*RUN, "--device", command(EXAMPLE), "-o", "run", "--json")
    result = json.loads(out)
    assert (status, result["equal"], result["first"], result["ticks"]) == (0, True, None, 80)
    assert spike_rows(emu.read_trace("run/device.trace")) == csv_rows(VECTOR / "spikes.csv")
    assert emu.replay("run/device.trace").equal


def test_an_equal_run_leaves_no_files_unless_asked(cli, tmp_path):
    assert cli(*RUN, "--device", command(EXAMPLE)).status == 0
    assert list(tmp_path.iterdir()) == []


def test_it_stops_at_the_first_divergence_and_saves_both_traces(cli, tmp_path):
    emu.load(small_network()).save("network.json")
    (tmp_path / "input.csv").write_text("tick,group,index\n3,in,0\n5,in,0\n")
    start = "lockstep", "network.json", "--ticks", 50, "--input", "input.csv", "--device"
    status, out, _ = cli(*start, plain("risp", "other_comparison"), "--json")
    first = json.loads(out)["first"]
    assert (status, first["tick"], first["group"], first["index"]) == (1, 5, "n", 0)
    ours, theirs = (emu.read_trace(f"lockstep/{side}.trace") for side in ("emulator", "device"))
    assert (ours.ticks, theirs.ticks, spike_rows(ours), spike_rows(theirs)) == (
        6,
        6,
        [(5, "n", 0)],
        [],
    )


def test_state_is_compared_and_recorded():
    folder = TRACES / "loihi" / "decay_rounds_toward_zero"
    run = folder / "network.json", 100, folder / "input.csv"
    right = lockstep(run[0], in_process(Loihi(can=["state"])), *run[1:])
    expected = {row[:4]: row[4] for row in csv_rows(folder / "state.csv")}
    assert right.equal
    assert expected.items() <= state_rows(right.device_trace).items()
    wrong = lockstep(run[0], in_process(Loihi("current_decay_floors", ["state"])), *run[1:])
    first = wrong.diff.first
    assert (first.variable, first.a - first.b, wrong.ticks) == ("u", 1, first.tick + 1)


def test_any_object_with_three_methods_is_a_device():
    class Silent:
        observed = {"n": [1]}  # noqa: RUF012

        def load(self, network):
            self.got = []

        def step(self, inputs):
            self.got.append(inputs)
            return {}

        def reset(self):
            pass

    device = Silent()
    assert isinstance(device, Device)
    assert isinstance(emu.Emulator(small_network()), Device)
    outcome = lockstep(small_network(1), device, 9, [(1, "in", 0, 2), (1, "in", 0, 3)])
    assert device.got == [{}, {"in": {0: 5}}, {}]
    assert (outcome.diff.first.tick, outcome.diff.first.index) == (2, 1)


def test_a_closed_loop_sees_the_last_ticks_spikes():
    def again_after_neuron_1(tick, fired):
        return {"in": [0]} if tick == 0 or 1 in fired["n"] else None

    outcome = lockstep(small_network(1), in_process(Risp()), 6, again_after_neuron_1)
    assert outcome.equal
    assert spike_rows(outcome.device_trace) == [(tick, "n", tick % 2) for tick in range(6)]
    assert outcome.device_trace.inputs()["tick"].tolist() == [0, 2, 4]


def test_writes_and_resets_reach_the_device():
    with emu.Emulator(small_network(), record=True) as chip:
        chip.write("n", "potential", 1, 0)
        chip.step({"in": [0]})
        chip.reset()
        chip.step()
    outcome = lockstep(
        small_network(), in_process(Risp(can=["write", "state"])), inputs=chip.trace()
    )
    assert (outcome.equal, spike_rows(outcome.device_trace)) == (True, [(0, "n", 0)])
    with pytest.raises(UnsupportedError, match="the stimulus has writes, and it cannot write"):
        lockstep(small_network(), in_process(Risp()), inputs=chip.trace())


def test_pacing_keeps_a_fixed_schedule_and_counts_what_it_misses(monkeypatch):
    class Time:
        now = 0.0

        def perf_counter(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    clock, starts = Time(), []
    monkeypatch.setattr(stepping, "time", clock)

    def slow_in_tick_2(tick, fired):
        starts.append(clock.now)
        clock.sleep(2.5 if tick == 2 else 0.25)

    outcome = lockstep(small_network(), in_process(Risp()), 6, slow_in_tick_2, pace=1)
    assert starts == [0, 1, 2, 4.5, 4.75, 5]
    assert (outcome.missed_deadlines, outcome.worst_lateness_seconds) == (2, 1.5)


def test_a_connected_device_is_used_like_an_emulator():
    with connect(command(EXAMPLE), timeout=600) as device:
        device.load(small_network())
        assert [device.step({"in": [0]})["n"].tolist() for _ in range(2)] == [[], [0]]
        with pytest.raises(UnsupportedError, match="only RISP"):
            device.load(small_network() | {"chip": "danna2"})


@pytest.mark.parametrize(
    ("worst", "cause"),
    [
        ("time.sleep(600)", "timed out: no reply within 1 s (is its output flushed?)"),
        (
            "sys.exit('bus error')",
            "it exited with status 1 with no reply; it last said 'bus error'",
        ),
        ("os.kill(os.getpid(), 9)", "it died of signal 9 with no reply"),
        ("say('hello\\n')", "a line must be JSON, not 'hello'"),
        ("os.write(1, b'\\xff\\x00\\n')", "a line must be JSON, not '\ufffd\\x00'"),
        ("say('[1]\\n')", "a line must be a JSON object, not '[1]'"),
        ("say('{}\\n')", 'its reply must have "spikes", not {}'),
        ("say('{\"spi'); time.sleep(600)", "its reply had no end of line after 1 s: '{\"spi'"),
        (
            "say('{\"spi'); sys.exit()",
            "it exited with status 0 in the middle of the reply '{\"spi'",
        ),
        (
            "while True: say('x' * 65536)",
            "a line must end within 67,108,864 bytes; this one starts",
        ),
        ("while True: say('\\n')", "timed out: no reply within 1 s"),
        ("while True: sys.stderr.write('busy\\n')", "timed out: no reply within 1 s"),
        ('say(\'{"error": "too\\\\nhot"}\\n\')', "it reports an error: too hot"),
        ('say(\'{"unsupported": "x"}\\n\')', "only a load may be unsupported: x"),
        (
            'say(\'{"spikes": [["n", 2]]}\\n\')',
            "it reports an unknown neuron: an index of 'n' must be in 0..1, not 2",
        ),
        ('say(\'{"spikes": [["m", 0]]}\\n\')', "it reports a spike in the unknown group 'm'"),
        (
            'say(\'{"spikes": [["n", 0, 0.5]]}\\n\')',
            "the value of the spike ['n', 0] must be a whole",
        ),
        (
            "say('{\"spikes\": [3]}\\n')",
            "each of spikes must be [group, index] or [group, index, value], not 3",
        ),
        (
            'say(\'{"spikes": [], "state": [["n", "v", 0, 0]]}\\n\')',
            "group 'n' has no variable 'v'",
        ),
    ],
)
def test_a_faulty_device_gets_a_clear_error_and_leaves_nothing_running(worst, cause, tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    with connect(command("-S", "faulty.py", worst), timeout=600) as device:

        def impatient_in_tick_3(tick, fired):
            device._timeout = 1 if tick == 3 and "1 s" in cause else 600

        with pytest.raises(LockstepError) as error:
            lockstep(small_network(), device, 10, impatient_in_tick_3, output="run")
        assert_ended((tmp_path / "pids").read_text())
    assert f": step at tick 3: {cause}" in str(error.value)
    assert "\n" not in str(error.value)
    assert error.value.device_trace.ticks == emu.read_trace("run/device.trace").ticks == 3


def test_the_command_keeps_the_trace_of_a_device_that_dies(cli, tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    emu.load(small_network()).save("network.json")
    device = command("-S", "faulty.py", "sys.exit(3)")
    status, out, err = cli("lockstep", "network.json", "--ticks", 9, "--device", device)
    assert (status, out) == (2, "")
    assert err.endswith(
        "status 3 with no reply\nthe traces of the 3 ticks before are in lockstep\n"
    )
    assert emu.read_trace("lockstep/device.trace").ticks == 3


def test_ending_the_command_ends_its_device(tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    emu.load(small_network()).save("network.json")
    device = command("-S", "faulty.py", "os.kill(os.getppid(), 15); time.sleep(600)")
    arguments = ["lockstep", "network.json", "--ticks", "9", "--timeout", "600", "--device", device]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "-m", "emu", *arguments], env=environment, check=False)
    assert done.returncode == 128 + signal.SIGINT
    assert_ended((tmp_path / "pids").read_text())


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("./device", "a device must be cmd:COMMAND, tcp:HOST:PORT or serial:PATH, not './device'"),
        ("cmd:", "cmd:: cannot start it: the command is empty"),
        ("cmd:a 'b", "cmd:a 'b: cannot start it: No closing quotation"),
        ("cmd:./absent", "cmd:./absent: cannot start it: No such file or directory"),
        ("tcp:5000", "tcp:5000: the address must be tcp:HOST:PORT, not 'tcp:5000'"),
        ("serial:x?bauds=9", "serial:x?bauds=9: there is no setting 'bauds'; did you mean 'baud'?"),
    ],
)
def test_bad_addresses(address, message):
    with pytest.raises(emu.DeviceError) as error:
        connect(address)
    assert str(error.value) == message


class Fixed:
    """It gives the same answer in every tick."""

    def __init__(self, fired):
        self.load, self.reset, self.step = lambda _: None, lambda: None, lambda _: fired


@pytest.mark.parametrize(
    ("fired", "value"),
    [([0], 1), ({0: 1}, 1), ([0, 0], 2), ({0: 5}, 5), ({0: -1}, -1), ({0: 0}, 0)],
)
def test_a_spike_agrees_only_if_its_value_does(fired, value):
    outcome = lockstep(small_network(), Fixed({"n": fired}), 1, [(0, "in", 0, 2)])
    assert outcome.equal == (value == 1)
    rows = [block.spikes.value.tolist() for block in outcome.device_trace._blocks()]
    assert rows == [[value] * bool(value)]


def test_a_neuron_that_is_reported_twice_is_a_difference(cli):
    emu.load(small_network()).save("network.json")
    reply = json.dumps({"ok": True, "spikes": [["n", 1], ["n", 0, 3], ["n", 1]]})
    device = command("-uc", f"import sys\nfor _ in sys.stdin: print({reply!r})")
    assert cli("lockstep", "network.json", "--ticks", 1, "--device", device).status == 1
    with connect(device) as client:
        client.load(small_network())
        assert client.step().with_values() == {"n": {0: 3, 1: 2}}
