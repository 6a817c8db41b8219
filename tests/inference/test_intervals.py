"""Intervals from profiles."""

import numpy as np
import pandas as pd
from scipy import stats
from support import rng

from epifit.inference.intervals import adjusted_profile, chi_square_cutoff, chi_square_interval


def test_intervals_of_a_parabola_and_open_ends():
    values = np.linspace(-3, 5, 17)
    logliks, reach = -((values - 1) ** 2) / 2, stats.norm.ppf(0.975)
    np.testing.assert_allclose(chi_square_interval(values, logliks, chi_square_cutoff(0.95)), [1 - reach, 1 + reach])
    np.testing.assert_allclose(adjusted_profile(values, logliks).interval, [1 - reach, 1 + reach], atol=0.01)
    assert adjusted_profile(values, logliks + rng().normal(0, 0.7, 17)).cutoff > chi_square_cutoff(0.95)
    assert chi_square_interval(values[:11], logliks[:11], 1.92)[1] is None
    assert adjusted_profile(values[:11], logliks[:11]).interval[1] is None
    assert adjusted_profile(values, values) is None


def test_mcap_of_the_published_profile(shared):
    found = adjusted_profile(*pd.read_csv(shared / "reference/profile_beta1_published.csv").to_numpy().T)
    np.testing.assert_allclose([found.maximum, *found.interval, found.cutoff], [1.3008, 0.918, 1.964, 1.932], atol=0.02)
