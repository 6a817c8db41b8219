"""The sets of parameters that carry an estimate's uncertainty into simulated outbreaks."""

from dataclasses import dataclass

import numpy as np

from epifit.cautions import Caution
from epifit.job.context import Context
from epifit.job.estimates import ANY_KIND, Estimate, Given, Maximum, Posterior
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan

SOURCES = {
    Posterior.kind: "The parameters are drawn from the posterior.",
    Maximum.kind: "The parameters are drawn from the confidence region, in proportion to their likelihood.",
    Given.kind: "The parameters are the job's given values, so the intervals leave out any doubt about them.",
}
"""What a study says of its parameters, by the `estimate_kind` in its part of the summary."""


@dataclass(frozen=True, eq=False)
class ParameterSets:
    """`points` is by set and name. `values` holds the other parameters."""

    kind: str
    values: dict[str, float]
    names: tuple[str, ...]
    points: np.ndarray
    weights: np.ndarray
    warnings: tuple[Caution, ...] = ()

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """So many points that count equally, in random order, by systematic resampling."""
        order = rng.permutation(len(self.weights))
        reached = np.cumsum(self.weights[order])
        chosen = np.searchsorted(reached, (np.arange(count) + rng.random()) / count * reached[-1])
        return np.asarray(self.points[order[rng.permutation(chosen)]])

    def values_at(self, point: np.ndarray) -> dict[str, float]:
        return self.values | dict(zip(self.names, map(float, point), strict=True))


def parameter_sets(context: Context) -> Plan[ParameterSets]:
    """From the job's latest estimate."""
    return (yield from sets_of(context, context.problem, context.estimate(*ANY_KIND), "sets"))


def sets_of(context: Context, problem: Problem, estimate: Estimate, key: str) -> Plan[ParameterSets]:
    yield from ()
    names, values = tuple(estimate.point), problem.values_at(estimate.point)
    if isinstance(estimate, Posterior):
        points = np.column_stack([estimate.draws[name] for name in names]).astype(float)
        weights = np.ones(len(points)) if estimate.weights is None else np.asarray(estimate.weights, float)
        return ParameterSets(estimate.kind, values, names, points, weights)
    return ParameterSets(estimate.kind, values, names, np.array([[*estimate.point.values()]], float), np.ones(1))
