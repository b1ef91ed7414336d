"""CSV files of our own, with fixed columns. `emu.formats.logs` reads other people's."""
