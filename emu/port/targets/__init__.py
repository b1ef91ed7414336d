"""A netlist onto each chip."""
