"""How the maximum meets its data: the filter's record by row, and simulations from the fitted model."""

from typing import Any

import numpy as np
import pandas as pd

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
_LOW_ESS = 0.01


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

    warnings = rounding_warnings(spec, series, values)
    if len(low := np.flatnonzero(share < _LOW_ESS)):
        warnings.append(
            f"The model finds {len(low)} of the observations very surprising (effective sample size under "
            f"{_LOW_ESS:.0%} of the particles), most of all that of {series.label(int(np.nanargmin(share)))}. "
            "Check the data there, and whether the model misses something."
        )
    tables = {"filter": rows, "filtered_states": states.reset_index(drop=True), "fitted": fitted}
    return StudyResult(tables=tables, warnings=warnings)
