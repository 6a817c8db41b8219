"""Filters that go on with fewer particles."""

import numpy as np
import pandas as pd
import pytest
from support import SIS_CASES, assert_mean, rng, series, sis, sis_exact

import epifit as ef
from epifit.inference.filter import bootstrap_filter
from epifit.inference.thinning import best_thinning, find_thinning
from epifit.kernels.particles.swarm import Swarm, Thinning

# From two infected, ten cases at once are a surprise.
HARD_START = [14, 15, 0, *SIS_CASES]


def rows(cases):
    return series(range(len(cases) + 1), {"cases": [np.nan, *cases]})


@pytest.mark.parametrize("row", [1, 3, 4, 8])
def test_a_thinned_filter_is_unbiased_also_after_a_row_without_data(row):
    cases, spec = [3, 5, np.nan, 7, 1, 3, 8, 2], sis().freeze()
    swarm = Swarm(spec, rows(cases), 48, rng(row), thinning=Thinning(row, 1 / 3))
    logliks = np.array([swarm.run_unit(spec.defaults, 0) for _ in range(3000)])
    assert swarm.size == 16
    assert_mean(np.exp(logliks - sis_exact(cases)[0].sum()), 1)


def test_particles_are_dropped_only_where_little_variance_is_left():
    costs, level = np.arange(1.0, 41), np.arange(40.0, 0, -1)
    assert best_thinning(costs, level) is None
    assert best_thinning(costs, level + 2000 * (np.arange(40) <= 38)) is None
    assert best_thinning(costs, level + 2000 * (np.arange(40) <= 5)) == Thinning(6, 1 / 4)


def test_the_thinning_that_is_found_adds_little_noise():
    spec, generator = sis().freeze(), rng()
    assert find_thinning(spec, rows(SIS_CASES), spec.defaults, 20_000, generator) is None
    found = find_thinning(spec, rows(HARD_START), spec.defaults, 20_000, generator)
    whole, thinned = (
        [
            bootstrap_filter(spec, rows(HARD_START), spec.defaults, 2000, generator, thinning=each).loglik
            for _ in range(200)
        ]
        for each in (None, found)
    )
    assert found.row < 8 and np.var(thinned) < 2 * np.var(whole)


def test_a_likelihood_that_needs_more_work_is_thinned_and_right(monkeypatch):
    shares, thin = [], Swarm._thin
    monkeypatch.setattr(Swarm, "_thin", lambda swarm, share: (shares.append(share), thin(swarm, share)))
    data = pd.DataFrame({"time": np.arange(1, len(HARD_START) + 1), "cases": HARD_START})
    found = ef.loglik(sis(), data, particles=4000, replicates=10, se=0.03, workers=0)
    assert abs(found.loglik - sis_exact(HARD_START)[0].sum()) < 4 * max(found.se, 0.02)
    assert len(shares) >= 10
