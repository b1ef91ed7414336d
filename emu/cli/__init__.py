"""The command `emu`: one small module a command, and the only place that prints."""
