"""Comparing two traces. The words and the explanation are `emu.verify`'s."""
