"""Tables of the maximum's one-step predictions, and warnings where the data clearly contradict them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.inference.calibration import clear_departure, share_between
from epifit.inference.one_step import FIELDS, predict_one_step
from epifit.job.bands import observed_columns, time_columns
from epifit.job.problem import Target
from epifit.language.observations import Cumulative
from epifit.language.series import Series

FEW_PARTICLES = 5
"""After a row with a smaller effective sample size, a bad prediction may be the filter's fault."""

_WORST_ROWS, _VALUES_PER_PARAMETER = 5, 5
# The shares of right models that may be warned of.
_FALSE_SURPRISES, _FALSE_MISCALIBRATIONS = 0.001, 0.002

_MORE_NOISE = "Allow more noise, in the observations (such as NegativeBinomial for Poisson) or in the rates."
_BIASED = "Check the fixed values, the initial state and the ranges, and whether a rate changes over time."
_ADVICE = {
    "too narrow": _MORE_NOISE,
    "too wide": "Allow less noise, or estimate its size; check too whether the data were smoothed.",
    "too low": _BIASED,
    "too high": _BIASED,
}


def predict_rows(target: Target, rng: np.random.Generator, values: dict[str, float], particles: int) -> dict[str, Any]:
    return vars(predict_one_step(target.spec, target.series, values, particles, rng))


def prediction_table(target: Target, found: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each predicted value, indexed by its row of the data."""
    series, times, is_reliable = target.series, time_columns(target.series), _reliable_rows(target, found["ess"])
    frames = [
        pd.DataFrame(
            {"variable": name, **times, **observed_columns(series, name)}
            | dict(zip(FIELDS, fields.T, strict=True))
            | {"reliable": is_reliable}
        ).dropna(subset="tail")
        for name, fields in found["columns"].items()
    ]
    return pd.concat(frames) if frames else pd.DataFrame()


def _reliable_rows(target: Target, ess: np.ndarray) -> np.ndarray:
    """This goes by earlier rows alone, so the PITs of the reliable rows are still uniform for a right model."""
    renews = target.series.informative(target.spec) | target.series.is_start
    latest = np.maximum.accumulate(np.where(renews, np.arange(len(ess)), 0))
    return np.asarray(np.r_[True, ess[latest][:-1] >= FEW_PARTICLES])


def worst_rows(table: pd.DataFrame) -> pd.DataFrame:
    worst = table.assign(miss=-abs(table.observed - table["median"])).sort_values(["tail", "miss"]).head(_WORST_ROWS)
    return worst.drop(columns=["miss", "q250", "q750", "pit_low", "pit_high"]).reset_index(drop=True)


def calibration(target: Target, table: pd.DataFrame, estimated: int) -> dict[str, dict[str, Any]]:
    """By column, since the PITs of one row are not independent. The shares are of the reliable values."""
    running = {each.name for each in target.spec.observations if isinstance(each.law, Cumulative)}
    columns, found = table[table.reliable].groupby("variable", sort=False), {}
    for name, rows in columns:
        low, high = rows.pit_low.to_numpy(), rows.pit_high.to_numpy()
        verdict = clear_departure(low, high, _FALSE_MISCALIBRATIONS / len(columns)) or "no clear fault"
        # Many parameters follow few values so closely that a right model's predictions look too wide.
        is_flattered = verdict == "too wide" and len(table) < _VALUES_PER_PARAMETER * estimated
        found[str(name)] = {
            "n_values": len(rows),
            "coverage_50": share_between(low, high, 0.25, 0.75),
            "coverage_95": share_between(low, high, 0.025, 0.975),
            "below_median": share_between(low, high, 0, 0.5),
            "verdict": "not judged" if name in running or is_flattered else verdict,
        }
    return found


def calibration_warnings(columns: Mapping[str, Mapping[str, Any]]) -> list[Caution]:
    """One for each kind of fault, however many columns have it."""
    warnings = []
    for verdict, advice in _ADVICE.items():
        if names := [name for name, each in columns.items() if each["verdict"] == verdict]:
            first, others = (
                columns[names[0]],
                f" So are those of {len(names) - 1} more of the columns." * (len(names) > 1),
            )
            text = (
                f"The one-step predictions of {names[0]!r} are {verdict}: of {first['n_values']:,} values, "
                f"{first['coverage_50']:.0%} lie in their 50% intervals, {first['coverage_95']:.0%} in their 95% "
                f"intervals and {first['below_median']:.0%} below their medians.{others} The estimates and their "
                f"intervals may mislead. {advice}"
            )
            warnings.append(Caution("miscalibrated_predictions", text))
    return warnings


def surprise_warnings(series: Series, table: pd.DataFrame) -> list[Caution]:
    surprising = table[table.reliable & (table["tail"] < _FALSE_SURPRISES / len(table))]
    if surprising.empty:
        return []
    row = int(surprising["tail"].idxmin())
    worst = surprising.iloc[int(surprising["tail"].argmin())]
    text = (
        f"The model finds {len(surprising):,} of the {len(table):,} observed values very surprising, most of all that "
        f"of {series.label(row)}: {worst.variable!r} is {series.shown(worst.variable, row)}, where the earlier rows "
        f"predict {worst.q025:g} to {worst.q975:g} (95%). Check the data there, and whether the model misses "
        "something; see the table 'worst_rows'."
    )
    return [Caution("surprising_observations", text)]
