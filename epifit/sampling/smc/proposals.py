"""What the sampler proposes from: a law fitted to a population, with a factor for each block of coordinates.

The shared parameters have a mixture. A unit's own are a linear function of those, plus a mixture of their own. So all
of a panel's units can move at once, and each is accepted or refused by itself.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from epifit.errors import InputError
from epifit.inference.mixtures import Mixture, fit_mixture
from epifit.sampling.smc.chart import Chart

_UNIT_COMPONENTS = 3
_WIDE_SHARE, _WIDER, _PRIOR_SHARE = 0.1, 2.5, 0.04
# Heavy tails throw a few points far beyond both the priors and the population, where a model may run for ever.
_LEAST_REACH, _BEYOND = 5.0, 1.5
# Further out, a prior's tail underflows.
_MOST_REACH = 37.0


@dataclass(frozen=True, eq=False)
class Proposal:
    """`mixtures` has one for each block that is not empty. `slopes` is by shared coordinate and coordinate."""

    chart: Chart
    mixtures: dict[int, Mixture]
    slopes: np.ndarray
    reach: np.ndarray
    """The scores beyond which a point is given no weight."""
    prior_share: float = 0.0

    def defended(self) -> Proposal:
        """For importance sampling: some draws come from further out and from the priors, in case the fit is narrow."""
        count = len(self.mixtures)
        mixtures = {block: each.with_wider_copy(_WIDE_SHARE / count, _WIDER) for block, each in self.mixtures.items()}
        return dataclasses.replace(self, mixtures=mixtures, prior_share=_PRIOR_SHARE / count)

    def log_densities(self, points: np.ndarray) -> np.ndarray:
        """By point and block."""
        residuals, found = points - self._trend(points), np.zeros((len(points), len(self.chart.blocks)))
        for block, mixture in self.mixtures.items():
            found[:, block] = mixture.log_density(residuals[:, self.chart.blocks[block]])
        if not self.prior_share:
            return found
        from_priors = math.log(self.prior_share) + self.chart.log_priors(points)
        return np.asarray(np.logaddexp(math.log1p(-self.prior_share) + found, from_priors))

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        points = np.zeros((size, len(self.chart.names)))
        for block, mixture in self.mixtures.items():
            own = self.chart.blocks[block]
            fitted = points[:, self.chart.blocks[0]] @ self.slopes[:, own] + mixture.sample(size, rng)
            points[:, own] = np.where(
                rng.random((size, 1)) < self.prior_share, rng.standard_normal(fitted.shape), fitted
            )
        return points

    def nudged(self, points: np.ndarray, blocks: list[int], steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`steps` is by point and listed block. When the shared parameters move, the units' own follow their trend."""
        before = points - self._trend(points)
        after = before.copy()
        for block, step in zip(blocks, steps.T, strict=True):
            if block in self.mixtures:
                own = self.chart.blocks[block]
                after[:, own] = self.mixtures[block].nudged(before[:, own], step, rng)
        return np.asarray(points + (after - before) + self._trend(after - before))

    def _trend(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(points[:, self.chart.blocks[0]] @ self.slopes)


def fit_proposal(chart: Chart, points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> Proposal:
    shares, shared = weights / weights.sum(), chart.blocks[0]
    centred = (points - np.einsum("i,ij->j", shares, points)) * np.sqrt(shares)[:, None]
    slopes = np.zeros((len(shared), points.shape[1]))
    if len(shared) and (own := chart.block_of > 0).any():
        slopes[:, own] = np.linalg.lstsq(centred[:, shared], centred[:, own], rcond=None)[0]
    residuals = points - points[:, shared] @ slopes
    # Heavy tails waste a share of the draws in each coordinate, and these shares multiply.
    freedom = 5.0 + points.shape[1]
    mixtures = {
        block: fit_mixture(residuals[:, own], weights, freedom, rng, *[_UNIT_COMPONENTS] * bool(block))
        for block, own in enumerate(chart.blocks)
        if len(own)
    }
    furthest = np.abs(points[shares > 1e-3 / len(shares)]).max(axis=0)
    if furthest.max() > _MOST_REACH - 0.5:
        name, scores = chart.names[furthest.argmax()], points[:, furthest.argmax()]
        value = chart.joint.rulers[name].value(np.median(scores))
        raise InputError(
            f"priors.{name}: the data pull it to {value:.4g} or beyond, where the prior has next to no weight "
            "(under 1e-290). Check its units, and give a prior that reaches there."
        )
    return Proposal(chart, mixtures, slopes, np.clip(furthest + _BEYOND, _LEAST_REACH, _MOST_REACH))
