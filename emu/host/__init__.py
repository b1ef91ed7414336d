"""The host of an engine: it picks the back end, checks what users give, probes and records."""
