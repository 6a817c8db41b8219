"""What the sampler gives: weighted draws, and the evidence in their weights."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.inference.filter import log_mean_exp
from epifit.inference.tempering import log_means
from epifit.sampling.smc.filters import Filters


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted draws, as scores. A replicate's mean weight is its evidence, before the requirements are counted."""

    points: np.ndarray
    log_weights: np.ndarray
    logliks: np.ndarray
    """By point and unit, as the filters gave them."""
    replicates: np.ndarray
    particles: int
    variance: float
    """Of the log-likelihood."""
    states: np.ndarray | None = None
    """By point, unit, particle and state: some of each filter's last particles, from which an update goes on."""
    temperatures: int = 1
    correlation: float = 0.0
    pieces: int = 1
    lucky_share: float = 0.0
    lucky: np.ndarray | None = None
    """The draws that owe their weight to a lucky filter, if their share is too large."""

    @property
    def weights(self) -> np.ndarray:
        return np.asarray(special.softmax(self.log_weights))

    @property
    def ess(self) -> float:
        """Copies of a point count as one."""
        copies = np.unique(self.points, axis=0, return_inverse=True)[1].ravel()
        return float(1 / np.square(np.bincount(copies, self.weights)).sum())

    @property
    def log_mean_weight(self) -> float:
        return float(special.logsumexp(self.log_weights)) - math.log(len(self.log_weights))

    @property
    def log_evidences(self) -> np.ndarray:
        return log_means(self.log_weights, self.replicates)


@dataclass(frozen=True)
class Evidence:
    """Logarithms. The priors count as cut off by the requirements, and so still have the weight 1."""

    value: float
    se: float
    replicates: np.ndarray


def evidence_of(sample: Sample, filters: Filters) -> Evidence:
    share, share_se = filters.chart.log_allowed_share(filters.rng)
    value, se = log_mean_exp(sample.log_evidences)
    return Evidence(value - share, math.hypot(se, share_se), sample.log_evidences - share)
