"""`emu serve`."""

from functools import partial

import click

from emu.cli import options
from emu.core import registry
from emu.core.network import Network
from emu.hil.protocol import server
from emu.hil.protocol.client import board_chip
from emu.hil.protocol.lines import MAX_LINE_BYTES
from emu.host import formats
from emu.host.emulator import Emulator

_LOOPBACK = "127.0.0.1"


@click.command("serve")
@click.option(
    "--tcp",
    "port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Listen on this port; 0 takes a free one.",
)
@click.option(
    "--host", metavar="HOST", help=f"With --tcp. Default: {_LOOPBACK}, this machine only."
)
@click.option("--state", is_flag=True, help="Add the neurons' state to each step's reply.")
@click.option(
    "--max-request",
    type=click.IntRange(min=1),
    default=MAX_LINE_BYTES,
    show_default=True,
    metavar="BYTES",
    help="Refuse a longer request.",
)
@click.option(
    "--serial",
    "network_path",
    metavar="NETWORK",
    help="Be TENNLab's FPGA with this RISP network, on a pseudo-terminal.",
)
@click.option("--io", metavar="MODE", help="With --serial: DIDO, DISO (the default), SIDO or SISO.")
@click.option("--charge-bits", type=int, metavar="N", help="With --serial: the width of a charge.")
@options.chip_option
@options.backend_option
def command(
    port: int | None,
    host: str | None,
    state: bool,
    max_request: int,
    network_path: str | None,
    io: str | None,
    charge_bits: int | None,
    chip: str | None,
    backend: str,
) -> None:
    """Offer an emulator as a device: by default, JSON Lines on standard input and output.

    With --tcp or --serial, it prints the address to give to --device, and runs until Ctrl-C.
    """
    if host is not None and port is None:
        raise click.UsageError("--host needs --tcp")
    if network_path is None and (io is not None or charge_bits is not None):
        raise click.UsageError("--io and --charge-bits need --serial")
    if network_path is not None and (port is not None or state):
        raise click.UsageError("--serial excludes --tcp and --state")
    design = None if chip is None else registry.resolve(chip)
    if network_path is not None:
        network = formats.read_network(network_path)
        _serve_serial(network.on(design) if design else network, io, charge_bits, backend)
    elif port is None:
        server.serve(server.Emulated(backend, design), state=state, max_request=max_request)
    else:
        with server.listen(host or _LOOPBACK, port) as listener:
            click.echo("tcp:{}:{}".format(*listener.getsockname()))
            make_device = partial(server.Emulated, backend, design)
            server.serve_clients(listener, make_device, state=state, max_request=max_request)


def _serve_serial(network: Network, io: str | None, charge_bits: int | None, backend: str) -> None:
    from emu.hil.terminal import pseudo_terminal, serve_terminal

    emulator = Emulator(network, backend=backend, threads=1)
    board = board_chip().emulated_board(emulator, io, charge_bits)
    with pseudo_terminal() as (ours, theirs, path):
        click.echo(f"serial:{path}?{board.settings}")
        serve_terminal(board, ours, theirs)
