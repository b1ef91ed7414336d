"""IBM's and RANC's files, for the table of formats."""

from pathlib import Path
from typing import Any

from emu.core.io import text
from emu.core.io.files import PathLike, read_bytes
from emu.core.io.readers import HEAD_BYTES, File, Reader, Source, Writer, needed
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.trace.trace import Trace
from emu.truenorth.foreign import ibm, ranc
from emu.truenorth.foreign.axons import as_truenorth
from emu.truenorth.network import Network as Cores


def readers() -> list[Reader]:
    return [
        Reader(
            "IBM's output",
            lambda file: _is_ibm_spikes(file) and file.once(_ibm_spikes).is_output,
            recording=lambda file, network: file.once(_ibm_spikes).trace(_ibm_cores(network)),
        ),
        Reader(
            "an IBM spike file",
            _is_ibm_spikes,
            stimulus=lambda file, network: file.once(_ibm_spikes).stimulus(_ibm_cores(network)),
        ),
        Reader(
            "an IBM model",
            lambda file: ibm.is_model(file.once(_ibm_model)),
            network=lambda file: ibm.to_network(file.once(_ibm_model)),
        ),
        Reader(
            "RANC's input",
            lambda file: file.holds(ranc.is_input),
            network=_ranc_network,
            stimulus=_ranc_packets,
            brings_stimulus=True,
            companions=lambda file: [_ranc_config(file)],
        ),
        Reader(
            "RANC's config",
            lambda file: file.holds(ranc.is_config),
            advice="give the input file beside it",
        ),
        # A line shows the spikes of the tick before, so none shows those of the last tick.
        Reader(
            "RANC's output",
            lambda file: "columns" not in file.settings and ranc.is_output(file.opening),
            recording=_ranc_output,
            unseen_ticks=1,
            advice="if it is a table with no header, name its columns with --columns",
        ),
    ]


def writers() -> list[Writer]:
    return [
        Writer("ranc", _to_ranc, takes=("--input",)),
        Writer("ranc-output", _to_ranc_output, takes=("--network",)),
    ]


def _is_ibm_spikes(file: File) -> bool:
    return ibm.is_spike_file(file.opening)


def _ibm_spikes(file: File) -> ibm.Spikes:
    data = read_bytes(file.path)
    if not ibm.is_spike_file(data[:HEAD_BYTES].decode("latin-1")):
        data = text.as_utf8(data)
    return ibm.Spikes(file.path, data, file.options.pin_map)


def _ibm_model(file: File) -> Any:
    is_object = file.opening.lstrip().startswith(("{", "/*")) and not _is_ibm_spikes(file)
    return ibm.parse(file.text) if is_object and ibm.may_be_model(file.text) else {}


def _ibm_cores(network: Network | None) -> Cores | None:
    return None if network is None else as_truenorth(network, "an IBM spike file")


def _ranc_config(file: File) -> PathLike:
    return file.options.config or ranc.find_config(file.path)


def _ranc_network(file: File) -> Network:
    return ranc.to_network(file.document, ranc.read_config(_ranc_config(file)))


def _ranc_packets(file: File, network: Network | None) -> Stimulus:
    cores = as_truenorth(network or _ranc_network(file), "RANC's input")
    return ranc.to_stimulus(file.document, cores)


def _ranc_output(file: File, network: Network | None) -> Trace:
    return ranc.output_trace(file.text, as_truenorth(needed(network), "RANC's output"))


def _to_ranc(source: Source, output: Path) -> list[Path]:
    config = output.with_name(ranc.config_name(output))
    source.check_is_no_input(config)
    network, stimulus = source.network_and_stimulus()
    ranc.write(as_truenorth(network, "RANC"), stimulus, output, config)
    return [config]


def _to_ranc_output(source: Source, output: Path) -> None:
    network, trace = source.network_and_trace()
    ranc.write_output(trace, as_truenorth(network, "RANC's output"), output)
