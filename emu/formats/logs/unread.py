"""The formats that are known, and not read. An error then names the format and a way out."""

import re

from emu.core.io.readers import Reader

_AS_TEXT = "save its spikes as CSV or .npz"
_AS_VCD = "have the simulator write VCD or FST"
_UNPACK = "unpack it first; only gzip is read as it is"
_FORMATS = [
    (rb"PK\x03\x04", "a workbook or a zip archive", "save it as CSV"),
    (rb"\xd0\xcf\x11\xe0", "a workbook", "save it as CSV"),
    (rb"MATLAB [0-9]", "a MATLAB file", _AS_TEXT),
    (rb"\x80[\x02-\x05]", "a Python pickle", f"nothing is ever unpickled, so {_AS_TEXT}"),
    (rb"SQLite format", "an SQLite database", _AS_TEXT),
    (rb"#ROSBAG|\x89MCAP", "a ROS bag", _AS_TEXT),
    (rb"Event Stream", "an Event Stream file", "convert it to AEDAT 4, as faery can"),
    (rb"NEURALEV|BREVENTS", "a Blackrock NEV file", "convert it to NWB"),
    (rb"PLEX", "a Plexon file", "convert it to NWB"),
    (rb"######## Neuralynx", "a Neuralynx file", "convert it to NWB"),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _AS_TEXT),
    (rb"SION", "a SIONlib file of NEST", "record to ascii"),
    (rb"GHDLwave", "a GHW waveform", "run GHDL with --vcd or --fst"),
    (rb"(?s).{0,16}FSDB|\x04\x03\x02\x01", "an FSDB waveform", "fsdb2vcd converts it"),
    (rb"\x01\x38\x00|\x13\x80\x00", "an LXT waveform", _AS_VCD),
    (rb"<SALEAE>", "a Saleae capture", "export it as VCD or CSV"),
    (rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n", "a capture of network packets", _AS_TEXT),
    (rb"BZh[1-9]1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a zstd archive", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", _UNPACK),
    (rb"(?s).{257}ustar", "a tar archive", _UNPACK),
    (rb"RIFF....WAVE", "a WAV sound file", "encode it as spikes first"),
    (rb"\x89PNG|\xff\xd8\xff|%PDF-", "a picture or a PDF", "give the data that it shows"),
]
# These have no public signature.
_EXTENSIONS = {
    ".wlf": ("a WLF waveform", "wlf2vcd converts it"),
    ".wdb": ("a Vivado waveform", _AS_VCD),
    ".vpd": ("a VPD waveform", "vpd2vcd converts it"),
    ".fsdb": ("an FSDB waveform", "fsdb2vcd converts it"),
    ".trn": ("an SHM waveform", _AS_VCD),
    ".vzt": ("a VZT waveform", _AS_VCD),
    ".safetensors": ("a safetensors file", _AS_TEXT),
}

READERS = [
    *(
        Reader(name, lambda file, m=magic: bool(re.match(m, file.head)), advice=advice)  # type: ignore[misc]
        for magic, name, advice in _FORMATS
    ),
    *(
        Reader(name, lambda file, e=extension: str(file.path).lower().endswith(e), advice=advice)  # type: ignore[misc]
        for extension, (name, advice) in _EXTENSIONS.items()
    ),
]
