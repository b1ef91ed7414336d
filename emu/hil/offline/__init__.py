"""Conformance with no live device: export a suite, run it elsewhere, and check the results."""
