"""Which swarms need not go on: those that repeat better ones, and those that their neighbours have outrun.

A swarm is judged beside those near it, as in the topographical method of Törn and Viitanen (1994), and not
beside the whole field. So the leaders on every hill go on, however low the hill is as yet.
"""

from collections.abc import Sequence

import numpy as np

from epifit.job.estimates import Fit

_NEIGHBOURS, _MOST_AHEAD = 12, 3
# Noisy filters overstate the widths, so a place is also no more than this share of the ranges.
_SAME_WIDTHS, _SAME_SPAN, _ENOUGH_COPIES = 1.5, 0.05, 4
# The SD of log-likelihoods, noise included, under which more passes have nothing left to choose between.
_ALIKE = 0.3


def worth_going_on(
    places: np.ndarray, spans: np.ndarray, widths: np.ndarray | None, sure: int, least: int
) -> np.ndarray:
    """For swarms in order of rank, at these places on the search scale.

    `spans` are those of the ranges, and `widths` those of the likelihood. The first `sure` cannot be outrun, and
    the first `least` go on whatever they repeat.
    """
    from scipy.spatial import KDTree  # slow to import, and workers never need it

    ranks, scaled = np.arange(len(places)), places / spans
    _, near = KDTree(scaled).query(scaled, [*range(1, min(_NEIGHBOURS + 1, len(places)) + 1)])
    goes_on = (ranks < sure) | ((near < ranks[:, None]).sum(axis=1) < _MOST_AHEAD)
    if widths is not None:
        goes_on &= ~_repeats(places, np.minimum(_SAME_WIDTHS * widths, _SAME_SPAN * spans), goes_on)
    return np.asarray(goes_on | (ranks < least))


def _repeats(places: np.ndarray, reach: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Those that are as near as the likelihood can tell to several better ones that go on."""
    kept, count, is_repeat = np.empty_like(places), 0, np.zeros(len(places), bool)
    for rank in np.flatnonzero(among):
        copies = (np.abs(kept[:count] - places[rank]) <= reach).all(axis=1).sum()
        is_repeat[rank], kept[count] = copies >= _ENOUGH_COPIES, places[rank]
        count += copies < _ENOUGH_COPIES
    return is_repeat


def are_alike(fits: Sequence[Fit]) -> bool:
    logliks = np.array([fit.loglik for fit in fits])
    return len(fits) > _ENOUGH_COPIES and bool(np.isfinite(logliks).all() and logliks.std(ddof=1) < _ALIKE)
