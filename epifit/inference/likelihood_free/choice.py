"""Posterior probabilities of models, by rejection.

Every model is simulated equally often from its priors. Its share of the simulations nearest to the
data, times its prior odds, is then its probability given the summaries. That is not its probability
given the data unless the summaries keep all that tells the models apart (Robert et al. 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Distances = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From many simulations' summaries to one's."""

_MOST_SEARCHED = 20_000
_FEWEST_NEAREST = 20


@dataclass(frozen=True, eq=False)
class Reference:
    """Simulations in random order, with the number of each one's model, and the data's summaries."""

    summaries: np.ndarray
    models: np.ndarray
    aim: np.ndarray
    distances: Distances
    odds: np.ndarray

    def counts(self, share: float) -> np.ndarray:
        """Each model's simulations among that share of all which is nearest to the data."""
        return self._nearest(self.distances(self.summaries, self.aim), share)

    def _nearest(self, distances: np.ndarray, share: float) -> np.ndarray:
        """Ties are all taken, but a large group of them is left out if the nearer simulations will do."""
        wanted = min(max(round(share * len(distances)), _FEWEST_NEAREST), len(distances))
        radius = np.partition(distances, wanted - 1)[wanted - 1]
        near = distances < radius
        if near.sum() < wanted / 2 or np.sum(distances <= radius) <= 2 * wanted:
            near = distances <= radius
        return np.bincount(self.models[: len(distances)][near & np.isfinite(distances)], minlength=len(self.odds))

    def confusion(self, share: float, trials: int) -> np.ndarray:
        """By true and chosen model, how often each is chosen when a simulation stands in for the data."""
        searched, found = self.summaries[:_MOST_SEARCHED], np.zeros((len(self.odds),) * 2)
        for model in range(len(self.odds)):
            for index in np.flatnonzero(self.models == model)[:trials]:
                distances = np.array(self.distances(searched, self.summaries[index]))
                distances[index : index + 1] = np.inf
                support = self._nearest(distances, share) * self.odds
                found[model] += (best := support == support.max()) / best.sum()
        return found


def probabilities(counts: np.ndarray, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With their Monte Carlo errors, in which a count of 0 is taken as 1: it does not show a probability of 0."""
    shares = counts * odds / (counts @ odds)
    slopes = (np.eye(len(odds)) - shares[:, None]) * odds / (counts @ odds)
    return shares, np.sqrt(slopes**2 @ np.maximum(counts, 1))
