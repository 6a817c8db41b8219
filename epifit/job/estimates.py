"""The kinds of estimate that a study can hold: a maximum, a posterior, or the values that the job gives.

A likelihood, an AIC and intervals are fields of the estimate that they belong to, so that no later
step can set them beside another.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from epifit.cautions import Caution


@dataclass(frozen=True)
class Fit:
    """Any point with its unperturbed log-likelihood and that one's Monte Carlo standard error."""

    estimates: dict[str, float]
    loglik: float
    se: float

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.loglik

    def row(self) -> dict[str, float]:
        return {**self.estimates, "loglik": self.loglik, "loglik_se": self.se}

    def beats(self, other: Fit) -> bool:
        """By more than Monte Carlo error."""
        return self.loglik - other.loglik > 2 * math.hypot(*np.nan_to_num([self.se, other.se], posinf=np.inf))


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """`point` holds the parameters that were estimated. All else here is of that point."""

    kind: ClassVar[str]

    point: Mapping[str, float] = field(default_factory=dict)
    derived: Mapping[str, float] = field(default_factory=dict)
    intervals: Mapping[str, tuple[float | None, float | None]] | None = None
    loglik: float | None = None
    loglik_se: float = math.nan
    warnings: tuple[Caution, ...] = ()
    """Those of the study that made it, which go wherever it is used."""
    belongs_to: Mapping[str, str] = field(default_factory=dict)
    """Fingerprints of the model, data and settings that it is an estimate for."""

    def with_loglik(self, found: Fit) -> Self:
        return dataclasses.replace(self, loglik=found.loglik, loglik_se=found.se)

    def draw(self, runs: int, rng: np.random.Generator) -> dict[str, Any]:
        """The estimated parameters for that many runs: a number for all, or an array with one for each."""
        return dict(self.point)


@dataclass(frozen=True, kw_only=True, eq=False)
class Given(Estimate):
    """Nothing is estimated: the job's values stand."""

    kind = "given"


@dataclass(frozen=True, kw_only=True, eq=False)
class Maximum(Estimate):
    """The highest likelihood found. Its intervals, if any, are confidence intervals."""

    kind = "maximum"

    loglik: float
    modes: tuple[Fit, ...] = ()
    """Other peaks, from which profiles and predictions set out too."""

    @property
    def fit(self) -> Fit:
        return Fit(dict(self.point), self.loglik, self.loglik_se)


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior(Estimate):
    """`point` and `derived` hold means, and the intervals are credible ones. Without weights, draws count equally."""

    kind = "posterior"

    draws: Mapping[str, np.ndarray]
    weights: np.ndarray | None = None
    log_evidence: float | None = None
    log_evidence_se: float | None = None

    def draw(self, runs: int, rng: np.random.Generator) -> dict[str, Any]:
        size = len(next(iter(self.draws.values())))
        chosen = rng.integers(size, size=runs) if self.weights is None else rng.choice(size, runs, p=self.weights)
        return {name: np.asarray(values[chosen], float) for name, values in self.draws.items()}


ANY_KIND: tuple[type[Estimate], ...] = (Maximum, Posterior, Given)


def runs_of(values: Mapping[str, Any], first: int, count: int) -> dict[str, Any]:
    """Drawn values for some of the runs."""
    return {name: value[first : first + count] if np.ndim(value) else value for name, value in values.items()}
