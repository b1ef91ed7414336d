"""From a classifier to an integer network and its supply, and running that on the emulator."""

from typing import Any

import numpy as np
from attrs import frozen

from emu import danna2
from emu.api import Emulator
from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.core.io.files import PathLike
from emu.studies.progress import Done, unheard
from emu.studies.whetstone.circuit import (
    START,
    Circuit,
    Values,
    add_version_1,
    lifted,
    unit_thresholds,
)
from emu.studies.whetstone.classifier import Classifier, Outcome, checked_images, decode
from emu.studies.whetstone.layers import Convolution
from emu.studies.whetstone.supply import CHARGES, GO, Supply
from emu.studies.whetstone.version2 import add_version_2

_BATCH_ROWS = 1 << 18


@frozen(eq=False)
class Converted:
    """The outputs of layer n are the group `layerN`."""

    network: danna2.Network
    supply: Supply

    @property
    def neurons(self) -> int:
        return self.network.group_layout.total

    @property
    def synapses(self) -> int:
        """Between neurons; the input lines are not counted."""
        return int(self._fan_out().sum())

    def run(self, images: Any, *, record: PathLike | None = None, backend: str = "fast") -> Outcome:
        """Classify images on the emulator. With `record`, a path, the whole run goes in a trace."""
        return self._run(images, record, backend, unheard)

    def _run(self, images: Any, record: PathLike | None, backend: str, progress: Done) -> Outcome:
        supply, outputs, fan_out = self.supply, [], self._fan_out()
        checked_images(images, supply._shape)
        done = spikes = events = rows = 0
        with Emulator(self.network, backend=backend, record=record or False) as chip:
            while done < len(images):
                # Version 2 may fire a thousand times as often as version 1.
                count = max(1, _BATCH_ROWS * done // rows) if rows else 1
                stimulus = supply.stimulus(self.network, images[done : done + count])
                part = chip.run(inputs=stimulus)
                outputs.append(supply.outputs(part))
                counts = part.counts()
                spikes += int(counts.sum())
                events += int(counts @ fan_out) + stimulus.tick.size
                rows += int(counts.sum()) + len(outputs[-1]) * self.network.input_layout.total
                done += len(outputs[-1])
                progress(done)
        fired = np.concatenate(outputs)
        return Outcome(decode(fired, supply._key), fired, spikes, events)

    def _fan_out(self) -> Array:
        layout = self.network.group_layout
        counts = np.zeros(layout.total, np.int64)
        for each in self.network.connections:
            if each.source in layout:
                own = counts[layout.span(each.source)]
                own += np.bincount(each.pre, minlength=own.size)
        return counts


def convert(
    classifier: Classifier, *, version: int = 1, pipelined: bool = False, chip: str = "danna2"
) -> Converted:
    """Build `classifier.quantised()` for "danna2" or "risp".

    The version is that of the convolutions after the first layer, whose sums are the host's.
    """
    if version not in (1, 2):
        raise NetworkError(f"version must be 1 or 2, not {show(version)}")
    if pipelined and version == 1:
        raise NetworkError("only version 2 can be pipelined")
    whole: Any = classifier.quantised()
    circuit, first = Circuit(), whole.layers[0]
    circuit.add(START)
    thresholds, _ = lifted(unit_thresholds(first, whole.shape))
    circuit.add("layer0", thresholds.shape, thresholds)
    values = Values("layer0", np.zeros(whole._shapes[0], np.int32))
    last_tick = 0
    for number, layer in enumerate(whole.layers[1:], 1):
        name = f"layer{number}"
        if version == 2 and isinstance(layer, Convolution):
            values = add_version_2(circuit, name, layer, values, pipelined=pipelined)
        else:
            values = add_version_1(circuit, name, layer, values)
        last_tick = max(last_tick, int(values.ticks.max()))
    network = circuit.network(chip, {GO: START, CHARGES: "layer0"})
    return Converted(network, Supply(first, whole.shape, whole.key, values.group, last_tick + 1))
