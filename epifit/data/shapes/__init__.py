"""Turns wide tables, long tables, line lists and running totals into a row for each time."""
