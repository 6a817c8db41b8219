"""Sums up a value that differs between paths, for each unit of a panel and for all together."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epifit.inference.one_step import LEVELS
from epifit.job.bands import time_columns
from epifit.language.names import free_name
from epifit.language.series import Series


def described(values: np.ndarray) -> dict[str, float]:
    """The mean and quantiles over the paths that have a value, and the share that do. A quantile is a path's own."""
    known = np.asarray(values[~np.isnan(values)], float)
    if not len(known):
        return dict.fromkeys(["mean", *LEVELS], np.nan) | {"share_of_paths": 0.0}
    quantiles = np.quantile(known, list(LEVELS.values()), method="inverted_cdf")
    found = {"mean": float(known.mean())} | dict(zip(LEVELS, map(float, quantiles), strict=True))
    return found | {"share_of_paths": len(known) / len(values)}


def over_rows(series: Series, variables: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """From arrays by path and row. A curve such as a ratio is summed up over the paths in which it has a value."""
    frames = []
    for name, paths in variables.items():
        ordered = np.sort(np.asarray(paths.T, float))  # NaN last
        known = np.sum(~np.isnan(ordered), axis=1)
        with np.errstate(invalid="ignore"):
            columns = {"variable": name, **time_columns(series), "mean": np.nansum(ordered, axis=1) / known}
        for column, level in LEVELS.items():
            columns[column] = ordered[np.arange(len(known)), np.ceil(level * known - 1e-9).astype(int) - 1]
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def groups_of(series: Series) -> list[tuple[dict[str, str], list[slice]]]:
    """The column `unit`, if any, and the rows of the units meant. A panel's whole comes first, under `all_units`."""
    if not series.units:
        return [({}, series.unit_rows)]
    each = [({"unit": unit}, [rows]) for unit, rows in zip(series.units, series.unit_rows, strict=True)]
    return [({"unit": all_units(series)}, series.unit_rows), *each] if len(each) > 1 else each


def all_units(series: Series) -> str:
    return free_name("all units", set(series.units), "_")
