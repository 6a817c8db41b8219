"""A series that goes on beyond its data: blank rows up to a horizon, with covariates that the job has stated.

Each unit goes on from its own last row. The past keeps its rows, steps and covariates, so a filter of it is the
fit's. Only a period that is open at the last row is new there: its counts must be carried into the future.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.cautions import Caution
from epifit.conditioning.future.covariates import (
    Sources,
    checked_rules,
    summed_covariates,
)
from epifit.conditioning.future.rows import continued_periods, continued_steps, rows_ahead, spacing_of
from epifit.conditioning.future.settings import FutureSettings
from epifit.conditioning.future.tracks import continued_tracks, known_covariates
from epifit.errors import InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.kernels.particles.swarm import prepare
from epifit.language.functions import FINAL_TIME
from epifit.language.series import Series, Timing
from epifit.language.spec import ModelSpec
from epifit.language.tracks import Track


@dataclass(frozen=True, eq=False)
class Future:
    """What tasks share. `series` holds the past and the future, and `origins` each unit's last row of the past."""

    spec: ModelSpec
    series: Series
    origins: tuple[int, ...]
    assumed: Mapping[str, str]
    """For each covariate that matters, the words that follow "It assumes NAME"."""
    cautions: tuple[Caution, ...] = ()

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.spec, self.series, self.origins)

    def prepare(self) -> None:
        prepare(self.spec, self.series)

    @cached_property
    def rows(self) -> np.ndarray:
        """Those of `series` that lie ahead, unit after unit. Simulated arrays have a column for each."""
        return np.flatnonzero(np.arange(len(self.series)) > np.array(self.origins)[self.series.unit_of_row])

    @cached_property
    def unit_columns(self) -> list[slice]:
        """Each unit's part of `rows`."""
        bounds = np.searchsorted(self.series.unit_of_row[self.rows], np.arange(len(self.origins) + 1)).tolist()
        return list(map(slice, bounds[:-1], bounds[1:], strict=True))

    @cached_property
    def scope(self) -> dict[str, np.ndarray]:
        """What formulas can read, by row of `series`. The final time is still the data's."""
        scope = {name: np.asarray(values) for name, values in self.series.scope().items()}
        return scope | {FINAL_TIME.name: self.series.times[list(self.origins)][self.series.unit_of_row]}


def extend(
    spec: ModelSpec,
    series: Series,
    settings: FutureSettings,
    *,
    model_step: float | None = None,
    sources: Sequence[Sources] = (),
    key: str = "forecast",
) -> Future:
    """`model_step` is `Model.step`. `sources` has an entry for each unit, and `key` names the settings in errors."""
    if settings.horizon is None:
        raise InputError(f'Say how far to look: set {key}.horizon to a time, or to a period such as "2 weeks".')
    calendar, sums = series.calendar, summed_covariates(spec)
    horizon, rules = (
        calendar.length(settings.horizon, f"{key}.horizon"),
        checked_rules(spec, settings.assume, sums, key),
    )
    own_step = model_step or (spec.stepper.dt if spec.stepper.discrete else None)
    aheads, timings, tracks, assumed = [], [], [], dict[str, list[str]]()
    periods: dict[str, list[np.ndarray]] = {name: [] for name in series.periods}
    for unit, rows in enumerate(series.unit_rows):
        past, own = series.times[rows], sources[unit] if sources else Sources()
        try:
            spacing = spacing_of(past, calendar, own.data.step)
            aheads.append(ahead := rows_ahead(past[-1], horizon, spacing, f"{key}.horizon"))
            known = known_covariates(spec, series, unit, ahead, spacing)
            found, words = continued_tracks(spec, known, rules, sums, own, key)
        except InputError as error:
            raise InputError(f"Unit {series.units[unit]!r}: {error}") if series.units else error from None
        timing, every = series.timings[unit], np.r_[past, ahead]
        steps = continued_steps(timing.steps, past, ahead, own_step, spacing) if spec.draws else None
        apart = {n: each for n, each in found.items() if n in timing.tracks or not np.array_equal(each.edges, every)}
        timings.append(Timing(steps, {**timing.tracks, **apart}))
        tracks.append(found)
        for name, starts in series.periods.items():
            periods[name].append(continued_periods(starts[rows], past, ahead, spacing))
        for name, text in words.items():
            assumed.setdefault(name, []).append(text)
    extended = dataclasses.replace(_with_rows(series, aheads, tracks, periods), timings=tuple(timings))
    origins = tuple(int(rows.stop - len(ahead) - 1) for rows, ahead in zip(extended.unit_rows, aheads, strict=True))
    cautions = (each.about(f"{key}.covariates") for own in sources for each in own.cautions)
    worded = {name: ", or ".join(dict.fromkeys(each)) for name, each in assumed.items()}
    return Future(spec, extended, origins, worded, tuple(dict.fromkeys(cautions)))


def _with_rows(
    series: Series,
    aheads: Sequence[np.ndarray],
    tracks: Sequence[Mapping[str, Track]],
    periods: Mapping[str, Sequence[np.ndarray]],
) -> Series:
    """A covariate that the future does not read keeps its last value, as a pinned one must."""
    stops = [rows.stop for rows in series.unit_rows]
    places = np.repeat(stops, [len(ahead) for ahead in aheads])

    def joined(past: np.ndarray, parts: Sequence[np.ndarray] | None = None) -> np.ndarray:
        return np.insert(np.asarray(past, float), places, np.nan if parts is None else np.concatenate(parts), axis=0)

    def covariate(name: str, past: np.ndarray) -> np.ndarray:
        units = zip(aheads, tracks, stops, strict=True)
        return joined(
            past, [own[name].before(at) if name in own else np.full(len(at), past[stop - 1]) for at, own, stop in units]
        )

    starts = [np.r_[series.times[stop - 1], ahead[:-1]] for stop, ahead in zip(stops, aheads, strict=True)]
    return dataclasses.replace(
        series,
        starts=joined(series.starts, starts),
        times=joined(series.times, aheads),
        covariates={name: covariate(name, past) for name, past in series.covariates.items()},
        observed={name: joined(past) for name, past in series.observed.items()},
        periods={name: joined(past, periods[name]) for name, past in series.periods.items()},
        ranges={name: joined(past) for name, past in series.ranges.items()},
    )
