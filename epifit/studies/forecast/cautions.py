"""Where a forecast is not quite what its reader would take it for."""

from collections.abc import Iterator, Sequence
from statistics import mode

import numpy as np

from epifit.cautions import Caution
from epifit.conditioning.future.covariates import needed_covariates, summed_covariates
from epifit.conditioning.future.rows import slack_of, spacing_of
from epifit.conditioning.future.series import Future
from epifit.inference.one_step import can_predict
from epifit.studies.forecast.paths import Paths

# The share of the filters that must count, once they are weighed by their likelihoods.
_FEW_COUNT = 0.1


def setting_cautions(future: Future, horizon: float) -> list[Caution]:
    """The first of each kind, since every unit of a panel may have it."""
    found: dict[str, Caution] = {}
    for caution in (each for unit in range(len(future.origins)) for each in _of_unit(future, unit, horizon)):
        found.setdefault(caution.code, caution)
    return [*future.cautions, *found.values(), *_of_columns(future)]


def _of_unit(future: Future, unit: int, horizon: float) -> Iterator[Caution]:
    series, origin, rows = future.series, future.origins[unit], future.series.unit_rows[unit]
    reach = series.times[rows.stop - 1] - series.times[origin]
    if abs(reach - horizon) > slack_of(spacing_of(series.times[rows], series.calendar)):
        yield Caution(
            "horizon_rounded",
            f"forecast.horizon is {horizon:g}, which is no whole number of rows. The forecast and its totals go on for "
            f"{reach:g}, to {series.label(rows.stop - 1)}. Give a whole number of rows to say so yourself.",
        )
    past = np.arange(rows.start + 1, origin + 1)
    valued = past[np.any([series.is_given(name)[past] for name in series.observed], axis=0)]
    last = int(valued[-1]) if len(valued) else rows.start
    if any(series.has_period(name)[last + 1 : origin + 1].any() for name in series.observed):
        yield Caution(
            "forecast_after_gap",
            f"The forecast starts from the last row, {series.label(origin)}, but nothing is observed after "
            f"{series.label(last)}. The time between is simulated. To forecast it too, set data.end to that time.",
        )


def _of_columns(future: Future) -> Iterator[Caution]:
    spec, series = future.spec, future.series
    summed = {name for names in summed_covariates(spec).values() for name in names}
    read = {each.name for each in needed_covariates(spec)} - summed
    reported = set()
    for each in spec.observations:
        name = each.stratum.of if each.stratum else each.name
        if name in reported:
            continue
        reported.add(name)
        has_period = series.has_period(each.name)[future.rows]
        if not can_predict(each.law):
            yield Caution("column_not_forecast", f"{name!r} is not forecast. Give its Custom law a `sample`.")
        elif not all(has_period[columns].any() for columns in future.unit_columns):
            text = f"{name!r} is not forecast where none of its periods ends in time. Raise forecast.horizon."
            yield Caution("column_not_forecast", text)
        if each.name in read:
            yield Caution(
                "forecast_not_fed_back",
                f"{name!r} is both observed and a covariate. The model reads the values that the job assumes, and not "
                "those that it forecasts. To feed them back, have it read a counter instead.",
            )


def collapse_cautions(future: Future, units: Sequence[Paths]) -> list[Caution]:
    worst = max(units, key=lambda each: len(each.collapses))
    if not (lost := len(worst.collapses)):
        return []
    text = (
        f"forecast: {lost:,} of {lost + worst.filters:,} filters found no particle to explain a row, most often "
        f"{future.series.label(mode(worst.collapses))}. They are left out, and their parameters with them, so the "
        "intervals may be too narrow. Check that row, or raise forecast.particles."
    )
    return [Caution("forecast_filters_lost", text)]


def luck_cautions(units: Sequence[Paths]) -> list[Caution]:
    worst = min(units, key=lambda each: each.effective_filters / each.filters)
    if worst.effective_filters >= _FEW_COUNT * worst.filters:
        return []
    text = (
        f"forecast: the paths descend from about {worst.effective_filters:.0f} of {worst.filters:,} filters, which "
        "explain the data far better than the others. The results are rough. Raise forecast.particles."
    )
    return [Caution("paths_collapsed", text)]
