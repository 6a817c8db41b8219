"""The time after the data: a series that goes on, and what is simulated over it."""
