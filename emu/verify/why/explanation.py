"""All that a diff works out beyond its verdict. Each part is found on first use, and may fail
alone: its failure becomes a remark.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from attrs import evolve, frozen

from emu.core.chip import Chip
from emu.core.errors import EmuError, TraceError
from emu.core.network import Network
from emu.core.stimulus import Stimulus
from emu.host.formats import as_network
from emu.trace.diff.comparison import Comparison, Divergence
from emu.trace.diff.excerpt import Excerpt, band_around, excerpt
from emu.trace.diff.offset import Offset, find_offset
from emu.trace.header import OUR_NAME
from emu.trace.internal import attachments_of, header_of
from emu.verify.playback import Script, given_script, network_for
from emu.verify.why import findings
from emu.verify.why.account import CHARTED_TICKS, Account, account_of
from emu.verify.why.clocked import SHOWN_BY_REPLAY, clocked_findings
from emu.verify.why.findings import LETTERS
from emu.verify.why.logs import log_findings
from emu.verify.why.network_changes import network_changes

# The search is imported where it is used, since an equal diff has no need of it.
if TYPE_CHECKING:
    from emu.verify.causes import Diagnosis, Evidence

Result = TypeVar("Result")

_NEARBY_TICKS, _NEARBY_NEURONS = 30, 4096


@frozen(eq=False)
class Given:
    """A network and a stimulus, for a side that does not carry its own."""

    network: Network | None = None
    stimulus: Stimulus | None = None
    # The variant on which replays run, and what the report says of it.
    chip: Chip | None = None
    notes: tuple[str, ...] = ()


class Explanation:
    def __init__(self, comparison: Comparison, given: Given) -> None:
        self.comparison, self.frame, self._given = comparison, comparison.frame, given
        self.remarks: list[str] = []

    @cached_property
    def offset(self) -> Offset | None:
        return self._tried("The search for an offset", lambda: find_offset(self.comparison))

    @cached_property
    def findings(self) -> list[str]:
        comparison = self.comparison

        def of_networks() -> list[str]:
            differ = findings.networks_may_differ(self.frame)
            return list(findings.network_findings(comparison, self._networks)) if differ else []

        return [
            *self._given.notes,
            *(self._tried("The clocked replay", lambda: [*clocked_findings(comparison)]) or ()),
            *findings.shape_findings(comparison),
            *findings.placeholder_findings(comparison),
            *findings.offset_findings(comparison, self.offset),
            *(self._tried("Looking at the log", lambda: [*log_findings(comparison)]) or ()),
            *(self._tried("Comparing the networks", of_networks) or ()),
            *findings.stimulus_findings(comparison),
        ]

    @cached_property
    def nearby(self) -> Excerpt | None:
        """The spikes around the first divergence, and both sides' state of its neuron."""
        first = self.comparison.first
        if first is None:
            return None
        band = band_around(self.address, self.frame.header.groups.total, _NEARBY_NEURONS)
        return self._tried(
            "Reading the ticks nearby",
            lambda: excerpt(
                self.frame,
                first.tick,
                reach=_NEARBY_TICKS,
                band=band,
                most_spikes=(2 * _NEARBY_TICKS + 1) * _NEARBY_NEURONS,
                watched=[(first.group, first.index)],
                state_reach=_NEARBY_TICKS,
            ),
        )

    @cached_property
    def address(self) -> int:
        """The flat address of the neuron that a picture centres on."""
        groups = self.frame.header.groups
        for each in (self.comparison.first, self.comparison.first_spike):
            if each and each.group in groups:
                return groups.start(each.group) + each.index
        return 0

    @cached_property
    def accounts(self) -> dict[str, Account]:
        """By whose network and stimulus were replayed: "A", "B", or "A and B" if they agree."""
        first = self.comparison.first
        found = dict(self._accounts(first)) if first else {}
        if len(found) == 2 and found["A"] == found["B"]:
            return {"A and B": evolve(found["A"], later=[])}  # They may part later.
        return found

    @cached_property
    def diagnosis(self) -> "Diagnosis | None":
        """A quick search. None where there is no rule to edit, or the cause lies elsewhere."""
        first, stimulus = self.comparison.first, self.comparison.stimulus
        if first is None or not self.accounts or self.frame.scope.tolerance:
            return None
        a, b = self._networks
        if (
            any(each and not each.design.populations for each in (a, b))
            or (stimulus and stimulus.tick <= first.tick)
            or any(SHOWN_BY_REPLAY in each for each in self.findings)
            or (a and b and a.chip == b.chip and (a.seed != b.seed or network_changes(a, b, None)))
        ):
            return None

        def search() -> "Diagnosis":
            from emu.verify.causes import find_causes

            evidence, letter = self.evidence()
            return find_causes([evidence], subject=letter)

        return self._tried("The search for a cause", search)

    def evidence(self) -> "tuple[Evidence, str]":
        """The side that the emulator must be brought to reproduce, and its letter."""
        from emu.verify.causes import Evidence

        found = []
        # The script is best taken from the emulator's own trace.
        sides = [header_of(side.trace).producer.startswith(OUR_NAME) for side in self.frame.sides]
        for which in sorted((0, 1), key=lambda which: not sides[which]):
            if script := self._script(which, self.frame.stop):
                if not script.network.design.populations:
                    raise TraceError(f"the chip {script.network.chip} has no rule as text to edit")
                found.append((Evidence(script, self.frame, which, 1 - which), LETTERS[1 - which]))
                if any(sides):
                    return found[0]
                found.append((Evidence(script, self.frame, which, which), LETTERS[which]))
                design = script.network.design
                return next((each for each in found if each[0].engine_miss(design)), found[0])
        raise TraceError(self._what_is_needed())

    def _accounts(self, first: Divergence) -> Iterator[tuple[str, Account]]:
        stop = first.tick + CHARTED_TICKS + 1
        scripts = [
            self._tried(f"The replay of {LETTERS[w]}", self._script, w, stop) for w in (0, 1)
        ]
        if not any(scripts) and not self.remarks:
            self.remarks.append(self._what_is_needed())
        done: Account | None = None
        for which, script in enumerate(scripts):
            if script is None:
                continue
            if done is None or not self._run_alike(scripts[0], script, first.tick):
                done = self._tried(
                    f"The replay of {LETTERS[which]}", self._account, which, script, first
                )
            if done:
                yield LETTERS[which], done

    def _account(self, which: int, script: Script, first: Divergence) -> Account | None:
        shift, network = which * self.frame.scope.shift, script.network
        layout = network.group_layout
        if first.variable in network.interface.variables:
            layout = network.interface.variables[first.variable].layout
        known = first.group in layout and first.index < layout.size(first.group)
        # The findings say so where a side has no such neuron or tick.
        if (
            not known
            or not header_of(script.trace).first_tick <= first.tick - shift < script.trace.ticks
        ):
            return None
        place = first.group, first.index, first.variable, first.tick - shift
        return account_of(script, *place, shift=shift)

    def _script(self, which: int, stop: int) -> Script | None:
        own, other = (self.frame.sides[each].trace for each in (which, 1 - which))
        network, stimulus = self._networks[which], self._given.stimulus
        if network is None and stimulus is not None and header_of(own).network_digest is None:
            network = self._networks[1 - which]
        if network is None:
            return None
        stated, network = network, network.on(self._given.chip or network.design)
        if header_of(own).has_stimulus:
            return Script(network, own)
        if stimulus is None and header_of(other).has_stimulus:
            same = stated == self._networks[1 - which]
            return None if same or self.frame.scope.shift else Script(network, other)
        if stimulus is None and network.inputs:
            return None
        ticks = stop - which * self.frame.scope.shift
        return given_script(network, stimulus or Stimulus.empty(network), max(ticks, 1))

    def _run_alike(self, a: Script | None, b: Script, tick: int) -> bool:
        """Whether the comparison has shown that a second replay would be the first again."""
        if a is None or a.network != b.network or self.frame.scope.shift:
            return False
        recorded = [header_of(side.trace).has_stimulus for side in self.frame.sides]
        if not all(recorded):
            return not any(recorded)
        headers, stimulus = (header_of(a.trace), header_of(b.trace)), self.comparison.stimulus
        fresh = all(h.start_state == "loaded" and h.first_tick == self.frame.start for h in headers)
        return fresh and (stimulus is None or stimulus.tick > tick)

    @cached_property
    def _networks(self) -> list[Network | None]:
        """Each side's own; or else the given one, or the other side's, where the digest allows."""
        traces = [side.trace for side in self.frame.sides]
        carried = [
            self._tried(f"Loading the network of {letter}", as_network, trace)
            if "network" in attachments_of(trace)
            else None
            for letter, trace in zip(LETTERS, traces, strict=True)
        ]
        found, given = list(carried), self._given.network
        for which, trace in enumerate(traces):
            if found[which] is None and given is not None:
                found[which] = network_for(header_of(trace), given)
            if (
                found[which] is None
                and (other := carried[1 - which])
                and header_of(trace).network_digest
            ):
                found[which] = network_for(header_of(trace), other)
        if given is not None and not any(network_for(header_of(t), given) for t in traces):
            self.remarks.append("The given network is not used: its digest is neither side's.")
        return found

    def _what_is_needed(self) -> str:
        if not any(self._networks):
            recorded = any(header_of(side.trace).has_stimulus for side in self.frame.sides)
            options = "--network" if recorded else "--network and --input"
            return f"Neither side carries its network. With {options}, a replay tells why."
        return "Neither side records its inputs. With --input, a replay tells why."

    def _tried(self, what: str, work: Callable[..., Result], *arguments: object) -> Result | None:
        try:
            return work(*arguments)
        except EmuError as error:
            self.remarks.append(f"{what} failed: {error}")
        except Exception as error:  # Whatever goes wrong here, the verdict stands.
            self.remarks.append(f"{what} failed, by a fault in neuroemu: {error!r}")
        return None
