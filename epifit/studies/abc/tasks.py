"""ABC's batches of simulations, and the generation that they share."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifit.errors import ModelError
from epifit.fingerprint import Fingerprint, fields_of, fingerprint
from epifit.inference.abc import Proposal
from epifit.inference.regions import extent, where
from epifit.inference.rulers import JointPrior
from epifit.job.unknowns import Unknowns
from epifit.studies.abc.comparison import Comparison

_SAMPLED_FOR_SCALE = 64
# By the triangle inequality, the neighbours of an accepted simulation lie within this many thresholds.
_NEARBY = 2
# A distance such as 1 - correlation can fall this far below 0 by rounding.
_ROUNDING = 1e-12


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

    def propose(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.proposal.sample(self.joint, size, rng) if self.proposal else self.joint.sample(size, rng)

    def weights(self, points: np.ndarray) -> np.ndarray:
        """Those that make its proposals a sample of the priors."""
        return self.proposal.weights(self.joint, points) if self.proposal else np.full(len(points), 1 / len(points))

    def accepts(
        self, summaries: np.ndarray, distances: np.ndarray, aim: np.ndarray | None = None, slack: float = 1
    ) -> np.ndarray:
        kept = np.isfinite(distances)
        if self.threshold is not None:
            kept &= distances <= slack * self.threshold
        if self.spreads is not None:
            kept &= self.comparison.distances(summaries, self.spreads, aim) <= slack * self.cut
        return np.asarray(kept)


def try_batch(
    generation: Generation, rng: np.random.Generator, size: int, adjusting: bool = False, nearby: bool = False
) -> dict[str, Any]:
    """The accepted proposals in the order proposed, a few of all the features for scaling, and what went wrong."""
    comparison, joint, points = generation.comparison, generation.joint, generation.propose(size, rng)
    values = joint.columns(points)
    data = comparison.model.simulate(values, comparison.observed, rng)
    features = comparison.model.features(data, comparison.observed)
    inferred, summaries = {name: values[name] for name in joint.rulers}, comparison.summarise(data, features)
    distances = not_negative(comparison.distances(summaries), inferred)
    kept = generation.accepts(summaries, distances)
    found = {
        "points": points[kept],
        "distances": distances[kept],
        "features": summaries[kept] if comparison.is_scalable or adjusting else None,
        "sample": summaries[:_SAMPLED_FOR_SCALE].astype(np.float32) if comparison.is_scalable else None,
        "tally": tally_of(
            np.column_stack(list(inferred.values())), comparison.are_sound(data, features), features, distances
        ),
    }
    if nearby:
        near = generation.accepts(summaries, distances, slack=_NEARBY)
        found["nearby"] = {"points": points[near], "summaries": summaries[near]}
    return found


def not_negative(distances: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    if (negative := distances < -_ROUNDING).any():
        raise ModelError(
            f"The distance was negative, down to {distances[negative].min():.4g}, in {negative.sum():,} of "
            f"{len(distances):,} simulations, with {where(values, negative)}. ABC would seek the most negative. A "
            "distance must be 0 for a perfect match and positive otherwise: take abs() of a difference."
        )
    return np.asarray(np.maximum(distances, 0))


def tally_of(values: np.ndarray, is_sound: np.ndarray, features: np.ndarray, distances: np.ndarray) -> dict[str, Any]:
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
