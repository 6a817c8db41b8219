"""A model's parameters, with their true values and the ranges that a stranger would give them."""

import math
from dataclasses import dataclass


@dataclass
class Quantity:
    """`limits` is a range, "wide" for one drawn around the value, or None for a constant that is never estimated."""

    value: float
    domain: str = "positive"
    limits: object = None


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def stranger_range(rng, quantity):
    """Round numbers, 5 to 300 times off on each side. A quarter of those that could start from 0 do."""
    if quantity.limits != "wide":
        return quantity.limits
    low = float(f"{quantity.value / log_uniform(rng, 5, 300):.0e}")
    high = float(f"{quantity.value * log_uniform(rng, 5, 300):.0e}")
    return (0.0 if rng.random() < 0.25 else low), high
