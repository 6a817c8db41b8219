"""The arithmetic of ABC-SMC (Toni et al. 2009; Beaumont et al. 2009).

A generation proposes parameters near the last one's, and keeps those whose simulated data fall
within a threshold of the real data. Weighting each by its prior over its chance of being proposed
makes them a sample of the ABC posterior for that threshold.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.errors import EpifitError
from epifit.inference.rulers import JointPrior

NORMS = {"euclidean": 2, "manhattan": 1, "maximum": np.inf}
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Population:
    points: np.ndarray
    weights: np.ndarray

    @property
    def ess(self) -> float:
        return float(1 / np.sum(self.weights**2))


@dataclass(frozen=True, eq=False)
class Proposal:
    """A mixture of normals, one on each member of a population, with the covariance `root @ root.T`."""

    population: Population
    root: np.ndarray

    @classmethod
    def around(cls, population: Population, scale: float) -> Proposal:
        points = population.points
        covariance = np.atleast_2d(np.cov(points.T, aweights=population.weights, ddof=0))
        floor = np.diag(1e-9 * np.diag(covariance) + 1e-24 * (1 + points[0] ** 2))
        return cls(population, np.linalg.cholesky(scale * covariance + floor))

    def sample(self, joint: JointPrior, size: int, rng: np.random.Generator) -> np.ndarray:
        """A proposal whose prior is 0 is drawn again, parent and all, which changes the density only by a constant."""

        def draw() -> np.ndarray:
            parents = self.population.points[rng.choice(len(self.population.points), size, p=self.population.weights)]
            return np.asarray(parents + rng.standard_normal(parents.shape) @ self.root.T)

        if len(kept := joint.keep_possible(draw, size)) < size:
            raise EpifitError("Nearly every proposal falls outside the priors or the requirements. Lower abc.kernel.")
        return kept

    def weights(self, joint: JointPrior, points: np.ndarray) -> np.ndarray:
        from scipy import linalg
        from scipy.spatial.distance import cdist  # slow to import

        new, old = (linalg.solve_triangular(self.root, p.T, lower=True).T for p in (points, self.population.points))
        proposed = [
            special.logsumexp(-0.5 * cdist(new[first : first + _CHUNK], old, "sqeuclidean"), 1, self.population.weights)
            for first in range(0, len(new), _CHUNK)
        ]
        return np.asarray(special.softmax(joint.log_density(points) - np.concatenate(proposed)))


def spreads(features: np.ndarray) -> np.ndarray:
    """Each feature's median absolute deviation (Prangle 2017); its mean one where most values are equal."""
    features = np.where(np.isfinite(features), features, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a feature that failed in every one of these simulations
        deviations = np.abs(features - np.nanmedian(features, axis=0))
        spread = np.nanmedian(deviations, axis=0)
        spread = np.where(spread > 0, spread, np.nanmean(deviations, axis=0))
    return np.where(spread > 0, spread, 1.0)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: object) -> np.ndarray:
    return np.asarray(np.quantile(values, np.asarray(levels), weights=weights, method="inverted_cdf"))


def next_threshold(distances: np.ndarray, weights: np.ndarray, quantile: float) -> float:
    """A quantile of the distances or, where ties would stall that, the next lower distance."""
    threshold, lower = float(weighted_quantiles(distances, weights, quantile)), distances[distances < distances.max()]
    return float(lower.max()) if threshold == distances.max() and len(lower) else threshold
