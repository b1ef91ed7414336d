"""TENNLab's RISP FPGA: the packets of a bitstream, and the cycles that they take."""
