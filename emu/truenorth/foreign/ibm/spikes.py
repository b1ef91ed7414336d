"""IBM's spike files: input as a stimulus, and output as a trace of the neurons recorded."""

from functools import cached_property
from typing import Any

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import FileError, StimulusError
from emu.core.io.files import PathLike
from emu.core.io.foreign import INPUT, whole
from emu.core.layout import Layout
from emu.core.limits import MAX_NEURONS, MAX_TICK
from emu.core.stimulus import Stimulus
from emu.trace.header import Header
from emu.trace.trace import Trace
from emu.truenorth.foreign import recordings
from emu.truenorth.foreign.axons import core_name, stimulus_for
from emu.truenorth.foreign.ibm import companions, encodings, model
from emu.truenorth.foreign.ibm.companions import Section
from emu.truenorth.network import AXONS, MAX_DELAY_TICKS, NEURONS, NO_PIN, Network

_PRODUCER = "IBM NSCS"
_MAX_CORE_NUMBER = MAX_NEURONS // NEURONS - 1
_NO_MAP = "its pins need their map, and no *Map.bin beside it fits; name one with --pin-map"


class Spikes:
    """A spike file of any encoding. Without a network, core ids are taken as core numbers."""

    def __init__(self, path: PathLike, data: bytes, pin_map: PathLike | None = None) -> None:
        self._path, self._pin_map = path, pin_map
        self._file = encodings.decode(data)
        self._spikes = self._file.spikes
        columns.integers("srcTime", self._spikes["srcTime"], 0, MAX_TICK, error=FileError)

    @property
    def is_output(self) -> bool:
        if "pin" not in self._spikes:
            return "srcCore" in self._spikes
        if self._sections is not None:
            return any(section.is_output for section in self._sections)
        if str(self._file.header.get("ioMapFile")).endswith("outMap.bin"):
            return True
        raise FileError(_NO_MAP)

    def stimulus(self, network: Network | None) -> Stimulus:
        """A spike is integrated in the tick of its time plus its delay."""
        spikes = self._spikes
        if "pin" not in spikes:
            core, axon = spikes["destCore"], spikes["destAxon"]
        elif self.is_output:
            raise StimulusError("it holds the spikes of output pins, which feed no axon")
        else:
            core, axon = self._through_map()
        if (core < 0).any() and self.is_output:
            raise StimulusError("it holds a run's output, with spikes that go to no core")
        columns.integers("destAxon", axon, 0, AXONS - 1, error=StimulusError)
        columns.integers("destDelay", spikes["destDelay"], 1, MAX_DELAY_TICKS, error=StimulusError)
        due = spikes["srcTime"] + spikes["destDelay"]
        if network is not None:
            numbers = model.core_numbers("destCore", core, model.core_ids(network))
            return stimulus_for(network, due, numbers, axon)
        columns.integers("destCore", core, 0, _MAX_CORE_NUMBER, error=StimulusError)
        layout = Layout.of([(INPUT, (int(core.max(initial=0)) + 1) * AXONS)])
        tick = due - model.INPUT_DELAY_TICKS
        return Stimulus(
            layout=layout, tick=tick, address=core * AXONS + axon, value=np.ones_like(tick)
        )

    def trace(self, network: Network | None) -> Trace:
        """A spike's time is the tick in which its neuron fired."""
        tick, conf = self._spikes["srcTime"], companions.find_conf(self._path)
        if "tickCount" in conf:
            ticks = whole(conf, "tickCount", 0, MAX_TICK)
        else:
            ticks = self._file.frames or 0
        ticks = max(ticks, int(tick.max(initial=-1)) + 1)
        if "pin" not in self._spikes:
            core, neuron = self._spikes["srcCore"], self._spikes["srcNeuron"]
        elif self._sections is None and network is not None and len(self._file.connectors) == 1:
            pins = self._file.connectors[0].size
            return recordings.of_pins(network, _PRODUCER, ticks, pins, tick, self._spikes["pin"])
        else:
            core, neuron = self._through_map()
        if network is None:
            columns.integers("srcCore", core, 0, _MAX_CORE_NUMBER, error=FileError)
            ids = np.union1d(core, [] if core.size else [0]).astype(np.int64)
            groups = Layout.of((core_name(number), NEURONS) for number in ids.tolist())
            header = Header(chip="truenorth", groups=groups, tick_seconds=Network.tick_seconds)
            recorded = None
        else:
            ids, header = model.core_ids(network), Header.of(network)
            recorded = self._recorded(network, ids, conf)
        numbers = model.core_numbers("srcCore", core, ids)
        return recordings.of_neurons(header, _PRODUCER, ticks, recorded, tick, numbers, neuron)

    @cached_property
    def _sections(self) -> list[Section] | None:
        return companions.find_pin_map(self._path, self._file, self._pin_map)

    def _mapped(self) -> tuple[Array, Array]:
        """The core id and the axon or neuron of every pin, connector after connector."""
        if not self._sections:
            raise FileError(_NO_MAP)
        return (
            np.concatenate([section.cores for section in self._sections]),
            np.concatenate([section.members for section in self._sections]),
        )

    def _through_map(self) -> tuple[Array, Array]:
        cores, members = self._mapped()
        starts = np.cumsum([0, *(connector.size for connector in self._file.connectors)])
        pins = starts[self._spikes["connector"]] + self._spikes["pin"]
        return cores[pins], members[pins]

    def _recorded(self, network: Network, ids: Array, conf: dict[str, Any]) -> Array | None:
        """Booleans by flat address; None for every neuron."""
        if "pin" in self._spikes:
            cores, neurons = self._mapped()
            columns.integers("the pin map's neurons", neurons, 0, NEURONS - 1, error=FileError)
            table = np.zeros((ids.size, NEURONS), np.bool_)
            table[model.core_numbers("the pin map's core", cores, ids), neurons] = True
        elif (filtered := companions.filtered_neurons(self._path, conf, ids)) is not None:
            table = filtered
        elif (self._spikes["destCore"] <= model.FIRST_OUTPUT_CORE).all():
            return network.column("output_pin") != NO_PIN
        else:
            return None
        return table[np.arange(NEURONS) < np.array(network.group_layout.sizes)[:, None]]
