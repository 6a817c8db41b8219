"""The laws that the sampler proposes from, and the weights of its population."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats
from support import RARE, assert_same_mean, rng

from epifit.inference.mixtures import Mixture, fit_mixture
from epifit.inference.tempering import effective_size, next_rise, resample

FACTORS = np.array([[[1, 0], [0.9, 0.2]], [[0.05, 0], [0, 2]]])
LAW = Mixture(np.array([0.7, 0.3]), np.array([[0.0, 0], [2, 1]]), FACTORS, 6)


def test_the_density_is_scipys():
    points = LAW.sample(50, rng())
    parts = [
        share * stats.multivariate_t(mean, factor @ factor.T, df=6).pdf(points)
        for share, mean, factor in zip(LAW.shares, LAW.means, FACTORS, strict=True)
    ]
    np.testing.assert_allclose(np.exp(LAW.log_density(points)), sum(parts))


@pytest.mark.parametrize("step", [1, 0.6, 0.08])
def test_draws_follow_the_law_and_moves_keep_to_it(step):
    generator = rng()
    points = LAW.sample(20_000, generator)
    for _ in range(5):
        before, points = points, LAW.nudged(points, np.full(len(points), step), generator)
    first = stats.kstest(points[:, 0], lambda x: 0.7 * stats.t.cdf(x, 6) + 0.3 * stats.t.cdf(x, 6, 2, 0.05))
    assert first.pvalue > RARE
    # Under a reversible move, a pair is as likely one way round as the other.
    assert_same_mean(before[:, 0] > points[:, 1], points[:, 0] > before[:, 1])


def test_a_fit_finds_a_small_narrow_mode_by_its_weight():
    generator = rng()
    points = np.r_[generator.normal(0, 1, (900, 2)), generator.normal(8, 1e-4, (100, 2))]
    fitted = fit_mixture(points, np.r_[np.ones(900), np.full(100, 0.5)], 5, generator)
    narrow = fitted.means[:, 0] > 7
    assert fitted.shares[narrow].sum() == pytest.approx(50 / 950)
    assert np.abs(fitted.factors[narrow]).max() < 2e-4


@given(st.integers(1, 30), st.integers(1, 6), st.integers(1, 5), st.sampled_from([1e-12, 1, 30]))
def test_a_fit_to_few_or_repeated_points_is_still_a_law(count, size, copies, scale):
    points = np.repeat(scale * rng(count).normal(size=(count, size)), copies, axis=0)
    fitted = fit_mixture(points, np.ones(len(points)), 5, rng())
    assert np.isfinite(fitted.log_density(np.r_[points, fitted.sample(5, rng())])).all()


@given(st.integers(0, 1000), st.sampled_from([0.1, 10, 1e6, 1e100]))
def test_a_rise_keeps_half_and_resampling_is_within_one_copy(seed, scale):
    slopes = np.r_[scale * rng(seed).normal(size=200), -np.inf]
    rise = next_rise(0.7, slopes, 0.5)
    assert effective_size(rise * slopes) >= 100 and (rise == 0.7 or effective_size(1.01 * rise * slopes) < 100)
    copies = np.bincount(resample(rise * slopes, 300, rng(seed)), minlength=201)
    assert np.abs(copies - 300 * special.softmax(rise * slopes)).max() < 1 and copies[-1] == 0
