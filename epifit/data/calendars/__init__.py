"""The ways in which tables name a time: dates, weeks, months, decimal years and plain numbers."""
