"""A series with one covariate changed."""

import dataclasses
import datetime
from typing import Any

import numpy as np

from epifit.descriptions import split_name
from epifit.errors import InputError
from epifit.language.series import Series
from epifit.language.spec import Covariate
from epifit.language.tracks import Track
from epifit.studies.counterfactual.formulas import calculate
from epifit.studies.counterfactual.settings import Shift


def with_covariate(series: Series, covariate: Covariate, given: Any, key: str) -> Series:
    """Over the whole series, of which a scenario runs only the later part."""
    name, by_row, timings = covariate.name, series.covariates[covariate.name].copy(), []
    if isinstance(given, datetime.date) or (isinstance(given, Shift) and covariate.counts):
        cause = " Counts cannot be moved, since some would be lost or made up at the ends." * isinstance(given, Shift)
        raise InputError(f"{key} must be a number, or a formula such as '2 * {split_name(name)[0]}'.{cause}")
    for unit, rows in enumerate(series.unit_rows):
        track, timing = series.track(covariate, unit, rows), series.timings[unit]
        if isinstance(given, Shift):
            track = Track(track.edges + given.length(series.calendar, key), track.values)
            by_row[rows] = track.before(series.times[rows])
        else:
            track = Track(track.edges, _new_values(covariate, track.values, given, key))
            by_row[rows] = _new_values(covariate, by_row[rows], given, key)
        timings.append(dataclasses.replace(timing, tracks={**timing.tracks, name: track}))
    return dataclasses.replace(series, covariates={**series.covariates, name: by_row}, timings=tuple(timings))


def _new_values(covariate: Covariate, old: np.ndarray, given: float | str, key: str) -> np.ndarray:
    def value_of(name: str) -> np.ndarray:
        if name != (bare := split_name(covariate.name)[0]):
            raise InputError(f"{key}: the formula can read only {bare} itself, not {name!r}.")
        return old

    new = np.broadcast_to(calculate(given, value_of, key) if isinstance(given, str) else given, old.shape).astype(float)
    known = new[~np.isnan(old)]
    is_bad = ~np.isfinite(known) | (covariate.counts & ((known < 0) | (~np.isclose(known, np.rint(known), 0, 1e-9))))
    if is_bad.any():
        needed = "whole numbers of at least 0" if covariate.counts else "finite numbers"
        raise InputError(f"{key} must give {needed}, but gives {known[is_bad][0]:g}.")
    return new
