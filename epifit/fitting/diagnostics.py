"""How the maximum meets its data: the filter's record by row, simulations, and the checks of `adequacy`."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from epifit.fitting import adequacy
from epifit.fitting.hidden import hidden_tables
from epifit.inference.filter import bootstrap_filter
from epifit.inference.simulate import simulate
from epifit.job.bands import bands, time_columns
from epifit.job.context import Context
from epifit.job.estimates import Maximum
from epifit.job.problem import Target
from epifit.job.study import StudyResult
from epifit.language.rounding import rounding_warnings
from epifit.runtime.tasks import Plan, Task, all_of

PARTICLES = 10_000
_RUNS = 400


def diagnose(target: Target, rng: np.random.Generator, values: dict[str, float]) -> dict[str, Any]:
    filtered = bootstrap_filter(target.spec, target.series, values, PARTICLES, rng, means=True)
    observed = simulate(target.spec, target.series, values, _RUNS, rng).observed
    paths = {each.name: observed[each.name].astype(np.float32) for each in target.spec.observations}
    by_row = {"conditional": filtered.conditional, "ess": filtered.ess, "means": filtered.means}
    return by_row | {"expected": filtered.expected, "paths": paths}


def plan(context: Context) -> Plan[StudyResult]:
    problem, values = context.problem, context.values_at(context.estimate(Maximum))
    spec, series = problem.spec, problem.series
    (found,) = yield from all_of([Task("diagnostics", diagnose, problem.target, {"values": values}, PARTICLES)])
    share = np.where(series.informative(spec), found["ess"] / found["ess"][0], np.nan)
    rows = pd.DataFrame(
        {**time_columns(series), "loglik": found["conditional"], "ess": found["ess"], "ess_share": share}
    )
    means = dict(zip(spec.state_names, found["means"].T, strict=True))
    states = pd.concat(pd.DataFrame({"state": n, **time_columns(series), "mean": mean}) for n, mean in means.items())
    fitted = bands(series, {name: paths.astype(float) for name, paths in found["paths"].items()})
    fitted["filtered"] = np.concatenate([found["expected"][name] for name in found["paths"]])

    tables = {"filter": rows, "filtered_states": states.reset_index(drop=True), "fitted": fitted}
    tables |= yield from hidden_tables(problem.target, values, PARTICLES)
    checks = yield from adequacy.plan(problem.target, values, context.estimate(Maximum).fit, PARTICLES, found["ess"])
    warnings = [*rounding_warnings(spec, series, values), *checks.warnings]
    return dataclasses.replace(checks, tables={**tables, **checks.tables}, warnings=warnings)
