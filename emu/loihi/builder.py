"""Connections from arrays of mantissas. A weight that the format would cut is refused."""

from typing import Any

import numpy as np

from emu.core.builder import Verbs
from emu.core.errors import NetworkError
from emu.core.wiring import Synapses
from emu.loihi.network import MANTISSA_RANGES, Connection


def _connect(synapses: Synapses, fields: dict[str, Any]) -> Connection:
    weight = synapses.weight
    if fields.get("sign_mode") == "raw" or fields.get("direct"):
        return Connection.from_dict(fields)
    # The sign mode bounds what a rule can learn, so a plastic connection keeps the default.
    if "sign_mode" not in fields and fields.get("learning") is None and weight.size:
        if weight.min() >= 0:
            fields["sign_mode"] = "excitatory"
        elif weight.max() <= 0:
            fields["sign_mode"] = "inhibitory"
    low, high = MANTISSA_RANGES["lava"]["mixed"]
    if (outside := np.flatnonzero((weight < low) | (weight > high))).size:
        raise NetworkError(
            f"weights{synapses.place(outside[0])} must be in {low}..{high}, not "
            f"{weight[outside[0]]}; weight_exponent scales a whole connection"
        )
    connection = Connection.from_dict(fields)
    if (cut := np.flatnonzero(weight & (connection._precision - 1))).size:
        hint = "; a connection for each sign has a bit more" * (connection.sign_mode == "mixed")
        raise NetworkError(
            f"weights{synapses.place(cut[0])} must be a multiple of {connection._precision} in the "
            f"{connection.weight_bits}-bit {connection.sign_mode} format, "
            f"not {weight[cut[0]]}{hint}"
        )
    return connection


_VERBS = Verbs(_connect)
dense, sparse = _VERBS.dense, _VERBS.sparse
one_to_one, convolution = _VERBS.one_to_one, _VERBS.convolution
