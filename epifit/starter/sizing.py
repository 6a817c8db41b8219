"""The stepper, the ranges and the search's effort, from the size of the outbreak."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.errors import InputError
from epifit.starter.curve import Curve
from epifit.starter.flags import Counted, Stepper

EXACT_PEOPLE, RANDOM_CASES, MOST_STEPS = 3000, 5000, 2000
_STEPS = (1, 0.5, 0.25, 0.2, 0.125, 0.1, 0.05, 0.025, 0.01, 0.005)
# Steps compound where the outbreak grows smoothly, which understates its growth rate by half of this share.
_GROWTH_IN_A_STEP = 0.04


@dataclass(frozen=True)
class Outbreak:
    """The fitted part of the curve, from `start`, and what the user said of it."""

    curve: Curve
    start: float
    counted: Counted
    population: int
    immune: float
    latent: float
    infectious: float
    reported: float | None = None

    @property
    def at_risk(self) -> int:
        return round((1 - self.immune) * self.population)

    @property
    def generation(self) -> float:
        return self.latent + self.infectious

    @property
    def cases(self) -> float:
        """About how many people were counted."""
        curve = self.curve
        return curve.total if self.counted == "new" else curve.total * curve.step / self.infectious

    @property
    def rough_r(self) -> float:
        growth = max(self.curve.growth, 0)
        return (1 + growth * self.latent) * (1 + growth * self.infectious)

    @property
    def dt(self) -> float:
        shortest = min(self.latent or math.inf, self.infectious)
        longest = min(shortest / 2, self.generation / 10, _GROWTH_IN_A_STEP / max(self.curve.growth, 1e-9))
        return next((each for each in _STEPS if each <= longest), _STEPS[-1])


def choose_stepper(outbreak: Outbreak, wanted: Stepper | None) -> tuple[Stepper, str]:
    """With the reason, in words."""
    steps = (outbreak.curve.times - outbreak.start) / outbreak.dt
    fits_steps = np.allclose(steps, np.rint(steps), rtol=0, atol=1e-6)
    in_steps = f"random, in steps of {outbreak.dt:g} day"
    if wanted == "discrete" and not fits_steps:
        raise InputError(f"--stepper discrete: the rows do not lie whole steps of {outbreak.dt:g} day apart.")
    if wanted:
        return wanted, {"exact": "random, event by event", "discrete": in_steps, "ode": "deterministic"}[wanted]
    if outbreak.at_risk <= EXACT_PEOPLE:
        return "exact", "random, event by event, since the population is small"
    if outbreak.cases > RANDOM_CASES:
        return "ode", "deterministic, since the counts are large"
    if fits_steps and steps[-1] <= MOST_STEPS:
        return "discrete", f"{in_steps}, since the population is large but the counts are not"
    return "ode", "deterministic, since random steps would be slow or would not fit the rows"


def rounded(value: float, digits: int = 2) -> float:
    """For a person to read: whole where it can be."""
    value = float(f"{value:.{digits}g}")
    return int(value) if value.is_integer() else value


def guesses(outbreak: Outbreak, stepper: Stepper) -> dict[str, tuple[float, float, float]]:
    """For each parameter the low end of its range, a value to start from, and the high end."""
    curve, days, share = outbreak.curve, outbreak.infectious, 1 - outbreak.immune
    # Nobody is infected twice, so at least this share of the cases was counted.
    least = outbreak.reported or min(outbreak.cases / outbreak.at_risk, 1)
    reported = outbreak.reported or min(2 * least, 0.9)
    per_day = max(curve.opening, 1) / (curve.step if outbreak.counted == "new" else days)
    infected = per_day * outbreak.generation
    most = max(min(rounded(20 * infected / least, 1), outbreak.at_risk * 9 // 10), 2)
    # A deterministic outbreak that begins with part of an infection is one that begins later.
    fewest, first = (0.001 if stepper == "ode" else 1), max(1, min(round(infected / reported), most // 2))
    r = max(outbreak.rough_r, 1.2)
    lowest = 0.05 if curve.is_under_way else 0.3
    return {
        "beta": (rounded(lowest / days, 1), rounded(r / share / days), rounded(max(5 * r, 10) / share / days, 1)),
        "later_beta": (rounded(0.01 / days, 1), rounded(1 / share / days), rounded(max(5 * r, 10) / share / days, 1)),
        "reported": (rounded(least / 3, 1), rounded(reported), 1),
        "initial_infections": (fewest, rounded(first), most),
        # At its upper end, even the largest count is about Poisson.
        "dispersion": (0.1, 10, rounded(max(1000, 10 * curve.counts.max()), 1)),
    }


def effort(stepper: Stepper, n_changes: int, n_estimated_changes: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keys of [search] and [profile]. An estimated date brings several peaks, so it brings more starts."""
    if stepper == "ode":
        # Nothing is random, so one particle does, and a pass is a few steps of the simplex.
        stages = [{"passes": 20, "particles": 1}, {"keep": 0.25, "passes": 60, "particles": 1}]
        return {"starts": 40 + 10 * n_changes + 40 * n_estimated_changes, "stages": stages}, {"points": 11}
    evaluation = {"particles": 2000, "replicates": 4}
    search = {
        "starts": 24 + 8 * n_changes + 16 * n_estimated_changes,
        "stages": [{"passes": 15, "particles": 250}, {"keep": 0.2, "passes": 25, "particles": 500}],
        "finalists": 4,
        "evaluation": evaluation,
        "final": {"particles": 10_000, "replicates": 5},
    }
    return search, {"points": 9, "evaluation": evaluation}
