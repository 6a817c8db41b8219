"""A series that goes on beyond its data: blank rows up to a horizon, with covariates that the job has stated.

Each unit goes on from its own last row. The past keeps its rows, steps and covariates, so a filter of it is the
fit's. Only a period that is open at the last row is new there: its counts must be carried into the future.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.conditioning.future_covariates import (
    Sources,
    checked_rules,
    continued,
    family,
    needed_covariates,
    summed_covariates,
    without_rule,
)
from epifit.conditioning.future_rows import continued_periods, continued_steps, rows_ahead, spacing_of
from epifit.conditioning.future_rules import known_part
from epifit.conditioning.future_settings import FutureSettings, Rule
from epifit.data.spacing import Spacing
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
    """For each covariate that matters, the rest of a sentence that begins with its name."""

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
        return list(map(slice, bounds[:-1], bounds[1:]))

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
            spacing = spacing_of(past, calendar, calendar.length(own.data.step, "data.step") if own.data.step else None)
            aheads.append(ahead := rows_ahead(past[-1], horizon, spacing, f"{key}.horizon"))
            found, words = _tracks(spec, series, unit, ahead, spacing, rules, sums, own, key)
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
    return Future(spec, extended, origins, {name: ", or ".join(dict.fromkeys(each)) for name, each in assumed.items()})


def _tracks(
    spec: ModelSpec,
    series: Series,
    unit: int,
    ahead: np.ndarray,
    spacing: Spacing,
    rules: Mapping[str, Rule],
    sums: Mapping[str, tuple[str, ...]],
    sources: Sources,
    key: str,
) -> tuple[dict[str, Track], dict[str, str]]:
    """One unit's covariates over the past and the future, and the words for each. A sum goes to its first member."""
    rows, own_times = series.unit_rows[unit], series.timings[unit].tracks
    drawn = {each.name for draw in spec.draws for each in spec.counts_behind(draw)}
    times = np.r_[series.times[rows][-1], ahead]
    known = {
        each.name: known_part(
            each,
            series.track(each, unit, rows),
            times,
            spacing,
            is_by_row=each.name not in own_times,
            is_drawn=each.name in drawn,
        )
        for each in needed_covariates(spec)
    }
    tracks, words = {}, {}
    for name, members in sums.items():
        if name not in rules and name not in sources.planned:
            continue
        parts = [known.pop(member) for member in members]
        if any(member in rules or member in sources.planned for member in members):
            raise InputError(f"{key} gives both {name!r} and a part of it. Keep the sum or its parts.")
        first, edges = parts[0], parts[0].track.edges
        if not all(np.array_equal(part.track.edges, edges) for part in parts):
            raise InputError(f"{key}: the parts of {name!r} have different times, so each needs a rule of its own.")
        total = Track(edges, np.sum([part.track.values for part in parts], axis=0))
        whole = dataclasses.replace(first, covariate=dataclasses.replace(first.covariate, name=name), track=total)
        summed, words[name] = continued(whole, rules, sources, key) or (total, "")
        for part in parts:
            values = summed.values[len(total.values) :] * (part is first)
            tracks[part.covariate.name] = part.followed_by(summed.edges[len(edges) :], values)
    found = {name: continued(each, rules, sources, key) for name, each in known.items()}
    if missing := [name for name, each in found.items() if each is None]:
        raise without_rule(spec, missing, sums, key)
    for name, (track, text) in ((name, each) for name, each in found.items() if each):
        shared = family(known[name].covariate)
        tracks[name], words[shared if words.get(shared, text) == text and name not in rules else name] = track, text
    for draw in spec.draws:
        names = [each.name for each in spec.counts_behind(draw)]
        for name in (
            name for name in names if not np.array_equal(*(_ahead(tracks[n], times) for n in (name, names[0])))
        ):
            raise InputError(
                f"{draw.name!r} takes its count from {names[0]!r} and {name!r}, whose future times differ."
            )
    return tracks, words


def _ahead(track: Track, times: np.ndarray) -> np.ndarray:
    return np.asarray(track.edges[(track.edges > times[0]) & (track.edges < times[-1])])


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
