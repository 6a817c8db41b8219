"""Whether ABC's intervals hold the truth as often as they say, on simulations already made (Prangle et al. 2014).

Each simulation near the data stands in for them in turn. Its posterior is made from the other
simulations, as the real one was, and its own parameters should fall anywhere in that with equal
chance. This holds for parameters from the prior, however the simulations are picked by their
features. These came from a proposal, so both the stand-ins and their neighbours carry weights.

Stand-ins from all over the prior would pass a posterior that is merely the prior. Near ones do not.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.inference.abc import Population

_FEWEST_NEIGHBOURS = 40
# The chance that a sound posterior is faulted, over all its parameters, for each kind of fault.
_FALSE_ALARM = 0.002

PosteriorOf = Callable[[int], Population | None]
"""A simulation's posterior from the others, or None if it has too few neighbours."""


@dataclass(frozen=True, eq=False)
class Coverage:
    """`ranks` has, by stand-in and parameter, the share of the posterior that lies below the truth."""

    ranks: np.ndarray
    weights: np.ndarray

    @property
    def effective(self) -> float:
        return float(1 / np.sum(self.weights**2))

    def covered(self, level: float) -> np.ndarray:
        return np.asarray(self.weights @ (np.abs(self.ranks - 0.5) <= level / 2))

    def error(self, level: float) -> float:
        return float(np.sqrt(level * (1 - level) / self.effective))

    def verdicts(self) -> list[str]:
        """A fault must be beyond chance, and large enough to matter."""
        narrow = self._is_under(self.covered(0.95), 0.95, 0.04) | self._is_under(self.covered(0.5), 0.5, 0.12)
        wide = self._is_under(1 - self.covered(0.5), 0.5, 0.15)
        return [str(each) for each in np.select([narrow, wide], ["too narrow", "too wide"], "as stated")]

    def _is_under(self, found: np.ndarray, expected: float, margin: float) -> np.ndarray:
        from scipy import stats  # slow to import

        count = round(self.effective)
        chance = stats.binom.cdf(np.round(found * count), count, expected)
        return np.asarray((chance < _FALSE_ALARM / len(found)) & (found < expected - margin))


def check_coverage(
    simulations: Population, stand_ins: np.ndarray, posterior_of: PosteriorOf, rng: np.random.Generator
) -> Coverage:
    ranks, weights = [], []
    for index in stand_ins:
        posterior = posterior_of(index)
        if posterior is None or len(posterior.points) < _FEWEST_NEIGHBOURS:
            continue
        # The truth counts as one more draw, at a random place within its own share, so that ranks are even.
        below, share = posterior.weights @ (posterior.points < simulations.points[index]), 1 / len(posterior.points)
        ranks.append((below + share * rng.random(len(below))) / (1 + share))
        weights.append(simulations.weights[index])
    return Coverage(np.reshape(ranks, (-1, simulations.points.shape[1])), np.divide(weights, np.sum(weights)))
