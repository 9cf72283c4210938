"""The largest inputs accepted: far above real use, and checked before memory is taken."""

MAX_POINTS = 20_000_000
MAX_FIXES = 100_000_000
MAX_FACILITIES = 2_000
MAX_DIMENSION = 1_000
MAX_TICKS = 100_000_000
MAX_COLUMNS = 20_000
MAX_FILE_BYTES = 8 * 2**30
MAX_UNPACKED_BYTES = 8 * 2**30
# Real tables pack to between a third and a thirtieth of their size.
MAX_PACKING_RATIO = 200
