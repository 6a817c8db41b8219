"""What ABC's tasks share: a simulator with its data and distance, and one generation's proposal."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifit.errors import ModelError
from epifit.fingerprint import Fingerprint, fields_of, fingerprint
from epifit.inference.abc import NORMS, Proposal
from epifit.inference.regions import extent, where
from epifit.inference.rulers import JointPrior
from epifit.inference.simulate import require_samplers, simulate
from epifit.job.problem import Target
from epifit.job.unknowns import Unknowns
from epifit.simulator import Observed, Simulator

_SAMPLED_FOR_SCALE = 64
# A distance such as 1 - correlation can fall this far below 0 by rounding.
_ROUNDING = 1e-12


class Compartmental(Simulator):
    """A `Model` as a simulator: its vector is every observation that the data hold.

    A range is one number in the vector, and so is a simulated value that falls within that row's range.
    """

    def __init__(self, target: Target) -> None:
        require_samplers(target.spec)
        self._spec, self._series = target.spec, target.series.with_stand_ins()
        self._ranges = target.series.ranges
        self.name, self.parameters = target.spec.name, target.spec.parameters
        self._summaries = self.distance = None
        informative = target.series.informative(target.spec)
        self._used = {name: informative & ~np.isnan(values) for name, values in self._series.observed.items()}

    def read(self, table: Any = None) -> Observed:
        values = np.concatenate([self._series.observed[name][used] for name, used in self._used.items()])
        return Observed(
            values,
            [f"{n} {self._series.times[row]:g}" for n, used in self._used.items() for row in np.flatnonzero(used)],
        )

    def simulate(self, values: Mapping[str, np.ndarray], observed: Observed, rng: np.random.Generator) -> np.ndarray:
        drawn = simulate(self._spec, self._series, values, len(next(iter(values.values()))), rng).observed
        for name, ends in self._ranges.items():
            is_within = (ends[:, 0] <= drawn[name]) & (drawn[name] <= ends[:, 1])
            drawn[name] = np.where(is_within, self._series.observed[name], drawn[name])
        return np.hstack([drawn[name][:, used] for name, used in self._used.items()])

    def allows(self, values: Mapping[str, np.ndarray]) -> Any:
        return self._spec.allows(values)

    def quantities(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return self._spec.quantity_draws(values, self._series.final_time)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`distance` is a norm's name, a user's function, or None for the model's own."""

    model: Simulator
    observed: Observed
    distance: str | Callable[[np.ndarray, np.ndarray], float] | None
    fingerprint: Fingerprint

    def prepare(self) -> None:
        pass

    @cached_property
    def wanted(self) -> np.ndarray:
        return np.asarray(self.model.features(self.observed.values[None], self.observed)[0])

    @cached_property
    def labels(self) -> list[str]:
        if np.array_equal(self.wanted, self.observed.values):
            return [f"value {label!r}" for label in self.observed.labels]
        return [f"summary {number}" for number in range(1, len(self.wanted) + 1)]

    def distances(self, features: np.ndarray, spreads: np.ndarray | float = 1.0) -> np.ndarray:
        if callable(self.distance):
            return np.array([self.distance(row, self.wanted) for row in features], float).reshape(len(features))
        if self.distance is not None:
            return np.asarray(np.linalg.norm((features - self.wanted) / spreads, NORMS[self.distance], axis=1))
        return np.asarray(self.model.distances(features, self.wanted, self.observed)).reshape(len(features))


@dataclass(frozen=True, eq=False)
class Generation:
    """Without a proposal, it draws from the priors.

    It accepts what lies within `threshold`, if it has one, and within `cut` when scaled by `spreads`, if it has those.
    """

    comparison: Comparison
    known: Unknowns
    proposal: Proposal | None = None
    threshold: float | None = math.inf
    spreads: np.ndarray | None = None
    cut: float = math.inf

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(fields_of(self))

    @property
    def joint(self) -> JointPrior:
        return self.known.for_populations(self.comparison.model.allows)

    def prepare(self) -> None:
        pass


def try_batch(generation: Generation, rng: np.random.Generator, size: int) -> dict[str, Any]:
    """The accepted proposals in the order proposed, a few of all the features for scaling, and what went wrong."""
    comparison, joint = generation.comparison, generation.joint
    points = generation.proposal.sample(joint, size, rng) if generation.proposal else joint.sample(size, rng)
    values = joint.columns(points)
    data = comparison.model.simulate(values, comparison.observed, rng)
    features = comparison.model.features(data, comparison.observed)
    inferred = {name: values[name] for name in joint.rulers}
    distances = _not_negative(comparison.distances(features), inferred)
    kept = np.isfinite(distances)
    if generation.threshold is not None:
        kept &= distances <= generation.threshold
    if generation.spreads is not None:
        kept &= comparison.distances(features, generation.spreads) <= generation.cut
    is_scaled = isinstance(comparison.distance, str)
    return {
        "points": points[kept],
        "distances": distances[kept],
        "features": features[kept] if is_scaled else None,
        "sample": features[:_SAMPLED_FOR_SCALE].astype(np.float32) if is_scaled else None,
        "tally": _tally(np.column_stack(list(inferred.values())), data, features, distances),
    }


def _not_negative(distances: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    if (negative := distances < -_ROUNDING).any():
        raise ModelError(
            f"The distance was negative, down to {distances[negative].min():.4g}, in {negative.sum():,} of "
            f"{len(distances):,} simulations, with {where(values, negative)}. ABC would seek the most negative. A "
            "distance must be 0 for a perfect match and positive otherwise: take abs() of a difference."
        )
    return np.asarray(np.maximum(distances, 0))


def _tally(values: np.ndarray, data: np.ndarray, features: np.ndarray, distances: np.ndarray) -> dict[str, Any]:
    is_sound = np.isfinite(data).all(axis=1) & np.isfinite(features).all(axis=1)
    kinds = {
        "tried": np.full(len(values), True),
        "failed": ~is_sound & ~np.isfinite(distances),
        "hidden": ~is_sound & np.isfinite(distances),
        "undefined": is_sound & np.isnan(distances),
    }
    extents = {kind: extent(values[chosen]) for kind, chosen in kinds.items() if chosen.any()}
    counts = {kind: int(kinds[kind].sum()) for kind in extents}
    return {"counts": counts, "extents": extents | {"features": extent(features.astype(float))}}


def predict_data(comparison: Comparison, rng: np.random.Generator, values: dict[str, np.ndarray]) -> dict[str, Any]:
    data = comparison.model.simulate(values, comparison.observed, rng)
    return {"data": data, "features": comparison.model.features(data, comparison.observed).astype(float)}
