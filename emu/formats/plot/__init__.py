"""Pictures of a trace. Only `figure` and `panels` import matplotlib."""
