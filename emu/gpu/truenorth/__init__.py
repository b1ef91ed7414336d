"""TrueNorth, body by body."""
