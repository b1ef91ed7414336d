"""The plain wiring of any circuit: the chips of chip files, and DANNA2 and RISP."""
