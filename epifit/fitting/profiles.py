"""A traced profile, and the intervals that follow from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epifit.fitting.coordinates import Coordinate
from epifit.fitting.refits import Refit
from epifit.inference.ascent.terrain import SCALES
from epifit.inference.intervals import (
    AdjustedProfile,
    Interval,
    adjusted_profile,
    chi_square_cutoff,
    chi_square_interval,
    smoother_fits,
    straightest_scale,
)
from epifit.job.estimates import Fit
from epifit.job.problem import Problem


@dataclass(frozen=True, eq=False)
class Traced:
    """`points` are by value, in order and in the coordinate's parameters. `grid` holds the values that are smoothed."""

    through: Coordinate
    points: Mapping[float, Refit]
    grid: list[float]
    is_given: bool = False
    scales: list[str] = field(default_factory=lambda: ["linear"])
    """Those on which it may be interpolated, the usual one first."""

    @cached_property
    def known(self) -> dict[float, Refit]:
        """Without the points at which the model failed or, for a derived quantity, which the ranges do not reach."""
        ignored = {"failed", "not_allowed"} if self.through.solved else {"failed"}
        return {value: point for value, point in self.points.items() if point.obstacle not in ignored}

    def fits(self, problem: Problem) -> dict[float, Fit]:
        """Those that have a likelihood, in the job's own parameters."""
        found = {}
        for value, point in self.points.items():
            if point.is_possible:
                own = self.through.original(point.fit.estimates)
                found[value] = Fit({name: own[name] for name in problem.space.names}, point.fit.loglik, point.fit.se)
        return found

    @cached_property
    def scale(self) -> str:
        logliks = np.array([point.fit.loglik for point in self.known.values()])
        return straightest_scale(np.array([*self.known]), logliks, {name: SCALES[name][0] for name in self.scales})

    def to_scale(self, values: np.ndarray | float) -> np.ndarray:
        return np.asarray(SCALES[self.scale][0](values))

    def from_scale(self, values: np.ndarray | float) -> np.ndarray:
        return np.asarray(SCALES[self.scale][1](values))

    def adjusted(self, level: float, span: float) -> AdjustedProfile | None:
        """None unless the points are noisy, the smoother follows them, and it closes both ends."""
        fits = {value: self.points[value].fit for value in self.grid if value in self.known}
        logliks, errors = np.reshape([(fit.loglik, fit.se) for fit in fits.values()], (-1, 2)).T
        if self.through.axis.parameter.domain.whole or not np.any(errors > 0):
            return None
        values = self.to_scale(np.array([*fits]))
        found = adjusted_profile(values, logliks, level, span)
        return found if found and None not in found.interval and smoother_fits(found, values, logliks, errors) else None

    def crossings(self, best: Fit, centre: float, cutoff: float) -> Interval:
        """The overall best fit, at `centre`, counts as a point, and as the highest: the highest noisy one is lucky."""
        logliks = {value: min(point.fit.loglik, best.loglik) for value, point in self.known.items()}
        logliks[centre] = best.loglik
        low, high = chi_square_interval(self.to_scale(np.array([*logliks])), np.array([*logliks.values()]), cutoff)
        return self._end(low, math.ceil), self._end(high, math.floor)

    def intervals(self, best: Fit, centre: float, level: float, span: float) -> dict[str, Interval]:
        """By method."""
        found = {
            method: self.crossings(best, centre, chi_square_cutoff(level, freedom))
            for method, freedom in (("chi_square", 1), ("joint", len(best.estimates)))
        }
        low, high = found["chi_square"]
        # MCAP measures from the profile's own peak, which is wrong if the grid misses the best fit.
        is_around = min(self.grid) <= centre <= max(self.grid)
        if low is not None and high is not None and is_around and (adjusted := self.adjusted(level, span)):
            ends = self.from_scale(np.array(adjusted.interval, float))
            found["mcap"] = min(low, float(ends[0])), max(high, float(ends[1]))
        return found

    def _end(self, scaled: float | None, inwards: Callable[[float], int]) -> float | None:
        if scaled is None:
            return None
        value = float(self.from_scale(scaled))
        return float(inwards(round(value, 6))) if self.through.axis.parameter.domain.whole else value

    def bracket(self, best: Fit, centre: float, cutoff: float, side: int) -> tuple[float, float | None]:
        """On the side -1 or 1, the outermost value within the cut-off, and the next one that was tried."""
        inside = [value for value, point in self.known.items() if point.fit.loglik >= best.loglik - cutoff]
        last = max([centre, *inside], key=lambda value: side * value)
        beyond = [value for value in self.points if side * value > side * last]
        return last, min(beyond, key=lambda value: side * value, default=None)

    def gaps(self, best: Fit, centre: float, cutoff: float, side: int) -> tuple[float, float]:
        """The bracket of an end as a share of the interval's width, on the plain scale and on the log one.

        The plain width of an interval that spans decades, or runs on to a far bound, says nothing of its near end.
        """
        (inside, outside), (other, beyond) = (self.bracket(best, centre, cutoff, each) for each in (side, -side))
        if outside is None:
            return 0, 0
        values = np.array([inside, outside, other, centre])
        is_positive = values.min() > 0 and self.through.axis.parameter.domain.scale != "linear"
        shares = []
        for near, far, opposite, middle in (values, np.log(values) if is_positive else values):
            width = abs(near - opposite)
            if beyond is None and near != middle and not is_positive:
                width = min(width, 2 * abs(near - middle))
            shares.append(float(abs(far - near) / width) if width else math.inf)
        return shares[0], shares[1]


def centre_of(problem: Problem, fit: Fit, name: str) -> float:
    return (fit.estimates | problem.quantities(fit.estimates))[name]
