"""Tidy tables over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epifit.inference.one_step import LEVELS
from epifit.language.series import Series


def time_columns(series: Series) -> dict[str, Any]:
    dates = {"date": [series.calendar.date(time) for time in series.times]} if series.calendar.origin else {}
    units = {"unit": np.array(series.units)[series.unit_of_row]} if series.units else {}
    return {**units, "time": series.times, **dates}


def observed_columns(series: Series, name: str) -> dict[str, Any]:
    """If the data hold ranges, `least` and `most` are their ends, and `observed` is blank there."""
    low, high = series.ranges[name].T if name in series.ranges else (np.nan, np.nan)
    return {"observed": series.observed.get(name, np.nan)} | ({"least": low, "most": high} if series.ranges else {})


def bands(series: Series, paths: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """For each variable and time, the mean and quantiles over runs."""
    frames = []
    for name, runs in paths.items():
        quantiles = dict(zip(LEVELS, np.quantile(runs, list(LEVELS.values()), axis=0), strict=True))
        columns = {
            "variable": name,
            **time_columns(series),
            **observed_columns(series, name),
            "mean": runs.mean(axis=0),
        }
        frames.append(pd.DataFrame(columns | quantiles))
    return pd.concat(frames, ignore_index=True)
