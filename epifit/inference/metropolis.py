"""Random-walk Metropolis on the search scale, with a proposal that learns during warm-up only."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit.inference.priors import Prior
from epifit.inference.space import Axis, Space

_SIZE_SPREAD = 0.5
_OLD_SHARE = 0.05


def log_prior_on_scale(axis: Axis, prior: Prior, scaled: np.ndarray) -> np.ndarray:
    """The prior's density on the search scale, which takes in the transform's Jacobian."""
    domain = axis.parameter.domain
    value = domain.from_search_scale(scaled)
    with np.errstate(divide="ignore"):
        jacobian = {"linear": 0, "log": scaled, "logit": -np.logaddexp(0, scaled) - np.logaddexp(0, -scaled)}[
            domain.scale
        ]
    return np.asarray(prior.log_density(value) + jacobian)


def log_prior(space: Space, priors: Mapping[str, Prior], vector: np.ndarray) -> float:
    return float(sum(log_prior_on_scale(axis, priors[axis.name], x) for axis, x in zip(space, vector, strict=True)))


@dataclass(frozen=True, eq=False)
class Walk:
    covariance: np.ndarray
    size: float = 1.0

    def steps(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Normal steps of varying length, so that a tail or a narrow ridge gets some that suit it."""
        dimensions = len(self.covariance)
        lengths = self.size * 2.38 / math.sqrt(dimensions) * rng.lognormal(0, _SIZE_SPREAD, (*shape, 1))
        return np.asarray(lengths * rng.standard_normal((*shape, dimensions)) @ np.linalg.cholesky(self.covariance).T)

    def adapted(self, draws: np.ndarray, acceptance: float, wanted: float) -> "Walk":
        """`draws` is by chain, iteration and parameter. Differences between chains are left out of the covariance."""
        centred = (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, draws.shape[-1])
        covariance = (1 - _OLD_SHARE) * centred.T @ centred / len(centred) + _OLD_SHARE * self.covariance
        return Walk(covariance, float(np.clip(self.size * math.exp(2 * (acceptance - wanted)), 0.3, 3)))
