"""Figures and the HTML report, made from a result folder's summary and tables."""
