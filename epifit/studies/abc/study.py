"""Likelihood-free fitting by ABC-SMC."""

import dataclasses
import time
from dataclasses import dataclass
from typing import Any
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from epifit.cautions import Caution, as_caution
from epifit.errors import InputError
from epifit.inference.priors import Prior
from epifit.job.context import Context
from epifit.job.estimates import Posterior
from epifit.job.study import Study, StudyResult
from epifit.job.unknowns import Unknowns, unknowns
from epifit.language.builder import Model
from epifit.language.user_function import UserFunction
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.sampling.forward import of_model, of_simulator
from epifit.sampling.prior_checks import check_priors
from epifit.sampling.prior_report import PRIOR_SECTIONS
from epifit.sampling.report import posterior_section
from epifit.studies.abc import learning_report, report
from epifit.studies.abc.bluntness import bluntness_cautions
from epifit.studies.abc.checks import Tally, reach_cautions, replay_cautions
from epifit.studies.abc.choice import choose
from epifit.studies.abc.comparison import Comparison, read_comparison
from epifit.studies.abc.generations import Stage
from epifit.studies.abc.pilot import run_pilot
from epifit.studies.abc.replay import replay
from epifit.studies.abc.rivals import read_candidates
from epifit.studies.abc.settings import Abc
from epifit.studies.abc.stages import fit_stage
from epifit.studies.abc.tasks import Generation, predict_data

_CHECK_RUNS, _REPLAYED_RUNS = 500, 20
# Warnings of the priors' check, and those of ABC's own that say the same.
_SAID_BY = {
    "prior_simulations_failed": {"abc_failed_simulations", "abc_hidden_failures"},
    "parameter_hardly_moved": {"abc_only_prior", "abc_loose_threshold"},
}


@dataclass(frozen=True, kw_only=True, eq=False)
class AbcResult(StudyResult):
    key = "abc"

    estimate: Posterior
    stages: list[dict[str, Any]]
    prior_check: dict[str, Any]

    def parts(self) -> dict[str, Any]:
        listed = {"coverage": "abc_coverage", "models": "model_choice"}
        own = {key: self.tables[name].to_dict("records") for key, name in listed.items() if name in self.tables}
        return {"prior_check": self.prior_check, "abc": {"stages": self.stages} | own}


def check(context: Context, settings: Abc) -> float:
    if callable(settings.distance):
        UserFunction(settings.distance, 2)
    read_comparison(context, settings)
    unknowns(context)
    if settings.budget < settings.population:
        raise InputError(
            f"abc.budget must allow at least the {settings.population:,} simulations of the first generation."
        )
    choosing = len(read_candidates(context, settings)) * settings.model_runs if settings.models else 0
    return settings.budget * (2 if settings.refine else 1) + settings.pilot * settings.learns + choosing


def pace(context: Context, settings: Abc) -> float:
    comparison, known, rng = read_comparison(context, settings), unknowns(context), context.rng("check")
    joint = known.for_populations(comparison.model.allows)
    predict_data(comparison, rng, joint.columns(joint.sample(1, rng)))
    values, began = joint.columns(joint.sample(32, rng)), time.perf_counter()
    predict_data(comparison, rng, values)
    return (time.perf_counter() - began) / 32


def plan(context: Context, settings: Abc) -> Plan[AbcResult]:
    comparison, known = read_comparison(context, settings), unknowns(context)
    warnings = [as_caution(warning) for warning in comparison.observed.warnings]
    first, tally = Generation(comparison, known), Tally(known.space.names)
    tables: dict[str, pd.DataFrame] = {}
    if settings.learns:
        pilot = yield from run_pilot(comparison, known, settings, tally, context.rng("abc/pilot"))
        first, tables["learned_summaries"] = pilot.first, pilot.table
        warnings += pilot.warnings
    fits = [(yield from fit_stage(context, first, settings, 1, tally))]
    if settings.refine:
        second = Generation(first.comparison, _refined(known, fits[0].summary, settings.refine))
        text = (
            "The second stage's priors come from the first stage, so the data are used twice and its intervals "
            "are too narrow. The first stage's intervals show what the data alone say."
        )
        fits[0].warnings.append(Caution("abc_data_used_twice", text))
        unchecked = settings.model_copy(update={"coverage": False})
        fits.append((yield from fit_stage(context, second, unchecked, 2, tally)))
    for fit in fits:
        tables, warnings = tables | fit.tables, warnings + fit.warnings
    values, (predicted, replayed) = yield from _simulate_again(context, comparison, fits[-1].stage)
    if settings.learns:
        offsets = comparison.offsets(predicted["features"])
        warnings += bluntness_cautions(known, values, offsets, context.rng("abc/bluntness"))
    warnings += tally.cautions() + reach_cautions(comparison, predicted["features"], tally) + replay_cautions(replayed)
    tables |= {
        "generations": pd.DataFrame([row for fit in fits for row in fit.stage.rows]),
        "posterior_summary": pd.concat([fit.summary for fit in fits], ignore_index=True),
        "predictive_checks": _predictive_checks(comparison, predicted["data"]),
    }
    forward = of_model(context.problem.target) if isinstance(context.model, Model) else of_simulator(comparison)
    # The second stage is narrow by construction, so the first is set beside the job's own priors.
    priors = yield from check_priors(
        context, first.joint, fits[0].posterior, forward, "abc", fits[0].stage.population.ess, is_approximate=True
    )
    said = {warning.code for warning in warnings}
    warnings += [warning for warning in priors.warnings if said.isdisjoint(_SAID_BY.get(warning.code, ()))]
    tables |= priors.tables
    if settings.models:
        choice = yield from choose(context, settings)
        tables, warnings = tables | choice.tables, warnings + choice.warnings
    return AbcResult(
        estimate=fits[-1].posterior,
        tables=tables,
        warnings=warnings,
        stages=[fit.ending for fit in fits],
        prior_check=priors.summary,
    )


def _refined(known: Unknowns, first: pd.DataFrame, share: float) -> Unknowns:
    """What the first priors ruled out stays so."""
    means = dict(zip(first.quantity, first["mean"], strict=True))
    priors = {
        n: Prior("normal", (means[n], share * abs(means[n])), *p.support).check(n) for n, p in known.priors.items()
    }
    return dataclasses.replace(known, priors=priors)


def _simulate_again(
    context: Context, comparison: Comparison, stage: Stage
) -> Plan[tuple[dict[str, np.ndarray], list[dict[str, Any]]]]:
    """Draws from the posterior, and from them: data to set beside the real ones, and a few runs twice over."""
    chosen = context.rng("abc/checks").choice(len(stage.distances), _CHECK_RUNS, p=stage.population.weights)
    values = {name: column[chosen] for name, column in stage.values.items()}
    few = {name: column[:_REPLAYED_RUNS] for name, column in values.items()}
    tasks = [
        Task("abc/checks", predict_data, comparison, {"values": values}, _CHECK_RUNS),
        Task("abc/checks/replay", replay, comparison, {"values": few}, 2 * _REPLAYED_RUNS),
    ]
    return values, (yield from all_of(tasks))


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
        **learning_report.SECTIONS,
        **PRIOR_SECTIONS,
    },
    makes=Posterior,
    effort=("generations", "budget", "threshold", "acceptance", "population", "pilot", "model_runs"),
    method=3,
    pace=pace,
)
