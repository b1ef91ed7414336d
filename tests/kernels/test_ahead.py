import os
from pathlib import Path

from numba.core import event

from emu.kernels import ahead


def sign(name):
    """It stands for a job that compiles if its file does not exist yet."""
    if not Path(name).exists():
        with event.trigger_event("numba:compile"):
            Path(name).write_text(str(os.getpid()))
    return int(Path(name).read_text())


def test_another_process_takes_its_share_only_if_there_is_something_to_compile(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(ahead, "usable_cores", lambda: 2)
    names = [str(tmp_path / name) for name in "abc"]
    signed = ahead.each_compiled_beside(sign, names)
    assert [signed[name] == os.getpid() for name in names] == [True, False, True]
    monkeypatch.setattr(ahead.subprocess, "Popen", None)
    assert ahead.each_compiled_beside(sign, names) == signed
