import numpy as np
import pytest
from scipy import special

from epifit.inference.importance import AdaptiveSample


@pytest.mark.parametrize(("size", "width", "noise"), [(1, 1.0, 0), (2, 0.001, 0), (3, 0.1, 1)])
def test_it_finds_a_normal_posterior(size, width, noise):
    rng, sample = np.random.default_rng(size), AdaptiveSample(size, 100)
    turned = np.linalg.qr(rng.standard_normal((size, size)))[0]
    precision = turned @ np.diag(np.geomspace(width**-2, 1, size)) @ turned.T
    while sample.effective < 600:
        away = sample.propose(rng) - 1.5
        sample.add(-0.5 * np.einsum("ij,jk,ik->i", away, precision, away) + noise * rng.standard_normal(100))
    exact = precision + np.eye(size)
    whitened = (sample.points - np.linalg.solve(exact, precision @ np.full(size, 1.5))) @ np.linalg.cholesky(exact)
    weights = special.softmax(sample.log_weights())
    assert len(sample) < 6000
    assert np.abs(weights @ whitened).max() < 4 / np.sqrt(600)
    assert np.abs(weights @ whitened**2 - 1).max() < 4 * np.sqrt(2 / 600)


def test_most_of_the_prior_may_be_impossible():
    rng, sample = np.random.default_rng(1), AdaptiveSample(1, 48)
    while sample.effective < 400:
        sample.add(np.where(sample.propose(rng)[:, 0] > 2, 0.0, -np.inf))
    mean = np.exp(-2) / np.sqrt(2 * np.pi) / special.ndtr(-2)
    assert special.softmax(sample.log_weights()) @ sample.points[:, 0] == pytest.approx(mean, abs=4 * 0.34 / 20)
