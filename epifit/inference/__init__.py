"""Algorithms: arrays in, results out. Nothing here knows of Ray, files or MLflow."""
