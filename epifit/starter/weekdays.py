"""A weekly rhythm in daily counts, which a drifting rate would otherwise follow as if it were transmission."""

import numpy as np
from scipy import stats

from epifit.language.landmarks import WEEKDAYS
from epifit.starter.counts import Counts
from epifit.starter.curve import Curve
from epifit.starter.draft import Draft
from epifit.starter.sizing import rounded

_FALSE_RHYTHMS, _LEAST_FACTOR = 0.01, 0.01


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
    factors = np.roll(np.maximum(factors, _LEAST_FACTOR), first_date.weekday())
    return {day: rounded(factor / factors[0], 3) for day, factor in zip(WEEKDAYS[1:], factors[1:], strict=True)}


def _rhythm(curve: Curve) -> np.ndarray | None:
    """The seven days' counts over the means of the weeks around them, from the first row's day on."""
    days = np.rint(curve.times - curve.times[0]).astype(int)
    daily = np.full(days[-1] + 1, np.nan)
    daily[days] = curve.counts
    level = np.convolve(np.pad(daily, 3, constant_values=np.nan), np.ones(7) / 7, "valid")
    by_day = [day + 7 * np.flatnonzero(level[day::7] > 0) for day in range(7)]
    ratios = [daily[rows] / level[rows] for rows in by_day]
    if min(map(len, ratios)) < 2 or not np.ptp(np.concatenate(ratios)):
        return None
    if not stats.kruskal(*ratios).pvalue < _FALSE_RHYTHMS:
        return None
    return np.array([daily[rows].sum() / level[rows].sum() for rows in by_day])
