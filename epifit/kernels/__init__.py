"""From a model to compiled code that moves 16 particles at a time."""
