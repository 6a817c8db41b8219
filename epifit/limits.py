"""Sizes past which epifit refuses at once rather than hang or exhaust memory."""

FILE_BYTES = 200 * 2**20
TABLE_ROWS = 2_000_000
SERIES_ROWS = 100_000
STATES = 20_000
PARTICLES = 10_000_000
SWARM_BYTES = 4 * 2**30
GRID_POINTS = 10_000
STARTS = 1_000_000
EVENTS_PER_INTERVAL = 20_000_000
