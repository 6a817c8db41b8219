"""Log-probabilities of counts, for a batch of parameter sets."""

import numpy as np
from scipy.special import gammaln, xlogy


def poisson(y, mean):
    # Taken about the saturated fit, which keeps the digits that finite differences need at counts of a million.
    return xlogy(y, mean / np.maximum(y, 1)) + (y - mean) + (xlogy(y, y) - y - gammaln(y + 1))


def negative_binomial(y, mean, size):
    ways = gammaln(y + size) - gammaln(y + 1) - gammaln(size)
    return ways - size * np.log1p(mean / size) + xlogy(y, mean / (mean + size))


def multinomial(y, trials, chances):
    """Of all rows together. Those of the trials that no row holds were never seen."""
    rest = np.maximum(trials - y.sum(), 0)
    ways = gammaln(trials + 1) - gammaln(rest + 1) - gammaln(y + 1).sum()
    terms = xlogy(y, chances).sum(-1, keepdims=True) + rest * np.log1p(-chances.sum(-1, keepdims=True))
    return np.where(trials >= y.sum(), ways + terms, -np.inf)[..., 0]
