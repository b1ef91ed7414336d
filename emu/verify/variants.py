"""What `--chip` does to the sides of a diff."""

from attrs import evolve

from emu.core.chip import Chip
from emu.core.network import Network
from emu.host.formats import as_network
from emu.trace.diff.frame import Side
from emu.trace.header import OUR_NAME
from emu.trace.internal import attachments_of, header_of
from emu.verify.playback import Script, network_for, replayed
from emu.verify.sides import described


def on_chip(sides: list[Side], chip: Chip, given: Network | None) -> tuple[list[Side], str]:
    """The emulator's trace gives way to its replay on the chip. What others recorded stays.

    Also a sentence that says what was done.
    """
    for which, side in enumerate(sides):
        trace, header, letter = side.trace, header_of(side.trace), "AB"[which]
        is_ours = header.producer.startswith(OUR_NAME)
        network = given and network_for(header, given)
        if "network" in attachments_of(trace):
            network = as_network(trace)
        if is_ours and header.has_stimulus and trace.complete and network is not None:
            again = replayed(Script(network.on(chip), trace), trace, "fast", lambda done: None)
            replay = evolve(side, trace=again, read=described("run again, as a trace", again))
            note = (
                f"{letter} is the network and stimulus of {side.label}, run again on the chip "
                f"{chip.name}. The spikes in that file are not compared."
            )
            return [replay if each is side else each for each in sides], note
    note = (
        "Neither side is a trace of the emulator that can be run again, so both are compared as "
        f"they are. Only the explanation uses the chip {chip.name}."
    )
    return sides, note
