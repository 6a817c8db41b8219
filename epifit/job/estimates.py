"""Values of the parameters."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Fit:
    """Estimates with an unperturbed log-likelihood and its Monte Carlo standard error."""

    estimates: dict[str, float]
    loglik: float
    se: float

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.loglik

    def row(self) -> dict[str, float]:
        return {**self.estimates, "loglik": self.loglik, "loglik_se": self.se}

    def beats(self, other: "Fit") -> bool:
        """By more than Monte Carlo error."""
        return self.loglik - other.loglik > 2 * math.hypot(*np.nan_to_num([self.se, other.se], posinf=np.inf))
