"""A weekly rhythm in daily counts, which a drifting rate would otherwise follow as if it were transmission."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from epifit.language.landmarks import WEEKDAYS
from epifit.starter.counts import Counts
from epifit.starter.curve import Curve
from epifit.starter.draft import Draft
from epifit.starter.sizing import rounded

_FALSE_RHYTHMS, _LEAST_FACTOR, _ROUNDS = 0.01, 0.01, 20
# Days with more counts than this weigh about alike, or the shape of the peak would pass for a rhythm.
_PLENTY = 20


def weekday_sizes(draft: Draft, counts: Counts, curve: Curve) -> dict[str, float]:
    """Each day's size beside Monday's, or nothing if no rhythm is seen or none can be modelled."""
    if curve.step != 1 or (factors := _rhythm(curve)) is None:
        return {}
    line = counts.line
    has_totals = (line.is_span or "cumulative" in draft.sections["data"]) and (np.diff(curve.times) > 1).any()
    first_date = line.calendar.date(curve.times[0])
    if first_date is None or has_totals:
        draft.assumed.append(
            "The counts have a weekly rhythm, which R(t) will follow as if it were transmission. Give weekly totals, "
            "or add model.weekday_effect to the model."
        )
        return {}
    draft.assumed.append(
        "The counts' weekly rhythm comes from reporting. Each day's factor is taken from the table, in the model file."
    )
    factors = np.roll(factors, first_date.weekday())
    return {day: rounded(factor / factors[0], 3) for day, factor in zip(WEEKDAYS[1:], factors[1:], strict=True)}


def _rhythm(curve: Curve) -> np.ndarray | None:
    """The seven days' counts over the levels of the weeks around them, from the first row's day on."""
    days = np.rint(curve.times - curve.times[0]).astype(int)
    daily = np.full(days[-1] + 1, np.nan)
    daily[days] = curve.counts
    factors, weekday = np.ones(7), np.arange(len(daily)) % 7
    # A week with blank days shows its level only once their factors are known, and so the two are found in turn.
    for _ in range(_ROUNDS):
        level = _level(daily, factors[weekday])
        parts = (np.where(level > 0, each / (_PLENTY + level), 0) for each in (daily, level))
        counted, expected = (np.bincount(weekday, each, 7) for each in parts)
        factors = np.maximum(np.divide(counted, expected, out=np.ones(7), where=expected > 0), _LEAST_FACTOR)
        factors[expected > 0] *= (expected > 0).sum() / max(factors[expected > 0].sum(), _LEAST_FACTOR)
    ratios = [daily[rows] / level[rows] for day in range(7) if (rows := (weekday == day) & (level > 0)).sum() > 1]
    if len(ratios) < 2 or np.ptp(np.concatenate(ratios)) < 1e-9:
        return None
    return factors if stats.kruskal(*ratios).pvalue < _FALSE_RHYTHMS else None


def _level(daily: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The mean without the rhythm, or NaN. Days before and after weigh alike, so that growth does not tilt it."""
    plain, weights = (
        sliding_window_view(np.pad(each, 3, constant_values=np.nan), 7)
        for each in (daily / factors, factors + 0 * daily)
    )
    weights = np.nan_to_num(np.minimum(weights, weights[:, ::-1]))
    is_known = (weights[:, 3] > 0) & weights[:, :3].any(axis=1)
    return np.asarray((weights * np.nan_to_num(plain)).sum(axis=1) / np.where(is_known, weights.sum(axis=1), np.nan))
