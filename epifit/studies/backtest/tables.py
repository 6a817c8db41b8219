"""From the tasks' quantiles to the backtest's tables."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.inference.one_step import LEVELS
from epifit.inference.scores import weighted_interval_score
from epifit.language.calendar import Calendar
from epifit.studies.backtest.fits import OriginFit
from epifit.studies.backtest.truth import Truth

WHOLE = "all"
"""The unit of a job without a panel, and of a parameter that the units share."""

Finished = Sequence[tuple[OriginFit, Mapping[str, Any]]]


@dataclass(frozen=True, eq=False)
class Forecasts:
    """`table` has a row for each forecast. `quantiles` is by row and level."""

    table: pd.DataFrame
    quantiles: np.ndarray
    levels: np.ndarray
    is_unlike: np.ndarray
    """The rows whose only true value is of another period."""

    def long(self) -> pd.DataFrame:
        rows = self.table.loc[self.table.index.repeat(len(self.levels))].reset_index(drop=True)
        rows = rows.assign(quantile=np.tile(self.levels, len(self.table)), value=self.quantiles.ravel())
        return rows[["unit", "as_of", "date", "variable", "quantile", "value", "time", "horizon"]]

    def calibration(self) -> pd.DataFrame:
        """How often the truth was below each quantile. Counts can equal one, so both shares are given."""
        frames = []
        for (name, horizon), rows in scored(self.table).groupby(["variable", "horizon"], sort=False):
            truth, quantiles = rows.observed.to_numpy()[:, None], self.quantiles[rows.index]
            shares = {"below": (truth < quantiles).mean(axis=0), "at_or_below": (truth <= quantiles).mean(axis=0)}
            keys = {"variable": name, "horizon": horizon, "quantile": self.levels, "scored": len(rows)}
            frames.append(pd.DataFrame(keys | shares))
        return pd.concat(frames, ignore_index=True)


def gather(finished: Finished, truth: Truth, calendar: Calendar, levels: Sequence[float]) -> Forecasts:
    """Times are put on the job's clock, from which that of an early version may differ."""
    parts = [each for fit, result in finished for each in _columns(fit, result, truth, calendar)]
    whole = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    quantiles, baseline, bands, observed = (whole.pop(key) for key in ("quantiles", "baseline", "bands", "observed"))
    is_unlike = whole.pop("is_unlike")
    table = pd.DataFrame(whole | dict(zip(LEVELS, bands.T, strict=True)) | {"observed": observed})
    table.insert(3, "date", [calendar.date(time) for time in table.time])
    table["wis"] = weighted_interval_score(quantiles, np.array(levels), observed)
    table["wis_baseline"] = weighted_interval_score(baseline, np.array(levels), observed)
    for name, low, high in (("covered_50", "q250", "q750"), ("covered_95", "q025", "q975")):
        table[name] = np.where(np.isnan(observed), np.nan, table.observed.between(table[low], table[high]))
    return Forecasts(table.infer_objects(), quantiles, np.array(levels), is_unlike)


def _columns(
    fit: OriginFit, result: Mapping[str, Any], truth: Truth, calendar: Calendar
) -> Iterator[dict[str, np.ndarray]]:
    for part, forecasts in zip(fit.parts, result["forecasts"], strict=True):
        unit, zero = part.case.unit, part.case.future.series.calendar.origin
        for name, found in forecasts.items():
            times = found["times"] + (calendar.number(zero, "Time 0") if zero else 0)
            rows = part.case.rows[part.case.future.series.has_period(name)[part.case.rows]]
            observed, is_unlike = truth.at(unit, name, times, part.case.lengths(name)[rows])
            yield {
                "unit": np.full(len(times), unit or WHOLE, object),
                "as_of": np.full(len(times), fit.as_of, object),
                "time": times,
                "horizon": np.arange(1, len(times) + 1),
                "variable": np.full(len(times), name, object),
                "observed": observed,
                "is_unlike": is_unlike,
            } | {key: found[key] for key in ("mean", "quantiles", "baseline", "bands")}


def scored(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.observed.notna()]


def mean_scores(table: pd.DataFrame, *by: str) -> pd.DataFrame:
    """For each variable, and each value of the columns `by`. The ratio is of the forecasts that have a baseline."""
    rows = scored(table)
    rows = rows.assign(compared=rows.wis.where(rows.wis_baseline.notna()))
    groups = rows.groupby(["variable", *by], sort=False)
    means = groups[["wis", "wis_baseline", "compared", "covered_50", "covered_95"]].mean()
    means.insert(2, "relative_wis", means.pop("compared") / means.wis_baseline.where(means.wis_baseline > 0))
    means.insert(0, "scored", groups.size())
    return means.rename(columns=lambda name: name.replace("covered", "coverage")).reset_index()


def fit_table(finished: Finished) -> pd.DataFrame:
    keys = "draws", "effective", "particles", "failed"
    return pd.DataFrame([_labels(fit) | {key: result[key] for key in keys} for fit, result in finished])


def parameter_table(finished: Finished) -> pd.DataFrame:
    """What each origin's data said of the estimated parameters."""
    rows = []
    for fit, result in finished:
        for name, numbers in result["parameters"].items():
            readers = [(part, plain) for part in fit.parts for plain, own in part.names.items() if own == name]
            part, plain = readers[0]
            unit = WHOLE if plain == name else part.case.unit
            summary = dict(zip(("mean", *LEVELS), numbers, strict=True))
            rows.append({"unit": unit, "as_of": fit.as_of, "parameter": plain} | summary)
    return pd.DataFrame(rows)


def _labels(fit: OriginFit) -> dict[str, str | float | datetime.date]:
    return {"unit": WHOLE if fit.is_joint else fit.parts[0].case.unit or WHOLE, "as_of": fit.as_of}
