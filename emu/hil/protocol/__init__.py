"""The device protocol, from both ends."""
