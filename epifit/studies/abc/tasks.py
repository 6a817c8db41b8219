"""What ABC's tasks share: a simulator with its data and distance, and one generation's proposal."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifit.fingerprint import Fingerprint, fields_of, fingerprint
from epifit.inference.abc import NORMS, Proposal
from epifit.inference.priors import sample_priors
from epifit.inference.simulate import require_samplers, simulate
from epifit.job.problem import Target
from epifit.job.unknowns import Unknowns
from epifit.simulator import Observed, Simulator
from epifit.storage.records import pack

_SAMPLED_FOR_SCALE = 64


class Compartmental(Simulator):
    """A `Model` as a simulator: its vector is every observation that the data hold."""

    def __init__(self, target: Target) -> None:
        require_samplers(target.spec)
        self._target, self._spec, self._series = target, target.spec, target.series
        self.name, self.parameters = target.spec.name, target.spec.parameters
        self._summaries = self.distance = None
        informative = target.series.informative(target.spec)
        self._used = {name: informative & ~np.isnan(values) for name, values in target.series.observed.items()}

    @property
    def format_1_digest(self) -> str | None:
        return self._target.format_1_digest

    def read(self, table: Any = None) -> Observed:
        values = np.concatenate([self._series.observed[name][used] for name, used in self._used.items()])
        return Observed(
            values,
            [f"{n} {self._series.times[row]:g}" for n, used in self._used.items() for row in np.flatnonzero(used)],
        )

    def simulate(self, values: Mapping[str, np.ndarray], observed: Observed, rng: np.random.Generator) -> np.ndarray:
        drawn = simulate(self._spec, self._series, values, len(next(iter(values.values()))), rng).observed
        return np.hstack([drawn[name][:, used] for name, used in self._used.items()])

    def quantities(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return self._spec.quantity_draws(values, self._series.final_time)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`distance` is a norm's name, a user's function, or None for the model's own."""

    model: Simulator
    observed: Observed
    distance: str | Callable[[np.ndarray, np.ndarray], float] | None
    fingerprint: Fingerprint

    @cached_property
    def format_1_digest(self) -> str | None:
        if callable(self.distance) or (model := self.model.format_1_digest) is None:
            return None
        observed = hashlib.sha256(pack([self.observed.values, self.observed.design])).hexdigest()
        return hashlib.sha256(repr((model, observed, self.distance)).encode()).hexdigest()

    def prepare(self) -> None:
        pass

    @cached_property
    def wanted(self) -> np.ndarray:
        return np.asarray(self.model.features(self.observed.values[None], self.observed)[0])

    def distances(self, features: np.ndarray, spreads: np.ndarray | float) -> np.ndarray:
        """A simulation that holds NaN is infinitely far."""
        if callable(self.distance):
            found = np.array([self.distance(row, self.wanted) for row in features], float)
        elif self.distance is not None:
            found = np.linalg.norm((features - self.wanted) / spreads, NORMS[self.distance], axis=1)
        else:
            found = np.asarray(self.model.distances(features, self.wanted, self.observed))
        return np.where(np.isnan(found), np.inf, found)


@dataclass(frozen=True, eq=False)
class Generation:
    """Without a proposal, it draws from the priors."""

    comparison: Comparison
    known: Unknowns
    proposal: Proposal | None
    spreads: np.ndarray | float
    threshold: float

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(fields_of(self))

    @cached_property
    def format_1_digest(self) -> str | None:
        if (comparison := self.comparison.format_1_digest) is None:
            return None
        return hashlib.sha256(pack([comparison, self.known, self.proposal, self.spreads, self.threshold])).hexdigest()

    def prepare(self) -> None:
        pass


def try_batch(generation: Generation, rng: np.random.Generator, size: int) -> dict[str, Any]:
    """The accepted proposals in the order proposed, and a few of all the features, for scaling."""
    comparison, priors = generation.comparison, generation.known.priors
    points = generation.proposal.sample(priors, size, rng) if generation.proposal else sample_priors(priors, size, rng)
    data = comparison.model.simulate(generation.known.columns(points), comparison.observed, rng)
    features = comparison.model.features(data, comparison.observed)
    distances = comparison.distances(features, generation.spreads)
    kept = np.isfinite(distances) & (distances <= generation.threshold)
    is_scaled = isinstance(comparison.distance, str)
    return {
        "points": points[kept],
        "distances": distances[kept],
        "features": features[kept] if is_scaled else None,
        "sample": features[:_SAMPLED_FOR_SCALE].astype(np.float32) if is_scaled else None,
    }


def predict_data(comparison: Comparison, rng: np.random.Generator, values: dict[str, np.ndarray]) -> dict[str, Any]:
    return {"data": comparison.model.simulate(values, comparison.observed, rng)}
