"""Reading no more of a stored network than one MPI rank needs."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

from emu.core import registry
from emu.core.errors import EmuError
from emu.core.io.files import PathLike
from emu.core.io.stored import open_npz
from emu.core.network import Network
from emu.core.stimulus import Stimulus, Write, actions_of
from emu.host.access import parse_probes
from emu.host.chips import network_from_dict
from emu.host.formats import read_network

# plan(), or plan(network) for one that has been read already: the network, the ticks, the stimulus.
Plan = Callable[..., tuple[Network, int, Stimulus]]


class Reading(NamedTuple):
    planned: tuple[Network, int, Stimulus]
    whole: Callable[[], Mapping[str, Any]]  # The whole network's content, while the file is open.
    keywords: dict[str, Any]
    is_thinned: bool


def read_share(
    path: PathLike | None,
    files: ExitStack,
    plan: Plan,
    probes: Sequence[str],
    rank: int,
    ranks: int,
) -> Reading:
    """Where anything is amiss the whole is read, and those checks then name the cause."""
    share = None
    with suppress(EmuError, OSError, LookupError, TypeError, ValueError, AttributeError):
        share = _thinned(path, files, probes, rank, ranks) if path else None
    if path is None or share is None:
        return _of_whole(plan())
    content, thinned, keywords = share
    network, ticks, stimulus = plan(thinned)
    written = {each.variable for each in actions_of(stimulus) if isinstance(each, Write)}
    if not _are_of_groups(network, written):
        return _of_whole((read_network(path).replace(seed=network.seed), ticks, stimulus))
    whole = {} if rank else content | {"seed": network.seed}
    return Reading((network, ticks, stimulus), lambda: whole, keywords, True)


def _of_whole(planned: tuple[Network, int, Stimulus]) -> Reading:
    return Reading(planned, partial(planned[0].to_dict, arrays=True), {}, False)


def _thinned(
    path: PathLike, files: ExitStack, probes: Sequence[str], rank: int, ranks: int
) -> tuple[dict[str, Any], Network, dict[str, Any]] | None:
    if not os.path.isfile(path):
        return None
    content = open_npz(files.enter_context(open(path, "rb")), verify=rank == 0)  # noqa: SIM115
    chip = registry.find(content["chip"])
    if chip.share is None or chip.thinned is None:
        return None
    thinned, keywords = chip.thinned(content, rank, ranks)
    network = network_from_dict(thinned)
    is_enough = _are_of_groups(network, parse_probes(network, probes).addresses)
    return (content, network, keywords) if is_enough else None


def _are_of_groups(network: Network, names: Iterable[str]) -> bool:
    """Those of a connection need the whole, since a thinned one numbers its synapses anew."""
    variables, groups = network.interface.variables, set(network.group_layout.names)
    return all(name in variables and groups >= set(variables[name].layout.names) for name in names)
