"""Other people's tables, waveforms and event files, in and out; and plots."""
