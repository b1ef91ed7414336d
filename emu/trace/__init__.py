"""The one trace format: its rows, reading, writing, comparing and exporting. No numba here."""
