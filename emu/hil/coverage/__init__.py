"""Which lines, branches and edges of a chip's rules the cases reach, and how to reach the rest."""
