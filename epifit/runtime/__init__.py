"""Runs tasks, on Ray or in this process, and journals their results. It knows no model and no study."""
