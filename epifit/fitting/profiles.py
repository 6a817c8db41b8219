"""A traced profile, and the intervals that follow from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

from epifit.fitting.coordinates import Coordinate, can_profile, coordinate, function_of, quantity_formulas
from epifit.fitting.refits import Refitting, find_grid, refit_grid
from epifit.inference.intervals import (
    AdjustedProfile,
    Interval,
    adjusted_profile,
    chi_square_cutoff,
    chi_square_interval,
)
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.language.evaluate import evaluate
from epifit.runtime.tasks import Plan

METHODS = ("mcap", "chi_square", "joint")
_BEYOND_CUTOFF = 1.5


@dataclass(frozen=True, eq=False)
class Traced:
    """`fits` are in the job's own parameters. If `scaled`, the grid is even on the search scale and smoothed there."""

    through: Coordinate
    values: np.ndarray
    fits: list[Fit]
    scaled: bool
    lost: list[float]

    @property
    def logliks(self) -> np.ndarray:
        return np.array([fit.loglik for fit in self.fits])

    def to_scale(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.through.axis.parameter.domain.to_search_scale(values) if self.scaled else values)

    def from_scale(self, values: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.through.axis.parameter.domain.from_search_scale(values) if self.scaled else values)

    def adjusted(self, level: float, span: float) -> AdjustedProfile | None:
        """None for a rounded parameter too, whose profile is not smooth, and for a profile with an open end.

        That is often a shelf and then a cliff, where the smoother cuts the corner and closes the other end too soon.
        """
        if self.through.axis.parameter.domain.whole:
            return None
        found = adjusted_profile(self.to_scale(self.values), self.logliks, level, span)
        return found if found and None not in found.interval else None

    def intervals(self, best: Fit, centre: float, level: float, span: float) -> dict[str, Interval]:
        """By method. The chi-square intervals count the overall best fit, at `centre`, as a point of the profile."""
        others = self.values != centre
        values, logliks = self.to_scale(np.r_[self.values[others], centre]), np.r_[self.logliks[others], best.loglik]
        found = {
            method: chi_square_interval(values, logliks, chi_square_cutoff(level, freedom))
            for method, freedom in (("chi_square", 1), ("joint", len(best.estimates)))
        }
        # MCAP measures from the profile's own peak, which is wrong if the grid misses the best fit.
        if self.values.min() <= centre <= self.values.max() and (adjusted := self.adjusted(level, span)):
            found["mcap"] = adjusted.interval
        return {
            method: (self._end(low, math.ceil), self._end(high, math.floor)) for method, (low, high) in found.items()
        }

    def _end(self, scaled: float | None, inwards: Callable[[float], int]) -> float | None:
        if scaled is None:
            return None
        value = float(self.from_scale(scaled))
        return float(inwards(round(value, 9))) if self.through.axis.parameter.domain.whole else value


def default_coordinates(problem: Problem) -> list[Coordinate]:
    """Every estimated parameter, and each derived quantity whose interval follows from no earlier one."""
    chosen = [coordinate(problem, name) for name in problem.space.names]
    for name in quantity_formulas(problem):
        if can_profile(problem, name) and all(function_of(problem, name, each) is None for each in chosen):
            chosen.append(coordinate(problem, name))
    return chosen


def centre_of(problem: Problem, fit: Fit, name: str) -> float:
    return (fit.estimates | problem.quantities(fit.estimates))[name]


def trace_profile(
    context: Context,
    problem: Problem,
    through: Coordinate,
    best: Fit,
    grid: np.ndarray | int,
    level: float,
    settings: Refitting,
    key: str,
) -> Plan[Traced]:
    """`grid` holds the values, or says how many to find."""
    name, scaled = through.name, isinstance(grid, int)
    if isinstance(grid, int):
        depth = chi_square_cutoff(level, len(best.estimates)) + _BEYOND_CUTOFF
        centre = centre_of(problem, best, name)
        grid = yield from find_grid(context, through, best, centre, depth, grid, settings, f"{key}/pilot")
    values, fits, lost = [], [], []
    for point in (yield from refit_grid(context, through.problem, {name: [*grid]}, best.estimates, settings, key)):
        value = point.fixed[name]
        if point.fit and math.isfinite(point.fit.loglik):
            original = through.original(point.fit.estimates | point.fixed)
            fit = Fit({each: original[each] for each in problem.space.names}, point.fit.loglik, point.fit.se)
            # Where the solved parameter ran into its range, the point is not at the value asked for.
            if math.isclose(centre_of(problem, fit, name), value, rel_tol=1e-3, abs_tol=1e-9):
                values.append(value)
                fits.append(fit)
                continue
        lost.append(value)
    return Traced(through, np.array(values), fits, scaled, lost)


def mapped_interval(formula: sympy.Expr, profile: Traced, interval: Interval) -> Interval | None:
    """The interval of a function of the profiled quantity; None unless the function is monotone over the grid."""
    name = profile.through.name
    steps = np.diff(evaluate(formula, {name: np.linspace(profile.values.min(), profile.values.max(), 200)}))
    if not len(steps) or not ((steps >= 0).all() or (steps <= 0).all()):
        return None
    low, high = (None if end is None else float(evaluate(formula, {name: end})) for end in interval)
    return (low, high) if steps.sum() >= 0 else (high, low)


def all_intervals(
    problem: Problem, profiles: list[Traced], best: Fit, level: float, span: float
) -> dict[str, dict[str, Interval]]:
    """By quantity and method: the profiled quantities, then those derived from one of them."""
    profiles = [profile for profile in profiles if len(profile.values)]
    found = {c.through.name: c.intervals(best, centre_of(problem, best, c.through.name), level, span) for c in profiles}
    for name in quantity_formulas(problem):
        for profile in profiles:
            if name not in found and (formula := function_of(problem, name, profile.through)) is not None:
                mapped = {m: mapped_interval(formula, profile, each) for m, each in found[profile.through.name].items()}
                if usable := {method: interval for method, interval in mapped.items() if interval}:
                    found[name] = usable
    return found
