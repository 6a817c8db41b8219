"""Particle marginal Metropolis–Hastings (Andrieu et al. 2010).

The filter's estimate stands in for the likelihood. Because it is unbiased, and is kept with the
current point rather than drawn again, the chain targets the exact posterior.
"""

import math
from collections.abc import Mapping

import numpy as np

from epifit.inference.filter import bootstrap_filter
from epifit.inference.metropolis import log_prior
from epifit.inference.priors import Prior
from epifit.inference.space import Space
from epifit.language.series import Series
from epifit.language.spec import ModelSpec


def pmmh(
    spec: ModelSpec,
    series: Series,
    values: Mapping[str, float],
    space: Space,
    priors: Mapping[str, Prior],
    start: np.ndarray,
    loglik: float | None,
    steps: np.ndarray,
    particles: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Returns the vector and the log-likelihood after each step, and how many steps were accepted."""

    def estimate(vector: np.ndarray) -> float:
        return bootstrap_filter(spec, series, {**values, **space.to_point(vector)}, particles, rng).loglik

    current, prior = start, log_prior(space, priors, start)
    loglik = estimate(start) if loglik is None else loglik
    draws, logliks, accepted = np.empty_like(steps), np.empty(len(steps)), 0
    for index, step in enumerate(steps):
        proposal = current + step
        if (proposed_prior := log_prior(space, priors, proposal)) > -math.inf:
            proposed = estimate(proposal)
            if proposed + proposed_prior - loglik - prior > -rng.exponential():
                current, loglik, prior, accepted = proposal, proposed, proposed_prior, accepted + 1
        draws[index], logliks[index] = current, loglik
    return draws, logliks, accepted
