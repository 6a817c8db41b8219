"""The parts of steppers that are written once, and that a generated module calls."""
