"""Unperturbed likelihoods, a task for each replicate or, in a panel, for a part of its units."""

import dataclasses
import itertools
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.inference.filter import bootstrap_filter, panel_log_mean_exp
from epifit.inference.thinning import LEAST_GAIN, find_thinning
from epifit.job.estimates import Fit
from epifit.job.problem import Problem, Target
from epifit.kernels.particles.swarm import Thinning, whole_blocks
from epifit.runtime.tasks import Failure, Plan, Task
from epifit.settings import Count, Particles, Positive, Settings

_LARGEST_CHOSEN_SWARM = 500_000
_PILOT_SHRINKS = 16
# The variances of the pilot and of the run are both noisy.
_MARGIN = 2.5
# Below this, a pilot's variance falls in proportion to the work.
_TRUSTED_SE = 0.2
_WORTH_THINNING = 2  # times the work that was given
# A panel is split until a round has so many tasks. The workers have no say in it, since it decides the random numbers.
_ENOUGH_TASKS = 256
_LEAST_WORK = 200_000  # rows times particles


class Evaluation(Settings):
    """If `se` is set, the work grows by at most the factor `budget` to reach it."""

    particles: Particles = 20_000
    replicates: Count = 10
    se: Positive | None = None
    budget: Positive = 16

    @property
    def work(self) -> int:
        return self.particles * self.replicates

    def scaled(self, factor: float) -> Evaluation:
        """More particles first, since they shrink the bias of a log-likelihood as well as its variance."""
        particles = max(min(math.ceil(self.particles * factor), _LARGEST_CHOSEN_SWARM), self.particles)
        return self.model_copy(update={"particles": particles, "replicates": math.ceil(self.work * factor / particles)})


@dataclass(frozen=True)
class Likelihood:
    """`by_unit` has a row for each replicate."""

    by_unit: np.ndarray
    particles: int
    seconds: float
    collapse: str | None

    @property
    def replicates(self) -> list[float]:
        return [*map(float, self.by_unit.sum(axis=1))]

    def fit(self, estimates: Mapping[str, float]) -> Fit:
        return Fit(dict(estimates), *panel_log_mean_exp(self.by_unit))


def filter_once(
    target: Target,
    rng: np.random.Generator,
    values: dict[str, float],
    particles: int,
    units: list[int] | None = None,
    thinning: Thinning | None = None,
) -> dict[str, Any]:
    target.prepare()
    began = time.perf_counter()
    filtered = bootstrap_filter(target.spec, target.series, values, particles, rng, units=units, thinning=thinning)
    seconds = time.perf_counter() - began
    found: dict[str, Any] = {"particles": particles, "collapse": filtered.collapse, "seconds": seconds}
    # Progress shows the best `loglik` of any task, which must not be that of a part of the data.
    found |= {"loglik": filtered.loglik} if units is None else {}
    return found | ({"by_unit": filtered.by_unit} if target.spec.units else {})


