"""A NetX network under evaluation. Its file holds the chip's integers, so it has no float run."""

from collections.abc import Sequence

import numpy as np

from emu.core import columns
from emu.core.columns import Array
from emu.core.errors import NetworkError, show
from emu.core.network import Network
from emu.port.evaluation.data import Data, Sample
from emu.port.evaluation.readouts import READOUTS, Sums, read_out, within_samples
from emu.port.evaluation.running import Record, Setup

# Whole numbers beyond this are hardly a normalised input.
_LARGEST_NORMALISED = 16


class NetxSubject:
    """It is its own trial, since there is nothing to round."""

    def __init__(
        self, network: Network, readout: str | None, readout_fires: bool, raw_input: bool
    ) -> None:
        reads_voltage, stock = readout not in (None, "count"), network.design.stock
        found = stock and stock().classifier(network, reads_voltage, readout_fires)
        if not found:
            raise NetworkError("a model must be a NIR graph or a NetX network, not another network")
        self._found, self._last, self.hazards = found, network.groups[-1].name, list[str]()
        self.readout = readout or ("count" if found.is_spiking else "last")
        columns.choice("readout", self.readout, READOUTS)
        if self.readout == "count" and not found.is_spiking:
            raise NetworkError(
                f"its last layer, {show(self._last)}, gives values, so there is nothing to count; "
                "give --readout last, sum or max"
            )
        if readout_fires and found.read != "v":
            raise NetworkError(
                "--readout-fires needs a readout of the voltage of a layer that can fire"
            )
        self.inputs, self.shape = network.input_layout, found.shape
        self.classes = network.group_layout.size(self._last)
        is_state = found.read in ("u", "v")
        self.fires = dict.fromkeys(found.lags, True) | {self._last: not is_state or readout_fires}
        scale, offset = (1, 0) if raw_input else (found.input_scale, found.input_offset)
        self.setup = Setup(
            network=found.network,
            lags=found.lags,
            input_scale=scale,
            input_offset=offset,
            recorded=() if is_state else (self._last,),
            keeps_early=found.read == "changes",
            probed=(self._last, found.read) if is_state else None,
        )
        what = found.read if is_state else "the spikes" if found.is_spiking else "the value"
        self.notes = {
            "neurons": "Lava's fixed-point models; the file has no floats to compare with",
            "readout": f"{self.readout} of {what} of layer {show(self._last)}",
        }
        if (scale, offset) != (1, 0):
            self.notes["input"] = f"x is sent as {scale:g} x + {offset:g}, rounded"

    def trial(self, data: Data) -> "NetxSubject":
        setup, largest = self.setup, data.input_range or 1
        is_whole = all((each.value == np.rint(each.value)).all() for each in data.samples)
        if data.input_range is not None and setup.network.interface.inputs_without_values():
            self.hazards.append(
                "the first layer takes plain spikes, so any value that is not sent as 0 counts "
                "as 1; --input-message-bits lets it take values"
            )
        elif "input" in self.notes and is_whole and largest > _LARGEST_NORMALISED:
            self.hazards.append(
                f"the data's whole numbers reach {largest:g}, and {self.notes['input']}; "
                "give --raw-input if they are scaled already"
            )
        elif not is_whole and "input" not in self.notes:
            self.hazards.append("nothing says how to scale the input, so it is rounded as it is")
        return self

    def judged(
        self, samples: Sequence[Sample], record: Record
    ) -> tuple[Array, Array | None, dict[str, Sums]]:
        series = record.rasters[self._last] if record.state is None else record.state
        if self._found.read == "changes":
            series = series.cumsum(axis=0)
        series = 1.0 * (series != 0) if self.readout == "count" else series / self._found.unit
        sums = {name: Sums() for name in self.setup.lags}
        for name, own in sums.items():
            own.add_run("chip", record.spikes[name])
        return read_out(series, within_samples(samples), self.readout), None, sums
