"""What goes wrong around a test of a device, rather than in its arithmetic."""

import json

import pytest

import emu
from emu import hil
from tests.hil.support import EXAMPLE, VECTOR, command, small_network


class Mute:
    """It holds any network, and never fires."""

    def load(self, network):
        pass

    def step(self, inputs):
        return {}

    def reset(self):
        pass


def files(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir() if each.is_file()}


def test_a_vector_under_test_is_never_replaced(tmp_path):
    hil.conform(Mute(), "risp", output=tmp_path)
    before = files(tmp_path)
    again = hil.conform(Mute(), "risp", vectors=[tmp_path], cases=0, output=tmp_path)
    assert (again.counterexample, files(tmp_path)) == (tmp_path / "counterexample", before)


def test_a_device_that_never_loads_leaves_no_counterexample(cli, tmp_path):
    device = command(tmp_path / "missing.py")
    done = cli("conform", "--chip", "risp", "--device", device, "-o", tmp_path / "bug")
    assert (done.status, "missing.py" in done.err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_named_vector_is_sent_whatever_the_limits():
    report = hil.conform(Mute(), "risp", vectors=[VECTOR], cases=0, max_ticks=1, shrink_seconds=0)
    assert "differs" in report.cause


def test_the_report_says_what_was_compared_and_what_was_not_run():
    class Choosy(emu.Emulator):
        loads = 0

        def load(self, network):
            self.loads += 1
            if self.loads > 4:
                raise hil.UnsupportedError("enough")
            super().load(network)

    text = str(hil.conform(Choosy(small_network()), "risp", vectors=False, cases=5, seed=7))
    assert "values of state; seed 7" in text
    assert "2 cases fewer than asked: it refused too many" in text


def test_a_misspelt_option_is_named():
    with pytest.raises(emu.EmuError, match="no option 'vector'; did you mean 'vectors'"):
        hil.conform(Mute(), "risp", vector=[VECTOR])


def test_promised_state_that_never_comes_gets_a_warning(tmp_path):
    reply = json.dumps({"ok": True, "can": ["state"], "spikes": []})
    device = command("-uc", f"import sys\nfor _ in sys.stdin: print({reply!r})")
    with pytest.warns(emu.EmuWarning, match="can show state, but a step's reply has none"):
        assert hil.lockstep(small_network(), device, 2)


def test_the_cause_is_quoted_and_all_that_the_device_said_is_kept(tmp_path):
    said = "core.v:36: syntax error\nthe build failed\n"
    script = f"import sys; input(); print('{{\"ok\": true}}', flush=True); sys.exit({said!r})"
    with pytest.raises(hil.LockstepError, match=r"it said 'core\.v:36: syntax error'"):
        hil.lockstep(small_network(), command("-c", script), 2, output=tmp_path)
    assert (tmp_path / "device.log").read_text().startswith(said)


def test_a_mismatch_is_false_and_a_folder_is_a_run():
    assert not hil.lockstep(VECTOR, Mute())
    assert hil.lockstep(VECTOR, command(EXAMPLE), pace="10us")


def test_a_device_may_show_only_some_of_its_state():
    class Voltages(emu.Emulator):
        def read(self, group, variable):
            return super().read(group, variable) if variable == "v" else None

    network = {"chip": "loihi", "groups": [{"name": "a", "size": 1, "threshold_mantissa": 1}]}
    assert hil.lockstep(network, Voltages(network), 2).device_trace.header["probes"] == ["a.v"]


def test_what_a_device_said_is_kept_when_it_cannot_load(tmp_path):
    device = command("-c", "import sys; sys.exit('core.v: No such file')")
    with pytest.raises(emu.DeviceError):
        hil.lockstep(small_network(), device, 2, output=tmp_path / "steps")
    assert "core.v: No such file" in (tmp_path / "steps" / "device.log").read_text()
