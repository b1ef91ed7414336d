"""Why two runs differ: what a comparison notices, and what a replay shows."""
