"""The warnings that a search's result calls for."""

import math
from collections.abc import Mapping

import numpy as np

from epifit.cautions import Caution
from epifit.fitting.confirming import LEVEL, Peak
from epifit.fitting.likelihood import precision_warnings
from epifit.fitting.modes import RIVAL_MODE
from epifit.fitting.multistart import Optimum, Search
from epifit.inference.ascent.blocks import climbed_apart
from epifit.inference.ascent.terrain import Terrain
from epifit.job.estimates import Fit
from epifit.job.problem import Problem

AGREEMENT = 1.0
_FEWEST_AGREEING = 3
_WIDE = 0.3  # as a share of the range
_MOST_NAMED, _MOST_SPANS = 3, 8
_GAIN_THAT_MATTERS = 0.2


def fit_warnings(problem: Problem, optimum: Optimum, settings: Search) -> list[Caution]:
    warnings, peak = precision_warnings(optimum.likelihood, settings.final), next(iter(optimum.peaks), None)
    if peak:
        warnings += check_warnings(peak, optimum.fit) + _mode_warnings(optimum) + ridge_warnings(problem, peak)
    count = max(agreeing(optimum), len(peak.starts) if peak else 0)
    # Where there are several peaks, the starts should be shared among them.
    wanted = max(2, min(_FEWEST_AGREEING, len(optimum.finalists))) - bool(optimum.modes)
    if optimum.finalists and count < wanted:
        text = (
            f"Independent starts do not agree: only {count} of {len(optimum.climbers):,} are known to lead to the best "
            "fit, so a better one may exist. Use more starts or passes."
        )
        warnings.append(Caution("starts_disagree", text))
    warnings += problem.warnings_at(optimum.fit.estimates)
    return warnings + bound_warnings(problem, optimum.fit.estimates, peak.terrain if peak else None)


def agreeing(optimum: Optimum) -> int:
    """How many finalists came within `AGREEMENT` of the fit, give or take Monte Carlo error, or ended on its hill."""
    best, on_hill = optimum.fit, optimum.peaks[0].starts if optimum.peaks else set()
    return sum(
        each.number in on_hill
        or each.fit.loglik
        >= best.loglik - AGREEMENT - 2 * float(np.nan_to_num(math.hypot(best.se, each.fit.se), posinf=0))
        for each in optimum.finalists
    )


def check_warnings(peak: Peak, reported: Fit) -> list[Caution]:
    if peak.fit.beats(reported) and (gain := peak.fit.loglik - reported.loglik) > LEVEL:
        found = f"The check found a log-likelihood {gain:.2f} above that of the estimates"
        remedy = "Use search.combine = 'best', or give search.evaluation more particles."
    elif peak.is_settled or peak.gain < _GAIN_THAT_MATTERS / 4:
        return []
    else:
        found = "The check of the maximum did not settle" + f", with {peak.gain:.2g} still to gain" * (peak.gain > 0)
        remedy = "Give search.evaluation more particles, which also raises the check's budget, or raise search.checks."
    return [Caution("maximum_unconfirmed", f"{found}, so a better fit may lie nearby. {remedy}")]


def _mode_warnings(optimum: Optimum) -> list[Caution]:
    warnings = []
    for mode in optimum.modes[:_MOST_NAMED]:
        if (drop := optimum.fit.loglik - mode.loglik) < RIVAL_MODE:
            point = ", ".join(f"{name} = {value:.4g}" for name, value in mode.estimates.items())
            text = (
                f"The likelihood has another peak, {max(drop, 0):.2f} lower, at {point}. Report both, or narrow the "
                "ranges to the one that outside knowledge supports."
            )
            warnings.append(Caution("several_modes", text))
    if not optimum.has_all_peaks:
        text = (
            f"The check found {len(optimum.modes) + 1} peaks, and the starts alone did not lead to them all. There "
            "may be more, which the best fit and the intervals would miss. Narrow the ranges, and search each part."
        )
        warnings.append(Caution("modes_incomplete", text))
    return warnings


def bound_warnings(problem: Problem, estimates: Mapping[str, float], terrain: Terrain | None) -> list[Caution]:
    space, warnings = problem.space, []
    widths = terrain.widths * terrain.chart.slopes(space.row(estimates)) if terrain else np.full(len(space), np.inf)
    for axis, width in zip(space, widths, strict=True):
        if (bound := axis.bound_reached(estimates[axis.name], width)) is not None:
            advice = "Widen the range; if that changes little, the data do not limit it on that side."
            if bound in (axis.parameter.domain.low, axis.parameter.domain.high):
                advice = "Profile it, and report the other end of its interval."
            text = f"The estimate of {axis.name}, {estimates[axis.name]:.4g}, lies on the bound {bound:g} of its range."
            warnings.append(Caution("on_bound", f"{text} {advice}"))
    return warnings


def level_spans(problem: Problem, peak: Peak) -> dict[str, tuple[float, float]]:
    """The parameters that fits about as good as the best carry over much of their range, and from where to where."""
    space, chart = problem.space, peak.terrain.chart
    rows = np.array([space.row(fit.estimates) for fit in (peak.fit, *peak.level)])
    if (is_apart := climbed_apart(space)).any() and peak.is_settled:
        # No ridge is walked for a unit's own parameter, so its level ground is taken from the curvature.
        ends = chart.back(chart.forward(rows[0]) + np.outer([-1, 1], math.sqrt(2 * LEVEL) * peak.terrain.widths))
        rows = np.r_[rows, np.where(is_apart, ends, rows[0])]
    shares = np.ptp(chart.forward(rows), axis=0) / (3 * chart.widest)
    # With one that goes so far, name those that must follow it.
    is_named = (shares > _WIDE) | ((shares > _WIDE / 6) & (peak.terrain.tilts > 2) & (shares.max() > _WIDE))
    return {
        name: (row.min(), row.max()) for name, row, named in zip(space.names, rows.T, is_named, strict=True) if named
    }


def ridge_warnings(problem: Problem, peak: Peak) -> list[Caution]:
    if not (spans := level_spans(problem, peak)):
        return []
    worded = ", ".join(f"{name} from {low:.3g} to {high:.3g}" for name, (low, high) in [*spans.items()][:_MOST_SPANS])
    worded += f", and {len(spans) - _MOST_SPANS} more (see the table 'trade_offs')" * (len(spans) > _MOST_SPANS)
    finding = "cannot tell these parameters apart. Fix one of them" if len(spans) > 1 else "say little of it. Fix it"
    if len(spans) > 1 and set(spans) <= set(np.compress(climbed_apart(problem.space), problem.space.names)):
        finding = "of those units say little of them. Share them between the units, fix them"
    text = f"Fits with {worded} are about equally good, so the data {finding} from outside knowledge, or see a profile."
    return [Caution("not_identified", text)]