def _parts(problem: Problem, filters: int, particles: int) -> list[tuple[str, dict[str, Any], float]]:
    """For each task of one filter: the end of its key, its arguments, and its share of the rows."""
    rows = np.bincount(problem.series.unit_of_row)
    work = rows.sum() * (1 if problem.spec.has_exact_likelihood else particles)
    if (count := min(len(rows), _ENOUGH_TASKS // max(filters, 1), int(work) // _LEAST_WORK)) < 2:
        return [("", {}, 1)]
    parts = np.array_split(np.arange(len(rows)), count)
    return [(f"/units{part[0]}", {"units": part.tolist()}, rows[part].sum() / rows.sum()) for part in parts]


def filter_at(
    problem: Problem, points: Sequence[Mapping[str, float]], evaluation: Evaluation, key: str
) -> Plan[list[Likelihood]]:
    """A point at which any replicate fails has no likelihood. If that is every point, the failure is raised."""
    tasks, parts = [], _parts(problem, len(points) * evaluation.replicates, evaluation.particles)
    for index, point in enumerate(points):
        arguments = {"values": problem.values | dict(point), "particles": evaluation.particles}
        arguments |= {"thinning": problem.thinning} if problem.thinning else {}
        for replicate, (suffix, units, share) in itertools.product(range(evaluation.replicates), parts):
            name, cost = f"{key}/{index}/{replicate}{suffix}", share * evaluation.particles
            tasks.append(Task(name, filter_once, problem.target, arguments | units, cost))
    results = iter((yield tasks))
    likelihoods, failures = [], []
    for _ in points:
        own: list[Any] = [next(results) for _ in range(evaluation.replicates * len(parts))]
        if failure := next((result for result in own if isinstance(result, Failure)), None):
            failures.append(failure)
            nothing = np.full((1, len(problem.series.unit_rows)), -math.inf)
            likelihoods.append(Likelihood(nothing, evaluation.particles, 0, failure.cause))
            continue
        collapse = next((result["collapse"] for result in own if result["collapse"]), None)
        seconds = sum(result["seconds"] for result in own)
        logliks = np.hstack([result["by_unit" if problem.spec.units else "loglik"] for result in own])
        likelihoods.append(
            Likelihood(logliks.reshape(evaluation.replicates, -1), evaluation.particles, seconds, collapse)
        )
    if failures and len(failures) == len(points):
        raise failures[0].error()
    return likelihoods


def try_thinning(target: Target, rng: np.random.Generator, values: dict[str, float], particles: int) -> dict[str, Any]:
    found = find_thinning(target.spec, target.series, values, particles, rng)
    return dataclasses.asdict(found) if found else {}


def thinned(problem: Problem, points: Sequence[Mapping[str, float]], particles: int, key: str) -> Plan[Problem]:
    """The problem with filters that drop particles where that saves much time and adds little noise.

    The points are tried in turn, since one filter can miss the rare paths that make the noise.
    """
    if problem.thinning or problem.spec.units or problem.spec.has_exact_likelihood:
        return problem
    for number, point in enumerate(points):
        arguments = {"values": problem.values | dict(point), "particles": particles}
        (found,) = yield [Task(f"{key}/thinning{number}", try_thinning, problem.target, arguments, particles)]
        if not isinstance(found, Failure) and found:
            return dataclasses.replace(problem, thinning=Thinning(**found))
    return problem


def filter_precisely(
    problem: Problem, point: Mapping[str, float], evaluation: Evaluation, key: str
) -> Plan[Likelihood]:
    """Smaller pilots choose the effort that reaches the standard error, and one fresh run at it is reported.

    To run again only when the result's own error is too large would bias it: a high estimate comes with a large error.
    """
    factor, attempt, seconds = 1.0, 0, 0.0
    while evaluation.se and factor < evaluation.budget and evaluation.replicates > 1:
        full = evaluation.scaled(factor)
        pilot = Evaluation(particles=math.ceil(full.particles / _PILOT_SHRINKS), replicates=2 * full.replicates)
        (found,) = yield from filter_at(problem, [point], pilot, f"{key}/pilot{attempt}")
        variance = found.fit(point).se ** 2 * whole_blocks(pilot.particles) * 2 / whole_blocks(full.particles)
        wanted, attempt, seconds = _MARGIN * variance / evaluation.se**2, attempt + 1, seconds + found.seconds
        if not wanted > 1:
            break
        if attempt == 1 and min(wanted, evaluation.budget) > _WORTH_THINNING:
            problem = yield from thinned(problem, [point], evaluation.particles, key)
        # Thinned filters afford more particles, so that the budget buys no less precision than it would without.
        factor = min(factor * wanted, evaluation.budget * (LEAST_GAIN if problem.thinning else 1))
        if found.fit(point).se < _TRUSTED_SE:
            break
    (found,) = yield from filter_at(problem, [point], evaluation.scaled(factor), key)
    return dataclasses.replace(found, seconds=seconds + found.seconds)


def precision_warnings(found: Likelihood, evaluation: Evaluation) -> list[Caution]:
    fit, warnings = found.fit({}), []
    if found.collapse:
        failed = sum(loglik == -math.inf for loglik in found.replicates)
        remedy = "Check that row. If it is right, use more particles or an observation law that allows for more."
        text = f"{failed} of {len(found.replicates)} filters gave a likelihood of 0. {found.collapse} {remedy}"
        warnings.append(Caution("loglik_zero", text))
    if fit.se > (evaluation.se or 0.5):
        wanted = f", above the {evaluation.se:g} asked for" if evaluation.se else ""
        text = (
            f"The log-likelihood's standard error is {fit.se:.2g}{wanted}, with {len(found.replicates)} filters of "
            f"{found.particles:,} particles. Use more particles before relying on small differences."
        )
        warnings.append(Caution("loglik_noisy", text))
    return warnings
