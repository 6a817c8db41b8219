"""Writes a model as the source of a module."""
