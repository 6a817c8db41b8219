"""Parameter sets spread evenly over a confidence region.

Marches along the ridges find how far the region reaches, and the sets start on them. Each then takes
random steps, and keeps those that stay inside. What the sets span is compared with what the marches found.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.cautions import Caution
from epifit.fitting.confirming import Peak
from epifit.fitting.coordinates import coordinate
from epifit.fitting.large_panels import is_large, left_out_warnings
from epifit.fitting.likelihood import Evaluation
from epifit.fitting.profiles import Traced
from epifit.fitting.refits import Refitting
from epifit.fitting.region_walk import Walk
from epifit.fitting.ridges import Ridge
from epifit.fitting.summits import look
from epifit.fitting.tracing import set_out
from epifit.inference.ascent.terrain import Chart, Terrain, scales_for
from epifit.job.context import Context
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

STEPS, _MOST_STEPS, _STEPS_IF_EXACT = 12, 60, 40
_CLEAR_NOISES, _FEWEST_FIRST = 3.0, 250
_SHRINK, _MOST_SHRINKS = 0.9, 12
# The sets must span this share of what even ones would, and this share of them must have left their start.
_SPANNED, _MOVED = 0.7, 0.9


@dataclass(frozen=True)
class Region:
    """`sets` is by set and parameter. `spanned` is the share of each parameter's reach that they cover."""

    sets: np.ndarray
    logliks: np.ndarray
    spanned: dict[str, float]
    warnings: list[Caution]


def fill_region(
    context: Context,
    problem: Problem,
    peaks: Sequence[Peak],
    cutoff: float,
    size: int,
    steps: int | None,
    particles: int,
) -> Plan[Region]:
    """Without a number of `steps`, they go on until the check is passed."""
    if is_large(problem):
        return (yield from _fill_ellipsoid(context, problem, peaks[0], cutoff, size, particles))
    space, rng, floor = problem.space, context.rng("predict/walk"), peaks[0].fit.loglik - cutoff
    settings = Refitting(evaluation=Evaluation(particles=2 * particles, replicates=4), particles=min(particles, 1000))
    ways = [
        set_out(context, problem, coordinate(problem, n), peaks, cutoff, settings, f"predict/{n}") for n in space.names
    ]
    yield from together(march for _, marches in ways for march in marches)
    ridges = [ridge for ridge, _ in ways]
    ends = np.array([_reach(problem, ridge, peaks[0], cutoff) for ridge in ridges]).T
    chart = _even_chart(problem, peaks[0].terrain, ends)
    walk = Walk(chart, peaks, ridges, floor, size, rng)
    fewest = steps or (_STEPS_IF_EXACT if problem.spec.has_exact_likelihood else STEPS)
    for step in range(steps or _MOST_STEPS):
        for name, propose in (("", walk.propose), ("/crossing", walk.propose_crossings))[: 1 + walk.can_cross]:
            movers, proposals = propose()
            logliks = yield from _screened(problem, proposals, particles, peaks[0], floor, f"predict/{step}{name}")
            walk.accept(movers[logliks >= floor], proposals[logliks >= floor], logliks[logliks >= floor])
        with np.errstate(invalid="ignore"):
            spanned = np.nan_to_num(
                np.ptp(chart.forward(walk.sets), axis=0) / np.ptp(chart.forward(ends), axis=0), nan=1
            )
        warnings = _warnings(dict(zip(space.names, spanned, strict=True)), walk.moves)
        if step + 1 >= fewest and not warnings:
            break
    return Region(walk.sets, walk.logliks, dict(zip(space.names, np.minimum(spanned, 1), strict=True)), warnings)


