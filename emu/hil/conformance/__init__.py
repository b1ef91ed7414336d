"""Testing a device: vectors and generated cases, the counterexample, and the report."""
