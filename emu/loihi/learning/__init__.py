"""The learning engine: its settings and rules, its kernel, and the count of its work."""