def _screened(
    problem: Problem, points: np.ndarray, particles: int, peak: Peak, floor: float, key: str
) -> Plan[np.ndarray]:
    """Log-likelihoods. A quarter of the particles is enough for a point that is clearly above or under the floor."""
    first = particles // 4
    # Filters are noisier at the region's edge than at its top.
    margin = _CLEAR_NOISES * math.sqrt(2 * peak.terrain.roughness / max(first, 1))
    if problem.spec.has_exact_likelihood or first < _FEWEST_FIRST or not margin < (peak.fit.loglik - floor) / 2:
        return (yield from look(problem, points, particles, key))
    logliks = yield from look(problem, points, first, f"{key}/first")
    is_unclear = ~(np.abs(logliks - floor) > margin) | np.isinf(logliks)
    rest = yield from look(problem, points[is_unclear], particles - first, key)
    with np.errstate(invalid="ignore"):
        logliks[is_unclear] = np.logaddexp(logliks[is_unclear] + math.log(1 / 4), rest + math.log(3 / 4))
    return logliks


def _fill_ellipsoid(
    context: Context, problem: Problem, peak: Peak, cutoff: float, size: int, particles: int
) -> Plan[Region]:
    """Evenly over the region of the likelihood's quadratic. A set that proves to be outside is drawn in."""
    space, chart, rng = problem.space, peak.terrain.chart, context.rng("predict/walk")
    directions = rng.standard_normal((size, len(space)))
    directions *= rng.random((size, 1)) ** (1 / len(space)) / np.linalg.norm(directions, axis=1, keepdims=True)
    centre, steps = space.row(peak.fit.estimates), math.sqrt(2 * cutoff) * directions @ peak.terrain.root.T
    sets, logliks, outside = np.tile(centre, (size, 1)), np.full(size, peak.fit.loglik), np.arange(size)
    for number in range(_MOST_SHRINKS):
        tried = chart.back(chart.forward(centre) + steps[outside] * _SHRINK ** (number * (number + 1) / 2))
        found = yield from look(problem, tried, particles, f"predict/{number}")
        is_inside = found >= peak.fit.loglik - cutoff
        sets[outside[is_inside]], logliks[outside[is_inside]] = tried[is_inside], found[is_inside]
        outside = outside[~is_inside]
    lacking = "the confidence region is taken from the likelihood's curvature, and not traced along each"
    remedy = "The bands may be too narrow for a unit whose data say little."
    return Region(sets, logliks, {}, left_out_warnings(problem, lacking, remedy))


def _reach(problem: Problem, ridge: Ridge, best: Peak, cutoff: float) -> list[float]:
    through, centre = coordinate(problem, ridge.name), best.fit.estimates[ridge.name]
    traced = Traced(through, dict(sorted(ridge.points.items())), [], scales=scales_for(through.axis))
    return [
        traced.bracket(best.fit, centre, cutoff, side)[0] if end is None else end
        for end, side in zip(traced.crossings(best.fit, centre, cutoff), (-1, 1), strict=True)
    ]


def _even_chart(problem: Problem, terrain: Terrain, ends: np.ndarray) -> Chart:
    """The search scale, except where the region runs on to 0 or 1. On that scale all the sets would lie there."""
    scales = []
    for axis, (low, high) in zip(problem.space, ends.T, strict=True):
        scale = scales_for(axis)[0]
        # A region that runs on upwards, as that of a dispersion does, must not lose its low end.
        nears_0 = low < 1e-3 * high and (high < axis.limits[1] or scale == "logit")
        is_endless = low <= axis.limits[0] or nears_0 or (scale == "logit" and high > 1 - 1e-3 * (1 - low))
        scales.append("linear" if is_endless and not np.isfinite(axis.bounds).all() else scale)
    return Chart(problem.space, tuple(scales))


def _warnings(spanned: dict[str, float], moves: np.ndarray) -> list[Caution]:
    # Along any line, points that are even in a ball follow a beta law.
    shape = (len(spanned) + 1) / 2
    expected = 1 - 2 * special.betaincinv(shape, shape, 1 / (len(moves) + 1))
    findings = [
        f"they span {share:.0%} of its reach in {name}"
        for name, share in spanned.items()
        if share < _SPANNED * expected
    ]
    if np.mean(moves > 1) < _MOVED:
        findings.append(f"{np.sum(moves <= 1)} of {len(moves)} have hardly left their start")
    text = (
        f"The parameter sets do not fill the confidence region: {'; '.join(findings)}. The bands may be too narrow. "
        "Raise predict.steps and predict.sets, or predict from a posterior."
    )
    return [Caution("region_not_filled", text)] if findings else []
