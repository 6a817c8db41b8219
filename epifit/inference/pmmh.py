"""Particle marginal Metropolis–Hastings (Andrieu et al. 2010).

The filter's estimate stands in for the likelihood. Because it is unbiased, and is kept with the
current point rather than drawn again, the chain targets the exact posterior.
"""

import math
from collections.abc import Callable

import numpy as np

from epifit.inference.rulers import JointPrior


def pmmh(
    estimate: Callable[[np.ndarray], float],
    joint: JointPrior,
    start: np.ndarray,
    loglik: float | None,
    steps: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Returns the vector and the log-likelihood after each step, and how many steps were accepted.

    `estimate` gives a vector's log-likelihood, and is never asked where the prior is 0.
    """
    current, prior = start, float(joint.log_density(start))
    loglik = estimate(start) if loglik is None else loglik
    draws, logliks, accepted = np.empty_like(steps), np.empty(len(steps)), 0
    for index, step in enumerate(steps):
        proposal = current + step
        if (proposed_prior := float(joint.log_density(proposal))) > -math.inf:
            proposed = estimate(proposal)
            if proposed + proposed_prior - loglik - prior > -rng.exponential():
                current, loglik, prior, accepted = proposal, proposed, proposed_prior, accepted + 1
        draws[index], logliks[index] = current, loglik
    return draws, logliks, accepted
