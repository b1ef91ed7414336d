"""One network onto another chip: exactly from RISP and DANNA2, and from and to NIR."""

from emu.formats.cameras import camera_stimulus
from emu.netlist.netlist import PortError
from emu.port.nir.exporting import to_nir
from emu.port.nir.importing import NirImport, from_nir
from emu.port.porting import Port, targets, to_chip, trace_back

CHIPS = targets()

__all__ = [
    "CHIPS",
    "NirImport",
    "Port",
    "PortError",
    "camera_stimulus",
    "from_nir",
    "to_chip",
    "to_nir",
    "trace_back",
]
