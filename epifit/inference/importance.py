"""Adaptive importance sampling of a posterior, small enough to run inside one task.

Points are normal scores, on which the prior is a standard normal. Each round draws from a t law that is fitted to all
the draws so far, with the likelihood raised to the highest power that leaves enough of them counting. Every draw is
weighed against the mixture of all the rounds' laws (Cornuet et al. 2012), so none is wasted. An unbiased estimate may
stand for the likelihood.
"""

import math

import numpy as np
from scipy import special

from epifit.inference.mixtures import Mixture, fit_mixture
from epifit.inference.tempering import effective_size

_FREEDOM, _MOST_COMPONENTS = 8.0, 3
_POWERS = 2.0 ** -np.arange(0, 60, 0.25)


class AdaptiveSample:
    """`propose` a round of `count` points, and `add` their log-likelihoods: minus infinity where one is impossible.

    `size` is the number of coordinates. With none, the draws are replicates at one point.
    """

    def __init__(self, size: int, count: int, first: Mixture | None = None) -> None:
        self.size, self.count, self._first = size, count, first
        self.points, self.logliks = np.empty((0, size)), np.empty(0)
        self._laws: list[Mixture | None] = []  # None is the prior
        self._log_proposed = np.empty(0)

    def __len__(self) -> int:
        return len(self.logliks)

    @property
    def effective(self) -> float:
        return effective_size(self.log_weights()) if len(self) else 0.0

    def log_weights(self, power: float = 1.0) -> np.ndarray:
        """Up to a constant."""
        return np.asarray(power * self.logliks + _log_density(None, self.points) - self._log_proposed)

    def power(self) -> float:
        """The highest of the likelihood at which enough draws count to fit a law to, or else the lowest."""
        enough = max(self.count / 4, 3 * self.size + 4)
        return float(next((each for each in _POWERS if effective_size(self.log_weights(each)) >= enough), _POWERS[-1]))

    def propose(self, rng: np.random.Generator) -> np.ndarray:
        law = self._next_law(rng)
        new = law.sample(self.count, rng) if law else rng.standard_normal((self.count, self.size))
        self._laws.append(law)
        by_all = np.logaddexp.reduce([_log_density(each, new) for each in self._laws], axis=0)
        earlier = np.logaddexp(self._log_proposed, _log_density(law, self.points))
        self.points, self._log_proposed = np.r_[self.points, new], np.r_[earlier, by_all]
        return new

    def add(self, logliks: np.ndarray) -> None:
        self.logliks = np.r_[self.logliks, logliks]

    def begun_again(self, rng: np.random.Generator) -> AdaptiveSample:
        """An empty sample that starts where this one has got to."""
        return AdaptiveSample(self.size, self.count, self._next_law(rng))

    def _next_law(self, rng: np.random.Generator) -> Mixture | None:
        if not self.size or np.isfinite(self.logliks).sum() < self.size + 3:
            return self._first
        weights = special.softmax(self.log_weights(self.power()))
        return fit_mixture(self.points, weights, _FREEDOM, rng, _MOST_COMPONENTS)


def _log_density(law: Mixture | None, points: np.ndarray) -> np.ndarray:
    if law:
        return law.log_density(points)
    return np.asarray(-0.5 * (np.square(points) + math.log(2 * math.pi)).sum(axis=1))
