"""The largest inputs accepted: far above real use, and checked before memory is taken."""

MAX_POINTS = 20_000_000
MAX_FACILITIES = 2_000
MAX_DIMENSION = 1_000
MAX_TICKS = 100_000_000
MAX_FILE_BYTES = 8 * 2**30
MAX_UNPACKED_BYTES = 8 * 2**30
