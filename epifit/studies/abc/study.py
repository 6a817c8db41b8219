"""Likelihood-free fitting by ABC-SMC."""

import dataclasses
import time
from dataclasses import dataclass
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from epifit.cautions import Caution, as_caution
from epifit.errors import InputError, ModelError
from epifit.fingerprint import fingerprint
from epifit.inference.priors import Prior
from epifit.job.context import Context
from epifit.job.estimates import Posterior
from epifit.job.stored import weight_column
from epifit.job.study import Study, StudyResult
from epifit.job.unknowns import Unknowns, unknowns
from epifit.language.builder import Model
from epifit.language.names import free_name
from epifit.language.user_function import UserFunction
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.sampling.posterior import posterior_from, summarise
from epifit.sampling.report import posterior_section
from epifit.simulator import Simulator
from epifit.studies.abc import report
from epifit.studies.abc.checks import Tally, reach_cautions, replay_cautions, stage_cautions
from epifit.studies.abc.generations import Stage, run_stage
from epifit.studies.abc.replay import replay
from epifit.studies.abc.settings import Abc
from epifit.studies.abc.tasks import Comparison, Compartmental, predict_data

_CHECK_RUNS, _REPLAYED_RUNS = 500, 20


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
        if unusable := np.count_nonzero(~np.isfinite(own.wanted)):
            raise ModelError(
                f"{unusable} of {len(own.wanted)} summaries of the observed data are NaN or infinite, so no simulation "
                "can come near them. Choose summaries that these data have."
            )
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
    joint = known.for_populations(comparison.model.allows)
    predict_data(comparison, rng, joint.columns(joint.sample(1, rng)))
    values, began = joint.columns(joint.sample(32, rng)), time.perf_counter()
    predict_data(comparison, rng, values)
    return (time.perf_counter() - began) / 32


def plan(context: Context, settings: Abc) -> Plan[AbcResult]:
    comparison, known = _comparison(context, settings), unknowns(context)
    warnings = [as_caution(warning) for warning in comparison.observed.warnings]
    stages, history, tally = [], [], Tally(known.space.names)
    summaries: list[pd.DataFrame] = []
    for number in (1, 2) if settings.refine else (1,):
        if settings.refine and summaries:
            known = _refined(known, summaries[0], settings.refine)
            text = (
                "The second stage's priors come from the first stage, so the data are used twice and its intervals "
                "are too narrow. The first stage's intervals show what the data alone say."
            )
            warnings.append(Caution("abc_data_used_twice", text))
        stage = yield from run_stage(context, comparison, known, settings, number, tally)
        weights, inferred = stage.population.weights, {name: stage.values[name] for name in known.priors}
        draws = inferred | {n: v for n, v in comparison.model.quantities(stage.values).items() if np.ptp(v) > 0}
        history += stage.rows
        summaries.append(summarise(draws, weights).assign(stage=number))
        found = posterior_from(summaries[-1], inferred, weights)
        ending = {"stopped_by": stage.stopped_by, "estimates": found.point, "intervals": found.intervals}
        stages.append(stage.rows[-1] | ending)
        warnings += stage_cautions(stage.rows, stage.stopped_by, settings)
    predicted, replayed = yield from _simulate_again(context, comparison, stage)
    warnings += tally.cautions() + reach_cautions(comparison, predicted["features"], tally) + replay_cautions(replayed)
    columns = {weight_column(draws): weights, free_name("distance", draws): stage.distances}
    tables = {
        "posterior": pd.DataFrame(draws | columns),
        "generations": pd.DataFrame(history),
        "posterior_summary": pd.concat(summaries, ignore_index=True),
        "predictive_checks": _predictive_checks(comparison, predicted["data"]),
    }
    return AbcResult(estimate=found, tables=tables, warnings=warnings, stages=stages)


def _refined(known: Unknowns, first: pd.DataFrame, share: float) -> Unknowns:
    """What the first priors ruled out stays so."""
    means = dict(zip(first.quantity, first["mean"], strict=True))
    priors = {
        n: Prior("normal", (means[n], share * abs(means[n])), *p.support).check(n) for n, p in known.priors.items()
    }
    return dataclasses.replace(known, priors=priors)


def _simulate_again(context: Context, comparison: Comparison, stage: Stage) -> Plan[list[dict[str, Any]]]:
    """From the posterior: data to set beside the real ones, and a few runs twice over."""
    chosen = context.rng("abc/checks").choice(len(stage.distances), _CHECK_RUNS, p=stage.population.weights)
    values = {name: column[chosen] for name, column in stage.values.items()}
    few = {name: column[:_REPLAYED_RUNS] for name, column in values.items()}
    tasks = [
        Task("abc/checks", predict_data, comparison, {"values": values}, _CHECK_RUNS),
        Task("abc/checks/replay", replay, comparison, {"values": few}, 2 * _REPLAYED_RUNS),
    ]
    return (yield from all_of(tasks))


def _predictive_checks(comparison: Comparison, data: np.ndarray) -> pd.DataFrame:
    with catch_warnings():
        simplefilter("ignore", RuntimeWarning)  # a value that failed in every run
        low, median, high = np.nanquantile(np.where(np.isfinite(data), data, np.nan), [0.025, 0.5, 0.975], axis=0)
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
    method=2,
    pace=pace,
)
