"""The further peaks of a likelihood along its rounded parameters.

From one whole value to the next it need not be smooth: that of a change point is a random walk. So
a dip closes no interval, and the values beyond it are tried one by one.
"""

import dataclasses
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from epifit.fitting.confirming import Peak
from epifit.fitting.refits import Refit, Refitting
from epifit.fitting.ridges import Ridge
from epifit.fitting.tracing import light
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

_MOST_STEPS, _MOST_STEPS_IF_EXACT, _PATIENCE_IF_EXACT = 20, 200, 40
# A random walk of log-likelihoods that has fallen by d comes back with a chance of about exp(-d).
_NO_RETURN, _ROUGH_BEYOND = 4.0, 1.0
_MOST_TEETH = 8
_QUIET = 150  # the variance of a log-likelihood times its particles
_SHORTFALL = 0.3  # how far a refit by filters may stop short


@dataclass(frozen=True)
class Teeth:
    """`peaks` are those within a cut-off that were not known, and `met` all the fits that were tried.

    `scans` holds, by parameter, the points that are as precise as its profile's own would be.
    """

    peaks: list[Peak]
    met: list[Fit]
    scans: dict[str, dict[float, Refit]]

    def beside(self, name: str) -> list[Peak]:
        """The peaks that this parameter's own scan did not pass."""
        passed = [point.fit for point in self.scans.get(name, {}).values()]
        return [peak for peak in self.peaks if not any(peak.fit is fit for fit in passed)]


def find_teeth(
    context: Context,
    problem: Problem,
    peaks: Sequence[Peak],
    profiled: Collection[str],
    cutoffs: Sequence[float],
    settings: Refitting,
    key: str,
) -> Plan[Teeth]:
    """Filters are spent only on a parameter that is profiled."""
    is_exact, depth = problem.spec.has_exact_likelihood, max(cutoffs)
    names = [axis.name for axis in problem.space if axis.parameter.domain.whole and (is_exact or axis.name in profiled)]
    # Where filters are quiet, points that are sized to their noise cost less than light ones.
    is_quiet = settings.evaluation is None and peaks[0].terrain.roughness < _QUIET
    scanning = settings if is_quiet else light(settings)
    ridges = [Ridge(context, problem, n, peaks[0].fit.loglik, depth, scanning, f"{key}/{n}") for n in names]
    for ridge in ridges:
        ridge.marks, ridge.rough_depth = (ridge.top - cutoffs[0],), depth + _ROUGH_BEYOND
    yield from together(_step_along(ridge, peaks[0], side) for ridge in ridges for side in (-1, 1))
    known = {tuple(peak.fit.estimates[name] for name in names) for peak in peaks}
    found = []
    for ridge in ridges:
        for value in _summits(ridge, cutoffs):
            fit = ridge.points[value].fit
            if (place := tuple(fit.estimates[name] for name in names)) not in known:
                known.add(place)
                found.append(dataclasses.replace(peaks[0], fit=fit, level=[], starts=set()))
    met = [point.fit for ridge in ridges for point in ridge.points.values()]
    return Teeth(found, met, {ridge.name: ridge.points for ridge in ridges if is_quiet and not is_exact})


def _step_along(ridge: Ridge, peak: Peak, side: int) -> Plan[None]:
    is_exact, here = ridge.problem.spec.has_exact_likelihood, peak.fit.estimates[ridge.name]
    width = ridge.set_out(peak.fit, peak.terrain) * ridge.chart.slopes(np.array([here]))[0]
    stride, outside = max(round(width / (15 if is_exact else 3)), 1), 0
    for _ in range(_MOST_STEPS_IF_EXACT if is_exact else _MOST_STEPS):
        value = float(np.clip(here + side * stride, *ridge.chart.limits[:, 0]))
        if value == here:
            return
        ridge.keep(value, (yield from ridge.refit_between(value, "scan")))
        here, outside = value, outside + 1 if ridge.drop(value) > ridge.depth else 0
        if outside >= _PATIENCE_IF_EXACT or (not is_exact and ridge.drop(value) > ridge.depth + _NO_RETURN):
            return


def _summits(ridge: Ridge, cutoffs: Sequence[float]) -> list[float]:
    """The values within the depth that a valley parts from the top. If they are many, the outermost and the highest."""
    values = sorted(ridge.points)
    top, found = values.index(min(values, key=ridge.drop)), []
    for outwards in (values[top::-1], values[top:]):
        valley = outwards[0]
        for value, beyond in zip(outwards, [*outwards[1:], None], strict=True):
            valley = max(valley, value, key=ridge.drop)
            is_highest = ridge.drop(value) <= min(ridge.depth, math.inf if beyond is None else ridge.drop(beyond))
            if is_highest and _is_parted(ridge, value, valley, cutoffs):
                found.append(valley := value)
    outermost = [min(found), max(found)] if found else []
    return [*dict.fromkeys([values[top], *outermost, *sorted(found, key=ridge.drop)[:_MOST_TEETH]])]


def _is_parted(ridge: Ridge, value: float, valley: float, cutoffs: Sequence[float]) -> bool:
    """A shallow dip may be a refit that stopped short. It counts only if it would close an interval."""
    fit = ridge.points[value].fit
    closes = any(ridge.drop(value) <= cutoff < ridge.drop(valley) for cutoff in cutoffs)
    allowance = 0 if closes or ridge.problem.spec.has_exact_likelihood else _SHORTFALL
    return dataclasses.replace(fit, loglik=fit.loglik - allowance).beats(ridge.points[valley].fit)
