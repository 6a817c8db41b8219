"""Sentences about the estimates of any model, made by plain rules from a stored summary and its tables."""
