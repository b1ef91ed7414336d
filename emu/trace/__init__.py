"""The one trace format: its rows, reading, writing and comparing. No numba here."""
