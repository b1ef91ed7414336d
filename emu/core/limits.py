"""Limits on what a file may ask for. They lie above real use, and stop a typo taking the memory."""

MAX_NEURONS = 1 << 26  # 64 TrueNorth chips
MAX_INPUTS = 1 << 26
MAX_SYNAPSES = (1 << 31) - 1
MAX_DELAY_TICKS = 1 << 20
MAX_TICK = 1 << 48
MAX_SEED = (1 << 64) - 1
MAX_NAME_CHARACTERS = 1000

# Weights, thresholds and input values that no chip rule bounds. Sums of them stay in 64 bits.
MAX_MAGNITUDE = 1 << 40

MAX_EXACT_FLOAT = 1 << 53  # Beyond it, a float no longer tells whole numbers apart.
MAX_PROBED_VALUES_PER_TICK = 1 << 24
MAX_TRACE_VARIABLES = 126  # A row holds its variable in one signed byte.
MAX_TRACE_BATCH_BYTES = 1 << 31
MAX_PROBED_VALUES_IN_MEMORY = 1 << 28

MAX_FILE_BYTES = 1 << 34  # Of what is read whole: all but a trace.
MAX_CSV_LINE_BYTES = 1 << 20
MAX_JSON_DEPTH = 100
MAX_JSON_CONTAINERS = 1 << 24

# What packed data may grow to: so many bytes, and so many more for each packed byte. A trace has
# constant columns and regular synapse lists, which pack far better than text does.
GZIP_ALLOWANCE = 1 << 27, 100
TRACE_ALLOWANCE = 1 << 29, 1000
