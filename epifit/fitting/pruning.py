"""Which swarms need not go on: those that repeat better ones, and those that their neighbours have outrun.

A swarm is judged beside those near it, as in the topographical method of Törn and Viitanen (1994), and not
beside the whole field. So the leaders on every hill go on, however low the hill is as yet.

Places are on the search scale and in order of rank. `spans` are those of the ranges.
"""

from collections.abc import Sequence

import numpy as np

from epifit.job.estimates import Fit

_NEIGHBOURS, _MOST_AHEAD, _NEAR_SPAN = 12, 3, 0.2
# Noisy filters overstate the widths, so a place is also no more than this share of the ranges.
_SAME_WIDTHS, _SAME_SPAN, _ENOUGH_COPIES = 1.5, 0.05, 4
# The SD of log-likelihoods, noise included, under which more passes have nothing left to choose between.
_ALIKE = 0.3


def are_outrun(places: np.ndarray, spans: np.ndarray) -> np.ndarray:
    from scipy.spatial import KDTree  # slow to import, and workers never need it

    scaled = places / spans
    _, near = KDTree(scaled).query(scaled, _NEIGHBOURS + 1, p=np.inf, distance_upper_bound=_NEAR_SPAN)
    return np.asarray((near < np.arange(len(places))[:, None]).sum(axis=1) >= _MOST_AHEAD)


def are_repeats(places: np.ndarray, spans: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Those that are as near as the likelihood's `widths` can tell to several better ones that are no repeats."""
    reach = np.minimum(_SAME_WIDTHS * widths, _SAME_SPAN * spans)
    kept, count, is_repeat = np.empty_like(places), 0, np.zeros(len(places), bool)
    for rank, place in enumerate(places):
        copies = (np.abs(kept[:count] - place) <= reach).all(axis=1).sum()
        is_repeat[rank], kept[count] = copies >= _ENOUGH_COPIES, place
        count += copies < _ENOUGH_COPIES
    return is_repeat


def are_alike(fits: Sequence[Fit]) -> bool:
    logliks = np.array([fit.loglik for fit in fits])
    return len(fits) > _ENOUGH_COPIES and bool(np.isfinite(logliks).all() and logliks.std(ddof=1) < _ALIKE)
