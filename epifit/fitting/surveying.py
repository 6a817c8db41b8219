"""The lie of the likelihood around a maximum that a study is given, and a better maximum if one turns up."""

import dataclasses
import math
from collections.abc import Sequence

from epifit.cautions import Caution
from epifit.fitting.confirming import Confirming, Peak
from epifit.fitting.likelihood import filter_at, filter_precisely
from epifit.fitting.multistart import CHECKS, Optimum, Search
from epifit.fitting.verdicts import bound_warnings, check_warnings, ridge_warnings
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan, together

WORTH_SAYING = 0.2
# A gain under this is rounding, and no reason to move an estimate.
_LEAST_GAIN = 0.01


def _confirming(context: Context, problem: Problem, settings: Search) -> Confirming:
    return Confirming(context, problem, settings.checks or CHECKS, settings.evaluation)


def survey(context: Context, problem: Problem, fits: Sequence[Fit], settings: Search, key: str) -> Plan[list[Peak]]:
    """A peak for each fit, which stays as it is. Where the ascent ended is the peak's level ground."""
    confirming = _confirming(context, problem, settings)
    peaks = yield from together(confirming.summit(fit.estimates, f"{key}/{n}", share=0.4) for n, fit in enumerate(fits))
    return [dataclasses.replace(peak, fit=fit, level=[peak.fit]) for peak, fit in zip(peaks, fits, strict=True)]


def peaks_of(context: Context, problem: Problem, optimum: Optimum, settings: Search, key: str) -> Plan[list[Peak]]:
    """Those of a search that has just run."""
    if not optimum.peaks:
        return (yield from survey(context, problem, [optimum.fit], settings, key))
    return [dataclasses.replace(optimum.peaks[0], fit=optimum.fit), *optimum.peaks[1 : 1 + len(optimum.modes)]]


def better_peak(
    context: Context, problem: Problem, best: Fit, fits: Sequence[Fit], settings: Search, key: str
) -> Plan[tuple[Peak, list[Caution]] | None]:
    """The best of many noisy fits is lucky, so the peak that it leads to must also win with fresh seeds."""
    rival = max(fits, key=lambda fit: fit.loglik - 2 * (fit.se if fit.se > 0 else 0), default=best)
    if not (rival.beats(best) and rival.loglik > best.loglik + _LEAST_GAIN):
        return None
    if rival.se > 0 and rival.loglik < best.loglik + WORTH_SAYING + 2 * rival.se:
        # Among a hundred points one is often so lucky, which costs far less to show than to climb from it.
        (again,) = yield from filter_at(problem, [rival.estimates], settings.evaluation, f"{key}/again")
        fresh = again.fit(rival.estimates)
        if fresh.loglik < best.loglik + math.hypot(best.se, fresh.se):
            return None
    peak = yield from _confirming(context, problem, settings).peak(rival, key)
    found = yield from filter_precisely(problem, peak.fit.estimates, settings.final, f"{key}/winner")
    if not (fit := found.fit(peak.fit.estimates)).beats(best) or fit.loglik < best.loglik + _LEAST_GAIN:
        return None
    warnings = (
        check_warnings(peak, fit) + ridge_warnings(problem, peak) + bound_warnings(problem, fit.estimates, peak.terrain)
    )
    if (gain := fit.loglik - best.loglik) > WORTH_SAYING:
        text = (
            f"A profile beat the search by {gain:.2f} in log-likelihood, and the fit was updated. Use these "
            "estimates, and give the search more starts if you use it alone."
        )
        warnings.insert(0, Caution("profile_beat_search", text))
    return dataclasses.replace(peak, fit=fit), warnings
