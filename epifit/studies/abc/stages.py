"""One stage's posterior: its generations, then the adjustment and the check of coverage if they are wanted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.job.context import Context
from epifit.job.estimates import Posterior
from epifit.job.stored import weight_column
from epifit.language.names import free_name
from epifit.runtime.tasks import Plan
from epifit.sampling.posterior import posterior_from, summarise
from epifit.studies.abc.adjusting import adjusted
from epifit.studies.abc.checks import Tally, stage_cautions
from epifit.studies.abc.coverage import coverage_of
from epifit.studies.abc.generations import Stage, run_stage
from epifit.studies.abc.settings import Abc
from epifit.studies.abc.tasks import Generation


@dataclass(frozen=True, eq=False)
class StageFit:
    """`ending` is its entry in the job's summary."""

    stage: Stage
    posterior: Posterior
    summary: pd.DataFrame
    ending: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    warnings: list[Caution]


def fit_stage(context: Context, first: Generation, settings: Abc, number: int, tally: Tally) -> Plan[StageFit]:
    stage = yield from run_stage(context, first, settings, number, tally)
    warnings, tables = stage_cautions(stage.rows, stage.stopped_by, settings), {}
    ending = stage.rows[-1] | {"stopped_by": stage.stopped_by}
    if settings.adjusts:
        tables["posterior_unadjusted"] = _sample(stage)
        stage, ending["adjusted"], notes = adjusted(stage)
        warnings += notes
    if settings.checks_coverage:
        table, notes = coverage_of(stage, bool(ending.get("adjusted")), context.rng("abc/coverage"))
        tables |= {} if table is None else {"abc_coverage": table}
        warnings += notes
    weights, inferred = stage.population.weights, {name: stage.values[name] for name in first.known.priors}
    summary = summarise(_draws(stage), weights).assign(stage=number)
    posterior = posterior_from(summary, inferred, weights)
    ending |= {"estimates": posterior.point, "intervals": posterior.intervals}
    return StageFit(stage, posterior, summary, ending, {"posterior": _sample(stage)} | tables, warnings)


def _draws(stage: Stage) -> dict[str, np.ndarray]:
    derived = stage.generation.comparison.model.quantities(stage.values)
    inferred = {name: stage.values[name] for name in stage.generation.known.priors}
    return inferred | {name: values for name, values in derived.items() if np.ptp(values) > 0}


def _sample(stage: Stage) -> pd.DataFrame:
    draws = _draws(stage)
    columns = {weight_column(draws): stage.population.weights, free_name("distance", draws): stage.distances}
    return pd.DataFrame(draws | columns)
