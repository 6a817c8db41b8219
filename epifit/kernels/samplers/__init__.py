"""Random numbers in lanes."""
