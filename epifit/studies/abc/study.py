"""Likelihood-free fitting by ABC-SMC.

A generation is a numbered sequence of batches, and its population is the first accepted
proposals in that order. So fast simulations are not favoured, and the workers do not matter.
"""

import dataclasses
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PlainSerializer

from epifit.errors import EpifitError, InputError
from epifit.fingerprint import fingerprint
from epifit.inference.abc import Population, Proposal, next_threshold, spreads
from epifit.inference.priors import Prior, sample_priors
from epifit.job.context import Child, Context
from epifit.job.estimates import Posterior
from epifit.job.stored import weight_column
from epifit.job.study import Study, StudyResult
from epifit.job.unknowns import Unknowns, unknowns
from epifit.language.builder import Model
from epifit.language.names import free_name
from epifit.language.user_function import UserFunction
from epifit.runtime.tasks import Failure, Plan, Task, all_of
from epifit.sampling.posterior import posterior_from, summarise
from epifit.sampling.report import posterior_section
from epifit.settings import Count, Level, Positive, Settings
from epifit.simulator import Simulator
from epifit.studies.abc import report
from epifit.studies.abc.tasks import Comparison, Compartmental, Generation, predict_data, try_batch

_MOST_BATCHES = 5000
_SCALE_BATCHES = 32
_CHECK_RUNS = 500

Distance = Annotated[
    Literal["euclidean", "manhattan", "maximum"] | Callable[..., float] | None,
    PlainSerializer(lambda given: "a function" if callable(given) else given),
]


class Abc(Settings):
    """It stops at the first of: `threshold`, `generations`, an acceptance rate under `acceptance`, and `budget`
    simulations.

    `refine` adds a second stage, whose normal priors have the first stage's means and that share of them as SD.
    """

    population: Count = Field(default=1000, ge=10, le=100_000)
    quantile: Level = 0.5
    kernel: Positive = 1.0
    distance: Distance = None
    scaling: Literal["adaptive", "prior", "none"] = "adaptive"
    threshold: float = Field(default=0, ge=0)
    generations: Count = 30
    acceptance: Level = 0.005
    budget: int = Field(default=1_000_000, ge=10)
    batch: Count = 500
    refine: Positive | None = None


@dataclass(frozen=True, eq=False)
class Accepted:
    points: np.ndarray
    distances: np.ndarray
    features: np.ndarray | None
    sample: np.ndarray | None
    simulations: int
    rate: float


def _comparison(context: Context, settings: Abc) -> Comparison:
    def read() -> Comparison:
        model, table = context.model, None
        if isinstance(model, Model):
            context.problem.require_observations()
            model = Compartmental(context.problem.target)
        elif isinstance(model, Simulator):
            table = context.table
        else:
            raise InputError(f"Model {model.name!r} cannot be fitted by ABC; its study is {model.study!r}.")
        # Before any of the user's code runs.
        code = fingerprint(
            context.problem.target if context.has_problem else context.model_fingerprint, settings.distance
        )
        observed = model.read(table)
        own = Comparison(model, observed, None, fingerprint(code, observed.values, observed.design))
        if settings.distance or model.distances(own.wanted[None], own.wanted, observed) is None:
            return dataclasses.replace(own, distance=settings.distance or "euclidean")
        return own

    return context.read("abc", read)


@dataclass(frozen=True, kw_only=True, eq=False)
class AbcResult(StudyResult):
    key = "abc"

    estimate: Posterior
    stages: list[dict[str, Any]]


def check(context: Context, settings: Abc) -> float:
    if callable(settings.distance):
        UserFunction(settings.distance, 2)
    _comparison(context, settings)
    unknowns(context)
    if settings.budget < settings.population:
        raise InputError(
            f"abc.budget must allow at least the {settings.population:,} simulations of the first generation."
        )
    return settings.budget * (2 if settings.refine else 1)


