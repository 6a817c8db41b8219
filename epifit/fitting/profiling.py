"""Profiles around a maximum. If one finds a better maximum, they are traced again around that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epifit.cautions import Caution
from epifit.fitting.byways import to_scout
from epifit.fitting.confirming import Peak
from epifit.fitting.coordinates import Coordinate, coordinate
from epifit.fitting.ends import Ending, judge_ends, lost_warnings, pressed_warnings
from epifit.fitting.multistart import Search
from epifit.fitting.profiles import Traced, centre_of
from epifit.fitting.refits import Refitting
from epifit.fitting.surveying import WORTH_SAYING, better_peak
from epifit.fitting.teeth import find_teeth
from epifit.fitting.tracing import Tracer, begin_profile, finish_profile
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

_MOST_TRACINGS = 3


@dataclass(frozen=True)
class Profiled:
    """`peaks` has the best first. `of_fit` are the warnings about that, if it is a new one."""

    peaks: list[Peak]
    profiles: list[Traced]
    endings: dict[str, list[Ending]]
    of_fit: list[Caution]

    @property
    def of_intervals(self) -> list[Caution]:
        lost = [warning for profile in self.profiles for warning in lost_warnings(profile)]
        own = [warning for both in self.endings.values() for ending in both for warning in ending.warnings]
        return lost + own + pressed_warnings(self.endings)


def profile_around(
    context: Context,
    problem: Problem,
    peaks: list[Peak],
    grids: Sequence[tuple[Coordinate, np.ndarray | int]],
    cutoffs: Sequence[float],
    search: Search,
    settings: Refitting,
    key: str,
    rivals: Sequence[Fit] = (),
) -> Plan[Profiled]:
    """The first cut-off is the one that will be reported. `rivals` may be better than the best peak."""
    profiles: list[Traced] = []
    of_fit: list[Caution] = []
    for attempt in range(_MOST_TRACINGS + 1):
        best = peaks[0].fit
        if found := (yield from better_peak(context, problem, best, rivals, search, f"{key}/rival{attempt}")):
            is_far = found[0].fit.loglik - best.loglik > WORTH_SAYING
            said = [each for each in of_fit if each.code == "profile_beat_search" and not is_far]
            peaks, of_fit = [found[0], *peaks[not is_far :]], said + found[1]
        if attempt == _MOST_TRACINGS or (attempt and not (found and is_far)):
            break
        profiles, rivals = yield from _trace_all(context, problem, peaks, grids, cutoffs, settings, key, attempt)
    best = peaks[0].fit
    endings = {
        profile.through.name: judge_ends(profile, best, centre_of(problem, best, profile.through.name), cutoffs[0])
        for profile in profiles
        if profile.known
    }
    return Profiled(peaks, profiles, endings, of_fit)


def _trace_all(
    context: Context,
    problem: Problem,
    peaks: list[Peak],
    grids: Sequence[tuple[Coordinate, np.ndarray | int]],
    cutoffs: Sequence[float],
    settings: Refitting,
    key: str,
    attempt: int,
) -> Plan[tuple[list[Traced], list[Fit]]]:
    """The profiles, and the fits that may beat the best peak. Each profile learns from the others' marches."""
    grids = [(each, grid) for each, grid in grids if math.isfinite(centre_of(problem, peaks[0].fit, each.name))]
    names, best = [each.name for each, _ in grids], peaks[0].fit
    teeth = yield from find_teeth(context, problem, peaks, names, cutoffs, settings, f"{key}/teeth{attempt}")
    ways = [(each, not isinstance(grid, int)) for each, grid in grids]
    ways += [(coordinate(problem, name), True) for name in to_scout(problem, names) if grids]

    def begin(through: Coordinate, is_given: bool) -> Plan[Tracer]:
        name, starts = f"{key}/{through.name}/{attempt}", peaks + teeth.beside(through.name)
        scan = teeth.scans.get(through.name, {})
        return begin_profile(context, problem, through, starts, scan, is_given, cutoffs, settings, name)

    tracers = yield from together(begin(*way) for way in ways)
    met = teeth.met + [fit for peak in peaks for fit in peak.level]
    marched = [[*tracer.traced().fits(problem).values()] for tracer in tracers]

    def good_for(number: int) -> list[dict[str, float]]:
        fits = met + [fit for fits in marched[:number] + marched[number + 1 :] for fit in fits]
        return [fit.estimates for fit in fits if fit.loglik > best.loglik - cutoffs[0]]

    profiles = yield from together(
        finish_profile(tracers[number], grid, cutoffs, settings, good_for(number))
        for number, (_, grid) in enumerate(grids)
    )
    rivals = [tooth.fit for tooth in teeth.peaks] + [fit for fits in marched[len(grids) :] for fit in fits]
    return profiles, rivals + [fit for each in profiles for fit in each.fits(problem).values()]
