"""Reads a table's times in any calendar: as the last day of each row's period, or as numbers in the model's unit."""
