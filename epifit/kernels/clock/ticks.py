"""Lays the bins of delays in reporting, and the days of the week, against the periods that the data cover."""

import numpy as np
import sympy

from epifit import limits
from epifit.errors import InputError
from epifit.kernels.clock.pieces import ROUNDED, nearest
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import JUST_BEFORE
from epifit.language.lags import ReportedSoFar, Reports
from epifit.language.landmarks import WEEK_PHASE, WeekdayEffect
from epifit.language.series import Series
from epifit.language.spec import ModelSpec, Observation


def bin_ends(spec: ModelSpec, series: Series, rows: slice, every: float) -> np.ndarray:
    """For one unit. Each period that is fitted begins and ends with a bin; the start may cut the first bin short."""
    times = series.times[rows]
    if (count := (times[-1] - times[0]) / every) > limits.MODEL_STEPS:
        raise InputError(f"In lags of {every:g}, a delay would take {count:,.0f}; the limit is {limits.MODEL_STEPS:,}.")
    bounds = [np.zeros(0)]
    for each in spec.observations:
        if any(part.lags.every == every for part in _parts(each, Reports)):
            bounds += [ends[rows][_fitted(series, each.name)[rows]] for ends in _periods(series, each.name)]
    anchors = np.setdiff1d(np.concatenate(bounds), times[:1])
    anchors = anchors if len(anchors) else times[1:]
    anchors = anchors[np.diff(anchors, prepend=-np.inf) > ROUNDED * min(every, np.diff(times).min())]
    gaps = np.diff(anchors) / every
    for odd in np.flatnonzero((np.abs(gaps - np.rint(gaps)) > ROUNDED * np.sqrt(gaps)) | (gaps < 0.5))[:1]:
        first, second = map(series.calendar.label, anchors[odd : odd + 2])
        raise InputError(
            f"Model {spec.name!r} counts a delay in lags of {every:g}, but its data have periods that begin or end on "
            f"{first} and on {second}, {gaps[odd]:.4g} lags later. Give the delay an `every` that divides them."
        )
    numbers = np.r_[0, np.cumsum(np.rint(gaps))]
    before, after = (np.arange(1, gap / every + 1) * every for gap in (anchors[0] - times[0], times[-1] - anchors[-1]))
    ends = np.r_[
        anchors[0] - before[::-1], np.interp(np.arange(numbers[-1] + 1), numbers, anchors), anchors[-1] + after
    ]
    closest = times[nearest(times, ends)]
    ends = np.where(np.abs(closest - ends) <= ROUNDED * every, closest, ends)
    return ends[(ends > times[0]) & (ends <= times[-1])]


def check_as_of(spec: ModelSpec, series: Series) -> None:
    """Where it is known before the parameters are."""
    scope = series.scope()
    for each in spec.observations:
        for part in _parts(each, ReportedSoFar):
            if not names_in(part.args[2]) <= scope.keys():
                continue
            lags = (evaluate(part.args[2], scope) - series.times) / part.lags.every
            values = series.bounds(each.name)[0]
            is_early = (lags < -ROUNDED) & (values > 0) & (lags * part.lags.every <= -_lengths(series, each.name))
            for row in np.flatnonzero(is_early)[:1]:
                taken = series.calendar.label(series.times[row] + lags[row] * part.lags.every)
                raise InputError(f"The data are as of {taken}, but {each.name!r} has a value on {series.label(row)}.")
            is_between = (np.abs(lags - np.rint(lags)) > ROUNDED * np.sqrt(np.abs(lags) + 1)) & (lags < part.lags.size)
            for row in np.flatnonzero(is_between & _fitted(series, each.name))[-1:]:
                raise InputError(
                    f"as_of is {lags[row]:.4g} lags of {part.lags.every:g} after the {each.name!r} of "
                    f"{series.label(row)}. Give the delay an `every` that makes that a whole number."
                )


def check_weekdays(spec: ModelSpec, series: Series) -> None:
    """A law takes the effect of its row's day, which is wrong for a total over several."""
    for each in spec.observations:
        if _parts(each, WeekdayEffect) and spec.period_counters(each.law.arguments.values()):
            starts, phase = _periods(series, each.name)[0], series.covariates[WEEK_PHASE]
            first = np.floor(starts * series.calendar.days + phase + ROUNDED)
            last = np.floor(series.scope()[JUST_BEFORE.name] * series.calendar.days + phase)
            for row in np.flatnonzero(_fitted(series, each.name) & (first < last))[:1]:
                raise InputError(
                    f"{each.name!r} has a weekday effect, but its value on {series.label(row)} covers more than one "
                    "day. Remove the effect from its law, or leave such values blank."
                )


def _parts(observation: Observation, kind: type) -> list[sympy.Expr]:
    return [part for formula in observation.law.arguments.values() for part in formula.atoms(kind)]


def _periods(series: Series, column: str) -> tuple[np.ndarray, np.ndarray]:
    return series.periods.get(column, series.starts), series.times


def _lengths(series: Series, column: str) -> np.ndarray:
    starts, ends = _periods(series, column)
    return np.asarray((ends - starts) * (1 - ROUNDED))


def _fitted(series: Series, column: str) -> np.ndarray:
    """The rows with values or, in a column that has none, those that could have one."""
    valued = series.has_period(column) & series.is_given(column)
    return valued if valued.any() else series.has_period(column)
