"""The forecast of the observed columns as a file for a forecast hub."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epifit.conditioning.future.hubverse import HUB_LEVELS, as_csv, horizon_of, hub_quantiles, model_output
from epifit.conditioning.future.series import Future
from epifit.errors import InputError, suggest
from epifit.studies.forecast.settings import Hubverse
from epifit.studies.forecast.tables import UnitForecast
from epifit.studies.forecast.variables import Variables

FILE = "forecast_hubverse.csv"


def has_dates(future: Future) -> bool:
    """The format knows a row by its date alone."""
    series, rows = future.series, future.rows
    dates = {
        (unit, series.calendar.date(time))
        for unit, time in zip(series.unit_of_row[rows], series.times[rows], strict=True)
    }
    return len(dates) == len(rows) and all(date for _, date in dates)


def check_export(future: Future, variables: Variables, settings: Hubverse) -> None:
    units, location = future.series.units, settings.location
    if settings != Hubverse() and not has_dates(future):
        raise InputError("forecast.hubverse needs a date of its own for each row. Give the data dates, or data.origin.")
    for name in (name for name in settings.targets if name not in variables.columns):
        raise InputError(
            f"forecast.hubverse.targets: no column {name!r} is forecast. {suggest(name, variables.columns)}"
        )
    if isinstance(location, str) and len(units) > 1:
        raise InputError(f'forecast.hubverse.location needs a name for each unit, as in {{ "{units[0]}" = "01" }}.')
    for unit in (unit for unit in (location if isinstance(location, dict) else ()) if unit not in units):
        raise InputError(f"forecast.hubverse.location: there is no unit {unit!r}. {suggest(unit, units)}")
    places = [location.get(unit, unit) for unit in units] if isinstance(location, dict) else []
    for key, names in (("location", places), ("targets", list(settings.targets.values()))):
        if len(set(names)) < len(names):
            raise InputError(f"forecast.hubverse.{key} gives the same name twice.")


def hubverse_files(units: Sequence[UnitForecast], settings: Hubverse, job: str) -> dict[str, bytes]:
    """By default the reference date is that of the data's last row, and the location is the unit or the job."""
    future, variables, series = units[0].future, units[0].variables, units[0].future.series
    reference = settings.reference_date or series.calendar.date(series.times[list(future.origins)].max())
    if reference is None or not has_dates(future):
        return {}
    observed = {name: name for name in variables.columns if name in series.observed or name in variables.sums}
    frames = []
    for each in units:
        unit, location = series.units[each.unit] if series.units else job, settings.location
        location = location.get(unit, unit) if isinstance(location, dict) else location or unit
        for name, target in (settings.targets or observed).items():
            rows, values = each.valued(name)
            if not len(rows):
                continue
            times = series.times[rows]
            gaps = np.diff(times) if len(times) > 1 else times - np.nanmin(each.starts(name))
            dates = [date for time in times if (date := series.calendar.date(time))]
            horizons = [horizon_of(date, reference, gaps.mean() * series.calendar.days) for date in dates]
            columns = {
                "horizon": np.repeat(horizons, len(HUB_LEVELS)),
                "date": np.repeat(np.array(dates), len(HUB_LEVELS)),
            }
            columns |= {"quantile": np.tile(HUB_LEVELS, len(rows)), "value": hub_quantiles(values).T.ravel()}
            frames.append(pd.DataFrame(columns).assign(reference_date=reference, target=target, location=location))
    return {FILE: as_csv(model_output(pd.concat(frames)))} if frames else {}