def pace(context: Context, settings: Abc) -> float:
    comparison, known, rng = _comparison(context, settings), unknowns(context), context.rng("check")
    predict_data(comparison, rng, known.columns(sample_priors(known.priors, 1, rng)))
    values, began = known.columns(sample_priors(known.priors, 32, rng)), time.perf_counter()
    predict_data(comparison, rng, values)
    return (time.perf_counter() - began) / 32


def plan(context: Context, settings: Abc) -> Plan[AbcResult]:
    comparison, known = _comparison(context, settings), unknowns(context)
    warnings, stages, history = list(comparison.observed.warnings), [], []
    summaries: list[pd.DataFrame] = []
    for stage in (1, 2) if settings.refine else (1,):
        if settings.refine and summaries:
            known = _refined(known, summaries[0], settings.refine)
            warnings.append(
                "The second stage's priors come from the first stage, so the data are used twice and its intervals "
                "are too narrow. The first stage's intervals show what the data alone say."
            )
        population, rows, reason = yield from _run_stage(context, comparison, known, settings, stage)
        values = known.columns(population.points)
        draws = {name: values[name] for name in known.priors}
        draws |= {name: v for name, v in comparison.model.quantities(values).items() if np.ptp(v) > 0}
        history += rows
        summaries.append(summarise(draws, population.weights).assign(stage=stage))
        found = posterior_from(summaries[-1], {name: draws[name] for name in known.priors}, population.weights)
        stages.append(rows[-1] | {"stopped_by": reason, "estimates": found.point, "intervals": found.intervals})
        warnings += _stage_warnings(rows, reason, settings)
    tables = {
        "posterior": pd.DataFrame(draws | {weight_column(draws): population.weights}),
        "generations": pd.DataFrame(history),
    }
    tables["posterior_summary"] = pd.concat(summaries, ignore_index=True)
    tables["predictive_checks"] = yield from _predictive_checks(context, comparison, known, population)
    return AbcResult(estimate=found, tables=tables, warnings=warnings, stages=stages)


def _refined(known: Unknowns, first: pd.DataFrame, share: float) -> Unknowns:
    means = dict(zip(first.quantity, first["mean"], strict=True))
    priors = {
        n: Prior("normal", (means[n], share * abs(means[n])), p.low, p.high).check(n) for n, p in known.priors.items()
    }
    return dataclasses.replace(known, priors=priors)


def _stage_warnings(rows: list[dict[str, Any]], reason: str, settings: Abc) -> list[str]:
    warnings, last = [], rows[-1]
    if len(rows) == 1:
        warnings.append(f"ABC stopped by its {reason} after one generation, so its result is only the prior.")
    elif settings.threshold and reason != "threshold":
        warnings.append(
            f"ABC stopped by its {reason} at the threshold {last['threshold']:.3g}, above the "
            f"{settings.threshold:g} asked for."
        )
    if last["ess"] < settings.population / 10:
        warnings.append(
            f"ABC's last generation has an effective sample size of only {last['ess']:.0f}. Raise abc.kernel."
        )
    return warnings


