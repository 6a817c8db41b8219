"""How far the data have moved each parameter from its prior.

The measure is the most by which the chance of any interval differs between prior and posterior, which is Kuiper's
distance. It is the same on every scale, and a posterior that is shifted counts as much as one that is narrowed.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.job.estimates import Posterior
from epifit.sampling.marginals import Marginal

HARDLY = 0.15
"""A normal law moves this far when its SD falls by 27%, or its mean shifts by 0.38 SD."""
FEWEST_EFFECTIVE = 50
"""With fewer draws, noise alone moves a parameter further than `HARDLY`."""

# Between a law and n draws from it, the distance has this mean square, over n.
_NOISE = math.pi**2 / 6
_MOST_LISTED = 6

Effective = Mapping[str, float] | float | None


def moved(marginal: Marginal, ess: float) -> float:
    """From 0 to 1, less what that many effective draws would show by chance."""
    gaps = np.r_[0, marginal.posterior - marginal.prior]
    return math.sqrt(max(np.ptp(gaps) ** 2 - _NOISE / ess, 0))


def effective_draws(posterior: Posterior, are_all_whole: bool) -> float:
    """Kish's. Copies of a point count as one, unless it is of whole numbers, which independent draws repeat too."""
    points = np.column_stack(list(posterior.draws.values()))
    weights = np.ones(len(points)) if posterior.weights is None else posterior.weights
    if not are_all_whole:
        weights = np.bincount(np.unique(points, axis=0, return_inverse=True)[1].ravel(), weights)
    return float(weights.sum() ** 2 / (weights @ weights))


def compare(marginals: Mapping[str, Marginal], posterior: Posterior, ess: Effective) -> pd.DataFrame:
    """A row for each parameter. `moved` is NaN where the draws are too few to tell."""
    by_weights = effective_draws(posterior, all(each.is_whole for each in marginals.values()))
    rows = []
    for name, marginal in marginals.items():
        given = ess.get(name) if isinstance(ess, Mapping) else ess
        effective = given if given is not None and math.isfinite(given) else by_weights
        distance = moved(marginal, effective) if effective >= FEWEST_EFFECTIVE else math.nan
        ends = *marginal.prior_interval(), *(posterior.intervals or {}).get(name, (math.nan, math.nan))
        rows.append((name, *ends, effective, distance, distance < HARDLY))
    columns = ["parameter", "prior_low", "prior_high", "low", "high", "ess", "moved", "hardly_moved"]
    return pd.DataFrame(rows, columns=columns)


def unmoved_cautions(table: pd.DataFrame, is_approximate: bool) -> list[Caution]:
    """One for each parameter, with all its units or strata together."""
    remedy = "Say so where you report it, and try another prior to see which results depend on this one."
    if is_approximate:
        remedy = f"The data may hold more than ABC drew from them: try other summaries or a lower threshold. {remedy}"
    found = []
    for family, rows in table.groupby(table.parameter.str.partition("[")[0], sort=False):
        if not len(unmoved := rows[rows.hardly_moved]):
            continue
        listed = ", ".join(unmoved.parameter[:_MOST_LISTED]) + ", ..." * (len(unmoved) > _MOST_LISTED)
        subject = listed if len(unmoved) == 1 else f"{len(unmoved)} of the {len(rows)} values of {family} ({listed})"
        text = (
            f"The data have hardly moved {subject}: the posterior is much the same as the prior, so the estimate and "
            f"its interval mostly repeat what was assumed. {remedy}"
        )
        found.append(Caution("parameter_hardly_moved", text))
    return found
