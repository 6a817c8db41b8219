"""Draws from the priors as the samplers see them: cut off at their ranges, rounded, and within the requirements."""

from collections.abc import Mapping

import numpy as np

from epifit.inference.rulers import JointPrior
from epifit.job.estimates import Posterior

Draws = dict[str, np.ndarray]

_MOST_NUMBERS = 4_000_000
_FEWEST_STARTS, _SWEEPS = 32, 100


def size_of(draws: Mapping[str, np.ndarray]) -> int:
    return len(next(iter(draws.values())))


def with_fixed(joint: JointPrior, draws: Mapping[str, np.ndarray]) -> Draws:
    """Every parameter's values, in the model's order."""
    size = size_of(draws)
    return {name: draws[name] if name in draws else np.full(size, float(value)) for name, value in joint.fixed.items()}


def is_allowed(joint: JointPrior, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        allowed = True if joint.allows is None else joint.allows(with_fixed(joint, draws))
    return np.broadcast_to(np.asarray(allowed, bool), size_of(draws))


def free_draws(joint: JointPrior, name: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """Of one parameter, whatever the requirements."""
    ruler = joint.rulers[name]
    return ruler.value(ruler.at_share(rng.random(size)))


def draw_priors(joint: JointPrior, posterior: Posterior, size: int, rng: np.random.Generator) -> Draws:
    """Independent draws, unless too few meet the requirements, as when each unit of a panel has its own.

    Then Markov chains draw one parameter at a time. They start from those few, or else from the posterior.
    """
    kept = {name: np.empty(0) for name in joint.rulers}
    for _ in range(max(_MOST_NUMBERS // (size * len(kept)), 1)):
        drawn = {name: free_draws(joint, name, size, rng) for name in kept}
        allowed = is_allowed(joint, drawn)
        kept = {name: np.r_[values, drawn[name][allowed]][:size] for name, values in kept.items()}
        if size_of(kept) == size:
            return kept
    starts = kept if size_of(kept) >= _FEWEST_STARTS else posterior.draw(size, rng)
    chains = {name: np.resize(starts[name], size) for name in kept}
    for _ in range(_SWEEPS):
        for name, values in chains.items():
            proposed = free_draws(joint, name, size, rng)
            chains[name] = np.where(is_allowed(joint, chains | {name: proposed}), proposed, values)
    return chains
