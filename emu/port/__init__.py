"""One network onto another chip: exactly from RISP and DANNA2, and from and to NIR."""

from emu.port.netlist import PortError
from emu.port.porting import CHIPS, Port, to_chip, trace_back

__all__ = ["CHIPS", "Port", "PortError", "to_chip", "trace_back"]
