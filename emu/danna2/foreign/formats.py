"""TENNLab's files and the DANNA2 text form, for the table of formats."""

from emu.core.errors import at
from emu.core.io.foreign import beside
from emu.core.io.readers import File, Reader, Writer, needed
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.danna2.foreign import tennlab, text


def readers() -> list[Reader]:
    return [
        Reader(
            "a DANNA2 network",
            lambda file: text.is_text_form(file.opening),
            network=lambda file: text.to_network(file.text),
        ),
        Reader("a TENNLab network", lambda file: file.holds(tennlab.is_network), network=_network),
        Reader(
            "a TENNLab command file",
            _is_commands,
            stimulus=_commands,
        ),
    ]


def writers() -> list[Writer]:
    return [
        Writer("tennlab", lambda source, output: tennlab.write(source.network(), output)),
        Writer("danna2", lambda source, output: text.write(source.network(), output)),
    ]


def _is_commands(file: File) -> bool:
    """A simulator's transcript may also have `run 100` as its first line with no '#'."""
    is_log = {"columns", "pattern"} & file.settings.keys() or "# vsim " in file.opening
    return not is_log and tennlab.is_commands(file.opening)


def _network(file: File) -> Network:
    return tennlab.to_network(file.document, ignore_ranges=file.options.ignore_ranges)


def _commands(file: File, network: Network | None) -> Stimulus:
    if network is None and (loaded := beside(file.path, tennlab.loaded_file(file.text))):
        with at(loaded):
            network = _network(File(loaded, file.options))
    return tennlab.parse_commands(file.text, needed(network)).stimulus