def _run_stage(
    context: Context, comparison: Comparison, known: Unknowns, settings: Abc, stage: int
) -> Plan[tuple[Population, list[dict[str, Any]], str]]:
    """The last complete population, a row for each generation, and what stopped them."""
    generation = Generation(comparison, known, None, 1.0, math.inf)
    rows: list[dict[str, Any]] = []
    population, spent, rate = None, 0, 1.0
    for number in range(1, settings.generations + 1):
        allowed = min(settings.budget - spent, math.ceil(settings.population / settings.acceptance))
        found = yield from _fill(generation, settings, allowed, rate, f"abc/{stage}/{number}")
        if found is None:
            if population is None:
                raise EpifitError(
                    f"Fewer than {settings.population:,} of {allowed:,} simulations had a finite distance."
                )
            return population, rows, "budget" if allowed == settings.budget - spent else "acceptance rate"
        spent, rate, size = spent + found.simulations, found.rate, len(found.points)
        weights = (
            generation.proposal.weights(known.priors, found.points) if generation.proposal else np.full(size, 1 / size)
        )
        population = Population(found.points, weights)
        metrics = {"threshold": generation.threshold, "acceptance": rate, "ess": population.ess, "simulations": spent}
        rows.append({"stage": stage, "generation": number, **metrics})
        table = pd.DataFrame(found.points, columns=known.space.names)
        table[weight_column(table)], table[free_name("distance", table)] = weights, found.distances
        means = dict(zip(known.space.names, weights @ found.points, strict=True))
        context.record(
            Child(f"stage {stage} generation {number}", {"stage": stage, "generation": number}, metrics | means, table)
        )
        if generation.threshold <= settings.threshold:
            return population, rows, "threshold"

        scale, distances = generation.spreads, found.distances
        if found.sample is not None and found.features is not None:
            if settings.scaling == "adaptive" or (settings.scaling == "prior" and number == 1):
                scale = spreads(found.sample.astype(float))
            distances = comparison.distances(found.features, scale)
        threshold = max(next_threshold(distances, weights, settings.quantile), settings.threshold)
        generation = Generation(comparison, known, Proposal.around(population, settings.kernel), scale, threshold)
    assert population is not None
    return population, rows, "generations"


def _fill(generation: Generation, settings: Abc, allowed: int, rate: float, key: str) -> Plan[Accepted | None]:
    """Rounds of batches until the population is full, or None once `allowed` simulations have not filled it."""
    results: list[dict[str, Any]] = []
    accepted = simulated = batches = 0
    while accepted < settings.population:
        if simulated >= allowed:
            return None
        expected = (settings.population - accepted) / ((accepted + 1) / simulated if simulated else rate)
        end = min(simulated + settings.batch * min(math.ceil(expected / settings.batch), _MOST_BATCHES), allowed)
        sizes = [min(settings.batch, end - first) for first in range(simulated, end, settings.batch)]
        tasks = [
            Task(f"{key}/{batches + n}", try_batch, generation, {"size": size}, size) for n, size in enumerate(sizes)
        ]
        # A failed batch cannot be skipped: that would silently remove the parameters at which the model fails.
        for result in (yield tasks):
            if isinstance(result, Failure):
                raise result.error()
            if len(result["points"]) or len(results) < _SCALE_BATCHES:
                results.append(result)
            accepted += len(result["points"])
        simulated, batches = end, batches + len(sizes)

    def joined(name: str, parts: list[dict[str, Any]]) -> Any:
        return None if parts[0][name] is None else np.concatenate([part[name] for part in parts])

    points, distances, features = (joined(name, results) for name in ("points", "distances", "features"))
    first = slice(settings.population)
    sample = joined("sample", results[:_SCALE_BATCHES])
    return Accepted(
        points[first],
        distances[first],
        None if features is None else features[first],
        sample,
        simulated,
        accepted / simulated,
    )


def _predictive_checks(
    context: Context, comparison: Comparison, known: Unknowns, population: Population
) -> Plan[pd.DataFrame]:
    chosen = context.rng("abc/checks").choice(len(population.points), _CHECK_RUNS, p=population.weights)
    arguments = {"values": known.columns(population.points[chosen])}
    (result,) = yield from all_of([Task("abc/checks", predict_data, comparison, arguments, _CHECK_RUNS)])
    low, median, high = np.nanquantile(result["data"], [0.025, 0.5, 0.975], axis=0)
    observed = comparison.observed
    return pd.DataFrame(
        {"label": observed.labels, "observed": observed.values, "q025": low, "median": median, "q975": high}
    )


STUDY = Study(
    Abc,
    check,
    plan,
    {
        "posterior": posterior_section,
        "predictive_checks": report.predictive_checks_section,
        "generations": report.generations_section,
    },
    makes=Posterior,
    effort=("generations", "budget", "threshold", "acceptance", "population"),
    pace=pace,
)
