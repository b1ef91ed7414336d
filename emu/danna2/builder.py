"""Connections from arrays of whole weights. A synapse of weight 0 is still an arrival."""

from emu.core.builder import Verbs
from emu.danna2.network import Connection

_VERBS = Verbs(lambda synapses, fields: Connection.from_dict(fields))
dense, sparse = _VERBS.dense, _VERBS.sparse
one_to_one, convolution = _VERBS.one_to_one, _VERBS.convolution
