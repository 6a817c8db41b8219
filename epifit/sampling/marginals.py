"""Each parameter's prior and posterior, as the weight that they have below each of a few hundred values.

The values follow both laws, so either can be drawn from them, however much narrower one is than the other.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from epifit.inference.abc import weighted_quantiles
from epifit.inference.rulers import JointPrior, Ruler
from epifit.job.estimates import Posterior
from epifit.sampling.prior_draws import Draws, free_draws, is_allowed, size_of

_SHARES = np.unique(np.r_[np.linspace(0, 1, 129)[1:-1], special.ndtr(np.linspace(-4.5, 4.5, 73))])
_EVEN_STEPS = 81
_NUMBERS_AT_ONCE = 2**22
_DRAWS_IN_ALL, _FEWEST_DRAWS = 16_000, 256


@dataclass(frozen=True, eq=False)
class Marginal:
    """For whole numbers, `values` lie halfway between them."""

    values: np.ndarray
    prior: np.ndarray
    posterior: np.ndarray
    is_whole: bool

    def prior_interval(self) -> tuple[float, float]:
        ends = np.interp([0.025, 0.975], self.prior, self.values)
        low, high = np.rint(ends) + 0.0 if self.is_whole else ends
        return float(low), float(high)

    def frame(self, name: str) -> pd.DataFrame:
        columns = {"value": self.values, "prior": self.prior, "posterior": self.posterior, "whole": self.is_whole}
        return pd.DataFrame({"parameter": name} | columns)


def marginals(joint: JointPrior, drawn: Draws, posterior: Posterior, rng: np.random.Generator) -> dict[str, Marginal]:
    """`drawn` is from the joint prior. Only a parameter that a requirement bears on takes its law from those draws."""
    size = size_of(drawn)
    bound = [name for name in drawn if not is_allowed(joint, drawn | {name: free_draws(joint, name, size, rng)}).all()]
    some = {name: values[: max(_DRAWS_IN_ALL // max(len(bound), 1), _FEWEST_DRAWS)] for name, values in drawn.items()}
    found = {}
    for name, ruler in joint.rulers.items():
        sample = np.asarray(posterior.draws[name], float)
        weights = np.ones(len(sample)) if posterior.weights is None else posterior.weights
        values = _values(ruler, sample, weights, np.quantile(drawn[name], _SHARES) if name in bound else np.empty(0))
        prior = _free_weight_below(ruler, values)
        if name in bound:
            prior = _within_requirements(joint, name, some, values, prior)
        found[name] = Marginal(values, prior, _weight_below(values, sample, weights), ruler.whole)
    return found


def _values(ruler: Ruler, sample: np.ndarray, weights: np.ndarray, more: np.ndarray) -> np.ndarray:
    own = ruler.value(ruler.at_share(_SHARES))
    low, high = weighted_quantiles(sample, weights, [0.001, 0.999])
    near = np.linspace(low, high, _EVEN_STEPS)
    ends = [sample.min(), sample.max(), *filter(np.isfinite, () if ruler.whole else ruler.prior.support)]
    values = np.r_[own, near, weighted_quantiles(sample, weights, _SHARES[::2]), ends, more]
    if ruler.whole:
        values = np.r_[np.rint(values) - 0.5, np.rint(values) + 0.5]
    # The last float under an upper end also stands for all the weight that is nearer to it still.
    is_last = values == np.nextafter(ruler.prior.support[1], -np.inf)
    return np.unique(values[np.isfinite(values) & ~is_last])


def _free_weight_below(ruler: Ruler, values: np.ndarray) -> np.ndarray:
    low, high = ruler.prior.support
    with np.errstate(all="ignore"):
        below = special.ndtr(ruler.prior.score(np.clip(values, low, high)))
    # Rounding can take a share just past 0 or 1, where it has no score.
    return np.maximum.accumulate(np.where(np.isnan(below), values > ruler.prior.quantile(0.5), below))


def _weight_below(values: np.ndarray, sample: np.ndarray, weights: np.ndarray) -> np.ndarray:
    order = np.argsort(sample)
    running = np.r_[0, np.cumsum(weights[order])] / weights.sum()
    return np.asarray(running[np.searchsorted(sample[order], values, side="right")])


def _within_requirements(
    joint: JointPrior, name: str, drawn: Draws, values: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The mean, over draws of the other parameters, of this one's law given them: far smoother than a histogram."""
    middles, masses = (values[:-1] + values[1:]) / 2, np.diff(free)
    middles = np.rint(middles) if joint.rulers[name].whole else middles
    total, at_once = np.zeros(len(masses)), max(_NUMBERS_AT_ONCE // (len(masses) * len(joint.fixed)), 1)
    for first in range(0, size_of(drawn), at_once):
        others = {other: np.repeat(column[first : first + at_once], len(masses)) for other, column in drawn.items()}
        allowed = is_allowed(joint, others | {name: np.resize(middles, size_of(others))}).reshape(-1, len(masses))
        given = allowed * masses
        # Where the room is narrower than a cell, the draw itself shows which cell it is in.
        cramped = np.flatnonzero(given.sum(axis=1) == 0)
        given[cramped, np.searchsorted(values[1:-1], drawn[name][first + cramped])] = 1
        total += (given / given.sum(axis=1, keepdims=True)).sum(axis=0)
    return np.asarray(np.r_[0, np.cumsum(total)] / total.sum())
