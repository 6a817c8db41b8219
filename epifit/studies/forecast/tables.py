"""From simulated paths to tidy tables: bands, totals and chances."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.conditioning.future.hubverse import hub_quantiles
from epifit.conditioning.future.series import Future
from epifit.inference.one_step import LEVELS
from epifit.kernels.clock.pieces import ROUNDED
from epifit.studies.forecast.paths import Paths
from epifit.studies.forecast.variables import Variables
from epifit.studies.forecast.windows import Window

AT, BY, TOTAL, EXTINCT = "reached_at", "reached_by", "total_reached", "extinct"
_FEWEST_RECENT, _RECENT_HORIZONS = 20, 3


@dataclass(frozen=True)
class UnitForecast:
    future: Future
    variables: Variables
    unit: int
    paths: Paths

    @property
    def rows(self) -> np.ndarray:
        """Those of the series that lie ahead."""
        return self.future.rows[self.future.unit_columns[self.unit]]

    def starts(self, name: str) -> np.ndarray:
        """By row ahead, when the variable's period began; NaN where it has no value."""
        series = self.future.series
        return np.asarray(series.periods.get(self.variables.columns.get(name, ""), series.starts)[self.rows])

    def covers_all_time(self, name: str) -> bool:
        """Unlike a column that counts one day in each week."""
        times, starts = self.future.series.times[self.rows], self.starts(name)
        ends, begun = times[~np.isnan(starts)], starts[~np.isnan(starts)]
        since = np.r_[self.future.series.times[self.rows[0] - 1], ends[:-1]][: len(ends)]
        return bool((begun - since <= ROUNDED * (ends - begun)).all())

    def valued(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the series at which it has a value, and its paths there."""
        has_value = ~np.isnan(self.starts(name))
        return self.rows[has_value], self.paths.of(name)[:, has_value]

    def frame(self, rows: np.ndarray, name: str, **columns: Any) -> pd.DataFrame:
        series = self.future.series
        times = series.times[rows]
        unit = {"unit": series.units[self.unit]} if series.units else {}
        dates = {"date": [series.calendar.date(time) for time in times]} if series.calendar.origin else {}
        return pd.DataFrame({**unit, "time": times, **dates, "variable": name, **columns})

    def bands(self) -> Iterator[pd.DataFrame]:
        for name in self.variables.names:
            rows, values = self.valued(name)
            yield self.frame(rows, name, **self._spread(values))

    def totals(self, windows: Sequence[Window]) -> Iterator[pd.DataFrame]:
        """Of the periods that end in a window. The first of them began at `since`."""
        for name in (name for name in self.variables.names if name in self.variables.totalled):
            values, starts = self.paths.of(name), self.starts(name)
            for window in windows:
                if len(ended := window.rows.start + np.flatnonzero(~np.isnan(starts[window.rows]))):
                    spread = self._spread(values[:, ended].sum(axis=1, keepdims=True))
                    yield self.frame(self.rows[ended[-1:]], name, window=window.name, since=starts[ended[0]], **spread)

    def chances(self, thresholds: Mapping[str, Sequence[float]]) -> Iterator[pd.DataFrame]:
        for name, levels in thresholds.items():
            rows, values = self.valued(name)
            events = {AT: values, BY: np.fmax.accumulate(values, axis=1)}
            events |= {TOTAL: values.cumsum(axis=1)} if name in self.variables.totalled else {}
            for level in dict.fromkeys(levels):
                yield from (self._chance(rows, name, event, level, each >= level) for event, each in events.items())
        if self.variables.infected and self.paths.infected_now is not None:
            is_empty = np.column_stack([self.paths.infected_now, self.paths.of(self.variables.infected)]) == 0
            rows = np.r_[self.future.origins[self.unit], self.rows]
            yield self._chance(rows, self.variables.infected, EXTINCT, np.nan, is_empty)

    def recent(self) -> Iterator[pd.DataFrame]:
        """The last of the data, for the report to show beside the forecast."""
        series, origin = self.future.series, self.future.origins[self.unit]
        past = np.arange(series.unit_rows[self.unit].start + 1, origin + 1)
        for name, own in self.variables.columns.items():
            parts = self.variables.sums.get(name, [name])
            if parts[0] in series.observed:
                low, high = np.sum([series.bounds(part) for part in parts], axis=0)
                periods = int(series.has_period(own)[self.rows].sum())
                rows = past[~np.isnan(low[past])][-max(_FEWEST_RECENT, _RECENT_HORIZONS * periods) :]
                is_exact = low[rows] == high[rows]
                least, most = (np.where(is_exact, np.nan, end[rows]) for end in (low, high))
                ranges = {"least": least, "most": most} if series.ranges else {}
                yield self.frame(rows, name, observed=np.where(is_exact, low[rows], np.nan), **ranges)

    def _spread(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """All are blank where a curve is undefined on some path."""
        quantiles = np.where(np.isnan(values).any(axis=0), np.nan, hub_quantiles(values, list(LEVELS.values())))
        with np.errstate(invalid="ignore", over="ignore"):
            mean, error = values.mean(axis=0), self.paths.error(values)
        return {"mean": mean, **dict(zip(LEVELS, quantiles, strict=True)), "mean_se": error}

    def _chance(self, rows: np.ndarray, name: str, event: str, level: float, holds: np.ndarray) -> pd.DataFrame:
        chance, error = holds.mean(axis=0), self.paths.error(holds)
        return self.frame(rows, name, event=event, threshold=level, chance=chance, chance_se=error)


def tables_of(
    units: Sequence[UnitForecast], windows: Sequence[Sequence[Window]], thresholds: Mapping[str, Sequence[float]]
) -> dict[str, pd.DataFrame]:
    """Those that have any row."""
    parts = {
        "forecast": [frame for each in units for frame in each.bands()],
        "forecast_totals": [frame for each in units for frame in each.totals(windows[each.unit])],
        "forecast_chances": [frame for each in units for frame in each.chances(thresholds)],
        "forecast_recent": [frame for each in units for frame in each.recent()],
    }
    filled = {name: [frame for frame in frames if len(frame)] for name, frames in parts.items()}
    return {name: pd.concat(frames, ignore_index=True) for name, frames in filled.items() if frames}
