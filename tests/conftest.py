import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

# Seeded and quick. A first example may compile a kernel, so there is no deadline.
settings.register_profile(
    "emu",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EMU_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("emu")


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run `emu ...` in this process. The note that a kernel is compiling is left out."""
    from emu.cli.main import invoke

    def run(*arguments):
        capsys.readouterr()
        status = invoke([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        lines = err.splitlines(keepends=True)
        return Result(status, out, "".join(n for n in lines if not n.startswith("emu: compiling")))

    return run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """With EMU_NO_SKIPS, as in CI, only a missing GPU may skip a test."""
    report = yield
    if report.skipped and os.environ.get("EMU_NO_SKIPS") and "no GPU" not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if report.skipped and os.environ.get("EMU_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report
