"""Cases as vector folders: those that ship with the package, and counterexamples."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from attrs import evolve

from emu.api import run
from emu.cases.case import Case
from emu.cases.suite import Suite, suite_of
from emu.core.errors import FileError, at
from emu.core.io import documents
from emu.core.io.files import PathLike, made_folder, naming_os_errors
from emu.core.stimulus import Reset, actions_of
from emu.formats.export.csv import write_csv, write_input_csv
from emu.hil.conformance.trial import Counterexample
from emu.hil.pair import TRACE_NAMES
from emu.hil.protocol.client import LOG_NAME, as_sent, wire_rows
from emu.hil.stepping import save_traces
from emu.host.vectors import VERSION, Vector, find_vectors, read_vector
from emu.trace.header import PRODUCER
from emu.trace.internal import blocks_of, header_of, trace_of
from emu.trace.trace import Trace
from emu.verify import diff

_FILES = (
    "case.json",
    "network.json",
    "input.csv",
    "spikes.csv",
    "state.csv",
    *TRACE_NAMES,
    LOG_NAME,
)
_SHOWS = "a counterexample"


def shipped_root() -> Path:
    """Where the vectors are installed, or else where a checkout has them."""
    here = Path(__file__).resolve().parents[1]
    for root in (here / "shipped", here.parent.parent / "traces"):
        if root.is_dir():
            return root
    raise FileError(f"{here / 'shipped'}: the vectors are missing; install neuroemu again")


def shipped(suite: Suite, features: Iterable[str] = ()) -> Iterator[tuple[str, Case]]:
    enabled = (kind for feature, kind in suite.vectors_by_feature.items() if feature in features)
    for kind in (*suite.vectors, *enabled):
        for folder in find_vectors(shipped_root() / kind):
            vector = read_vector(folder)
            if (content := suite.vector_content(folder, vector.network)) is not None:
                yield f"{kind}/{folder.name}", _checked_case(vector, content)


def read_case(folder: PathLike) -> Case:
    vector = read_vector(folder)
    return _checked_case(vector, vector.network.to_dict())


def _checked_case(vector: Vector, content: dict[str, Any]) -> Case:
    """The emulator must give a vector's output, and may then stand for its oracle."""
    given, folder = vector.stimulus, vector.folder
    rows = zip(
        given.tick.tolist(), wire_rows(given.layout, given.address, given.value), strict=True
    )
    with at(vector.folder / "case.json"):
        case = Case(
            content=content,
            ticks=vector.expected.ticks,
            inputs=tuple((tick, name, index, value) for tick, (name, index, value) in rows),
            resets=tuple(action.tick for action in actions_of(given) if isinstance(action, Reset)),
            writes=tuple(map(tuple, vector.case.get("writes", []))),
        )
        ours = run(
            case.network, inputs=case.stimulus, probes=header_of(vector.expected).probes, threads=1
        )
    if not (difference := diff(vector.expected, ours)).equal:
        where = f" in tick {difference.first.tick}" if difference.first else ""
        raise FileError(f"{folder}: the emulator differs from this vector{where}; see `emu diff`")
    return case


def write_counterexample(
    folder: PathLike, found: Counterexample, spared: Iterable[PathLike]
) -> Path:
    """A vector with the emulator as its oracle, beside both sides' traces. Returns where it is.

    It takes the place of an earlier counterexample, unless that is one of the `spared` vectors.
    Then, and beside other files of these names, it goes in a sub-folder.
    """
    (case, cause, _, traces), folder = found, made_folder(folder)
    while any((folder / name).exists() for name in _FILES) and (
        not _is_counterexample(folder) or any(map(folder.samefile, spared))
    ):
        folder = made_folder(folder / "counterexample")
    with naming_os_errors(folder, "write"):
        # No file of an earlier counterexample may pass for one of this.
        for name in _FILES[1:]:
            (folder / name).unlink(missing_ok=True)
    write_vector(folder, case, f"{_SHOWS}: {cause}", traces)
    if traces:
        save_traces(*traces, folder)
    return folder


def write_vector(
    folder: Path, case: Case, shows: str, traces: tuple[Trace, Trace] | None = None
) -> Trace:
    """With both sides' `traces`, it expects only what the device shows. Returns the whole run."""
    network = case.network
    probes = suite_of(network.design).state(network)
    expected = run(network, inputs=case.stimulus, probes=probes, threads=1)
    details: dict[str, Any] = {
        "version": VERSION,
        "ticks": case.ticks,
        "oracle": PRODUCER,
        "shows": shows,
        "resets": list(case.resets),
    }
    if case.writes:
        details["writes"] = [list(row) for row in case.writes]
    if network.design.base:
        details["chip"] = network.design.content
    documents.write_json(folder / "case.json", details | _observed(traces))
    documents.write_json(folder / "network.json", as_sent(network))
    write_input_csv(folder / "input.csv", case.stimulus)
    write_csv(folder / "spikes.csv", _as_seen(expected, traces))
    shows_state = traces and header_of(traces[0]).probes and traces[0].ticks == case.ticks
    if probes:
        write_csv(folder / "state.csv", traces[0] if traces and shows_state else expected, "state")
    return expected


def _observed(traces: tuple[Trace, Trace] | None) -> dict[str, Any]:
    observed = header_of(traces[1]).to_dict()["observed"] if traces else None
    return {} if observed is None else {"observed": observed}


def _as_seen(expected: Trace, traces: tuple[Trace, Trace] | None) -> Trace:
    if traces is None:
        return expected
    seen, offsets = header_of(traces[1]).observed_mask, header_of(expected).groups.offsets
    blocks = [
        evolve(block, spikes=block.spikes[seen[offsets[block.spikes.group] + block.spikes.index]])
        for block in blocks_of(expected)
    ]
    return trace_of(header_of(expected), blocks)


def _is_counterexample(folder: Path) -> bool:
    try:
        return str(documents.read_json(folder / "case.json")["shows"]).startswith(_SHOWS)
    except (FileError, KeyError, TypeError):
        return False
