"""The prior predictive check: data simulated from the priors, beside the real data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.inference.one_step import LEVELS
from epifit.inference.regions import where
from epifit.inference.rulers import JointPrior
from epifit.job.estimates import runs_of
from epifit.runtime.tasks import Failure, Plan, Task
from epifit.sampling.conflict import Conflict, judge
from epifit.sampling.forward import Forward
from epifit.sampling.prior_draws import Draws, with_fixed

RUNS = 512
_RUNS_PER_TASK = 64
_FEWEST_FOR_BANDS = 20
_MOST_LISTED = 3


@dataclass(frozen=True)
class PriorCheck:
    """What a study adds to its result. `summary` belongs in the job's summary, as `prior_check`."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[Caution] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)


def prior_predictive(forward: Forward, joint: JointPrior, drawn: Draws, typical: Draws, key: str) -> Plan[PriorCheck]:
    """`drawn` is from the priors, and `typical` from the posterior."""
    about = {"runs": 0, "failed": 0, "untried": 0, "outside": None, "data_outside_priors": None}
    if not len(forward.cells):
        return PriorCheck(summary=about)
    results = yield from _simulate(forward, joint, drawn, typical, key)
    failed = np.concatenate([result["failed"] for result in results])
    data = np.concatenate([result["data"].reshape(-1, len(forward.cells)) for result in results])
    untried = RUNS - len(data) - int(failed.sum())
    about |= {"runs": len(data), "failed": int(failed.sum()), "untried": untried}
    warnings = []
    if failed.any():
        cause = next(result["cause"] for result in results if result["cause"]).rstrip(".")
        rest = f" {untried:,} more were not tried, to save time." * bool(untried)
        text = (
            f"The model failed or exploded at {failed.sum():,} of {RUNS - untried:,} draws from the priors, with "
            f"{where(runs_of(drawn, 0, RUNS), failed)}.{rest} The prior predictive check leaves them out. If such "
            f"values make no sense, narrow the priors. First: {cause}."
        )
        warnings.append(Caution("prior_simulations_failed", text))
    if len(data) < _FEWEST_FOR_BANDS:
        return PriorCheck({}, warnings, about)

    cells = forward.cells
    low, high = (cells.observed.fillna(cells.get(end, np.nan)).to_numpy(float) for end in ("least", "most"))
    conflict = judge(data, low, high)
    quantiles = dict(zip(LEVELS, np.quantile(data, list(LEVELS.values()), axis=0), strict=True))
    table = cells.assign(**quantiles, lowest=data.min(axis=0), highest=data.max(axis=0), outside=conflict.gaps > 0)
    about |= {"outside": int(table.outside.sum()), "data_outside_priors": conflict.is_far}
    if conflict.is_far:
        warnings.append(_outside_caution(table, conflict, len(data)))
    return PriorCheck({"prior_predictive": table}, warnings, about)


def _simulate(
    forward: Forward, joint: JointPrior, drawn: Draws, typical: Draws, key: str
) -> Plan[list[dict[str, Any]]]:
    """A task that fails as a whole counts as that many failed draws: no check may cost a job its posterior."""

    def lost(failure: Failure) -> dict[str, Any]:
        return {"data": np.empty(0), "failed": np.ones(_RUNS_PER_TASK, bool), "cause": failure.cause}

    firsts, limits = range(0, RUNS, _RUNS_PER_TASK), {}
    if forward.pilot:
        (found,) = yield [Task(f"{key}/pilot", forward.pilot, forward.shared, {"values": with_fixed(joint, typical)})]
        if isinstance(found, Failure):
            return [lost(found) for _ in firsts]
        limits = found
    tasks = []
    for first in firsts:
        arguments = {"values": with_fixed(joint, runs_of(drawn, first, _RUNS_PER_TASK))} | limits
        tasks.append(Task(f"{key}/runs/{first}", forward.simulate, forward.shared, arguments, _RUNS_PER_TASK))
    return [lost(result) if isinstance(result, Failure) else result for result in (yield tasks)]


def _worded_cell(row: pd.Series) -> str:
    if "label" in row:
        place = f"value {row.label!r}"
    else:
        unit = f" in {row.unit}" if "unit" in row else ""
        place = f"{row.variable}{unit} " + (f"on {row.date}" if "date" in row else f"at time {row.time:g}")
    value = f"{row.least:g} to {row.most:g}" if np.isnan(row.observed) else f"{row.observed:.6g}"
    return f"{place} is {value}, against {row.lowest:.6g} to {row.highest:.6g}"


def _outside_caution(table: pd.DataFrame, conflict: Conflict, runs: int) -> Caution:
    outside = int(table.outside.sum())
    worst = np.argsort(-conflict.gaps, kind="stable")[: min(outside, _MOST_LISTED)]
    text = (
        f"The data lie far outside what the priors give: {outside:,} of {len(table):,} values are beyond all {runs:,} "
        f"simulations from the priors ({'; '.join(_worded_cell(table.iloc[k]) for k in worst)}). The priors then pull "
        "against the data, or the model cannot give such data, or the priors are so wide that they seldom do. Check "
        "their units and ranges, and the fixed values."
    )
    return Caution("data_outside_priors", text)
