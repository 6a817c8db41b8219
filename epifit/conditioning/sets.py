"""The sets of parameters that carry an estimate's uncertainty into simulated outbreaks."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from epifit.cautions import Caution
from epifit.conditioning.region import SETS, weigh_region
from epifit.inference.tempering import systematic
from epifit.job.context import Context
from epifit.job.estimates import Estimate, Given, Maximum, Posterior
from epifit.job.readings import for_each_unknown
from epifit.runtime.tasks import Plan

_MOST_NAMED = 5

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
        chosen = systematic(self.weights[order], count, rng.random())
        return np.asarray(self.points[order[rng.permutation(chosen)]])

    def values_at(self, point: np.ndarray) -> dict[str, float]:
        return self.values | dict(zip(self.names, map(float, point), strict=True))


def sets_work(context: Context) -> float:
    """For a study's `check`, in passes of one particle. Only a maximum's region takes any."""
    problem = context.problem
    problem.require_observations()
    if not problem.space or context.job.priors or "sets" in context.kept:
        return 0.0
    context.kept["sets"] = {}
    return (3 * SETS + 100 * len(problem.space)) * (5.0 if problem.spec.has_exact_likelihood else 2000.0)


def parameter_sets(context: Context) -> Plan[ParameterSets]:
    """From the job's latest estimate. The studies of one job share them."""
    estimate: Estimate = context.find(Maximum, Posterior) or context.estimate(Given)
    kept = context.kept.setdefault("sets", {})
    if estimate not in kept:
        sets = yield from _sets_of(context, estimate)
        kept[estimate] = dataclasses.replace(sets, warnings=(*sets.warnings, *_held_warnings(context, sets)))
    shared: ParameterSets = kept[estimate]
    return shared


def _sets_of(context: Context, estimate: Estimate) -> Plan[ParameterSets]:
    problem = context.problem
    names, values = tuple(estimate.point), problem.values_at(estimate.point)
    if isinstance(estimate, Posterior):
        points = np.column_stack([estimate.draws[name] for name in names]).astype(float)
        weights = np.ones(len(points)) if estimate.weights is None else np.asarray(estimate.weights, float)
        return ParameterSets(estimate.kind, values, names, points, weights)
    if isinstance(estimate, Maximum):
        region = yield from weigh_region(context, problem, estimate, "sets")
        names = tuple(problem.space.names)
        return ParameterSets(estimate.kind, values, names, region.points, region.weights, region.warnings)
    return ParameterSets(estimate.kind, values, (), np.empty((1, 0)), np.ones(1))


def _held_warnings(context: Context, sets: ParameterSets) -> list[Caution]:
    """A parameter that the fit left out may yet act after the data end, or in another scenario."""
    problem = context.problem
    unknown = [*problem.ranged.names, *for_each_unknown(problem.spec, context.job.priors, context.job.panel)]
    held = [name for name in dict.fromkeys(unknown) if name in sets.values and name not in sets.names]
    if not held:
        return []
    shown = ", ".join(f"{name} = {sets.values[name]:g}" for name in held[:_MOST_NAMED])
    text = (
        f"The estimate leaves out {len(held)} of the job's unknown parameters, so simulated outbreaks hold {shown}"
        f"{' and others' * (len(held) > _MOST_NAMED)}, and their intervals leave out that doubt. To carry it, give "
        "every unknown a prior and use smc."
    )
    return [Caution("doubt_left_out", text)]
