"""What Lava's users hold: NetX files, and live graphs of processes."""
