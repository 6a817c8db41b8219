"""The coordinates in which samplers move, and the priors' density there.

A prior that piles up at an end, such as beta(0.5, 0.5), has weight nearer to that end than a normal
step can find or a float can hold. Such a parameter moves by its normal score, on which any prior is
a standard normal.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from epifit.errors import InputError
from epifit.inference.priors import Prior
from epifit.language.parameters import Domain

Allows = Callable[[Mapping[str, Any]], Any]
"""Whether every parameter's values meet the model's requirements. Where they do not, the prior is 0."""

_MOST_ROUNDS = 1000
# Beyond this a normal tail underflows.
_LARGEST_SCORE = 37


@dataclass(frozen=True)
class Ruler:
    prior: Prior
    scale: Literal["linear", "log", "logit", "score"]
    whole: bool = False

    @classmethod
    def for_chains(cls, prior: Prior, domain: Domain) -> Ruler:
        # A count of 0 owns the values down to -0.5, which have no logarithm.
        has_no_log = domain.scale == "log" and prior.support[0] < 0
        return cls(prior, "score" if prior.has_pole or has_no_log else domain.scale, domain.whole)

    @classmethod
    def for_populations(cls, prior: Prior, domain: Domain) -> Ruler:
        return cls(prior, "score" if prior.has_pole or prior.spans_magnitudes else "linear", domain.whole)

    def coordinate(self, value: Any) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            to = {"linear": np.positive, "log": np.log, "logit": special.logit, "score": self.prior.score}
            return np.asarray(to[self.scale](value))

    def at_share(self, share: Any) -> np.ndarray:
        """The coordinate below which the prior has this share of its weight."""
        return np.asarray(
            special.ndtri(share) if self.scale == "score" else self.coordinate(self.prior.quantile(share))
        )

    def unrounded(self, coordinate: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            back = {"linear": np.positive, "log": np.exp, "logit": special.expit, "score": self.prior.at_score}
            return np.asarray(back[self.scale](coordinate))

    def value(self, coordinate: Any) -> np.ndarray:
        """As the model sees it."""
        value = self.unrounded(coordinate)
        if not self.whole:
            return value
        low, high = self.prior.support
        return np.asarray(np.clip(np.rint(value), np.floor(low + 0.5), np.ceil(high - 0.5)) + 0.0)

    def log_density(self, coordinate: Any) -> np.ndarray:
        """Up to a constant, and with the transform's Jacobian."""
        if self.scale == "score":
            return np.where(np.abs(coordinate) < _LARGEST_SCORE, -0.5 * np.square(coordinate), -np.inf)
        density = self.prior.log_density(self.unrounded(coordinate))
        if self.scale == "logit":
            return np.asarray(density + (-np.logaddexp(0, coordinate) - np.logaddexp(0, -coordinate)))
        return np.asarray(density + coordinate) if self.scale == "log" else density


@dataclass(frozen=True, eq=False)
class JointPrior:
    """A point has a coordinate for each ruler, along its last axis. `fixed` has a value for every parameter."""

    rulers: Mapping[str, Ruler]
    fixed: Mapping[str, float]
    allows: Allows | None = None

    def inferred(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {name: ruler.value(points[..., k]) for k, (name, ruler) in enumerate(self.rulers.items())}

    def columns(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter's values at these points."""
        own = self.inferred(points)
        return {name: own.get(name, np.full(points.shape[:-1], value)) for name, value in self.fixed.items()}

    def values(self, point: np.ndarray) -> dict[str, float]:
        return {**self.fixed, **{name: float(value) for name, value in self.inferred(point).items()}}

    def log_density(self, points: np.ndarray) -> np.ndarray:
        density = np.sum([ruler.log_density(points[..., k]) for k, ruler in enumerate(self.rulers.values())], axis=0)
        if self.allows is None:
            return np.asarray(density)
        with np.errstate(all="ignore"):  # points outside the priors are among them
            return np.where(self.allows(self.columns(points)), density, -np.inf)

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        def draw() -> np.ndarray:
            return np.column_stack([ruler.at_share(rng.random(size)) for ruler in self.rulers.values()])

        kept = self.keep_possible(draw, size)
        if len(kept) < size:
            raise InputError(
                f"Only {len(kept):,} of {_MOST_ROUNDS * size:,} draws from the priors meet the model's requirements. "
                "Give priors that lie where the requirements hold."
            )
        return kept

    def keep_possible(self, draw: Callable[[], np.ndarray], size: int) -> np.ndarray:
        """The first `size` drawn points whose prior is not 0, or fewer if those are too rare."""
        kept = np.empty((0, len(self.rulers)))
        for _ in range(_MOST_ROUNDS):
            points = draw()
            kept = np.r_[kept, points[self.log_density(points) > -math.inf]]
            if len(kept) >= size:
                break
        return kept[:size]
