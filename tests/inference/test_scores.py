import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st

from epifit.conditioning.future.hubverse import HUB_LEVELS
from epifit.inference.scores import persistence, weighted_interval_score

LEVELS = np.array(HUB_LEVELS)


@given(st.lists(st.integers(-50, 50), min_size=23, max_size=23), st.integers(-80, 80))
def test_the_score_is_the_weighted_sum_of_interval_scores(quantiles, truth):
    quantiles = np.sort(quantiles)
    total = abs(truth - quantiles[11]) / 2
    for level, low, high in zip(LEVELS[:11], quantiles[:11], quantiles[:11:-1], strict=True):
        alpha = 2 * level
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - truth, 0) + max(truth - high, 0)))
    assert weighted_interval_score(quantiles, LEVELS, truth) == pytest.approx(total / 11.5)


def test_persistence_is_the_walk_of_the_past_changes():
    past = np.array([10, 13, 6, np.nan, 40, 41, 12, np.nan])
    changes = [3, -7, 1, -29]
    found = persistence(past, np.array([1, 2]), LEVELS, np.random.default_rng(1))
    for quantiles, steps in zip(found, (2, 3), strict=True):  # the last value is one period old
        ends = 12 + np.sum(list(itertools.product([*changes, *np.negative(changes)], repeat=steps)), axis=1)
        low, high = (np.quantile(np.maximum(ends, 0), np.clip(LEVELS + slack, 0, 1)) for slack in (-0.02, 0.02))
        assert (low <= quantiles).all() and (quantiles <= high).all() and quantiles[11] == 12
    assert found.min() == 0 > persistence(past, np.array([1]), LEVELS, np.random.default_rng(1), signed=True).min()


def test_persistence_with_hardly_any_past():
    def ahead(*past):
        return persistence(np.array(past, float), np.array([1]), LEVELS, np.random.default_rng(1))

    assert (ahead(7) == 7).all() and np.isnan(ahead(np.nan)).all() and np.ptp(ahead(7, np.nan, 9)) > 0
