"""The host protocol of TENNLab's RISP FPGA, from both ends of the serial line."""
