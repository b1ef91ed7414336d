"""Where a plastic synapse finds what its rules name."""

from typing import Any

from emu.gpu.loihi.state import R0, X0, Y0, Y1, Y3, D, State, T, W
from emu.kernels.jit import inline


@inline
def place_in_epoch(connection: Any, tick: int) -> int:
    return tick % connection.epoch + 1


@inline
def trace_address(site: Any, kind: int, s: State) -> int:
    return s.trace_settings[site.connection, kind].start + site.index


@inline
def history_address(site: Any, kind: int, place: int, s: State) -> int:
    settings = s.trace_settings[site.connection, kind]
    return settings.history_start + (place - 1) * settings.sites + site.index


@inline
def site_of(k: int, operand: int, s: State) -> int:
    """The site that holds a trace, or x0, y0 or r0, for synapse k."""
    synapse = s.synapses[k]
    connection = s.connections[synapse.connection]
    if operand < Y1 or operand == X0:
        return connection.first_x_site + synapse.pre
    if operand <= Y3 or operand == Y0:
        return connection.first_y_site + synapse.post
    return connection.r_site


@inline
def operand_value(k: int, operand: int, place: int, s: State) -> int:
    """A trace is read as it stood at this place in the epoch."""
    if operand == W:
        return s.w[k]
    if operand == D:
        return s.d[k]
    if operand == T:
        return s.t[k]
    if X0 <= operand <= R0:
        return 1 if s.time[site_of(k, operand, s)] > 0 else 0
    site = s.sites[site_of(k, operand, s)]
    if place == s.connections[site.connection].epoch:
        return s.traces[trace_address(site, operand, s)]
    return s.history[history_address(site, operand, place, s)]


@inline
def term_place(k: int, term: Any, epoch_number: int, s: State) -> int:
    """The place in the epoch at which a term reads the traces; 0 if its dependency is 0."""
    if X0 <= term.dependency <= R0:
        return s.time[site_of(k, term.dependency, s)]
    return s.connections[s.synapses[k].connection].epoch if epoch_number % term.period == 0 else 0
