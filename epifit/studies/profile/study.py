"""Profile likelihoods over one or two parameters, and the intervals they give."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pydantic
from pydantic import Field

from epifit import limits
from epifit.errors import InputError
from epifit.fitting.confirming import Peak
from epifit.fitting.coordinates import Coordinate, coordinate, quantity_formulas, without_idle
from epifit.fitting.large_panels import left_out_warnings, profiled_unasked
from epifit.fitting.profiles import Traced, centre_of
from epifit.fitting.profiling import profile_around
from epifit.fitting.quantities import all_intervals, default_coordinates, quantity_warnings
from epifit.fitting.refits import Refitting
from epifit.fitting.surveying import survey
from epifit.fitting.tracing import MARCH_POINTS, evenly, found_grid
from epifit.inference.intervals import chi_square_cutoff
from epifit.job.context import Child, Context
from epifit.job.estimates import Fit, Maximum
from epifit.job.problem import Problem, parameter_number
from epifit.job.study import Study, StudyResult
from epifit.language.influence import influential, parameter_spans
from epifit.runtime.tasks import Plan, together
from epifit.settings import Fraction, Level, Names, Number, Settings
from epifit.studies.profile import report
from epifit.studies.profile.surfaces import trace_surface


class Grid(Settings):
    """Given values, or `points` evenly spaced ones over `range`."""

    values: tuple[Number, ...] | None = Field(default=None, min_length=2, max_length=limits.GRID_POINTS)
    range: tuple[Number, Number] | None = None
    points: int | None = Field(default=None, ge=2, le=limits.GRID_POINTS)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_values(cls, given: Any) -> Any:
        return {"values": list(given)} if isinstance(given, list | tuple | np.ndarray | range) else given


class Profile(Refitting):
    over: Names | None = None
    grid: dict[str, Grid] = {}
    surfaces: tuple[tuple[str, str], ...] = ()
    points: int = Field(default=17, ge=3, le=limits.GRID_POINTS)
    level: Level = 0.95
    method: Literal["mcap", "chi_square"] = "mcap"
    cutoff: Literal["single", "joint"] = "single"
    span: Fraction = 0.75

    @property
    def covers_everything(self) -> bool:
        return self.over is None and not self.grid and not self.surfaces


def _coordinates(problem: Problem, settings: Profile) -> list[Coordinate]:
    if settings.covers_everything:
        return default_coordinates(problem)
    in_surfaces = {name for pair in settings.surfaces for name in pair}
    names = [name for name in settings.grid if name not in in_surfaces] if settings.over is None else settings.over
    return [coordinate(problem, name) for name in without_idle(problem, dict.fromkeys(names))]


def _grid(through: Coordinate, settings: Profile) -> np.ndarray | int:
    """The values asked for, or how many to find."""
    grid = settings.grid.get(through.name, Grid())
    points = grid.points or settings.points
    if not (given := grid.values or grid.range):
        return points
    problem = through.problem
    values = np.array([parameter_number(problem.spec, through.name, each, problem.series.calendar) for each in given])
    values = values if grid.values else evenly(values[0], values[1], points).round(12)
    return np.unique(np.rint(values) if through.axis.parameter.domain.whole else values)


def _surface_grids(problem: Problem, pair: tuple[str, str], settings: Profile) -> dict[str, np.ndarray | int]:
    if pair[0] == pair[1] or not set(pair) <= set(problem.space.names):
        raise InputError(f"profile.surfaces: {pair[0]!r} and {pair[1]!r} must be two of the estimated parameters.")
    return {name: _grid(coordinate(problem, name), settings) for name in pair}


def _pairs(problem: Problem, settings: Profile) -> list[tuple[str, str]]:
    return [pair for pair in settings.surfaces if len(without_idle(problem, pair)) == len(pair)]


def _check_grids(problem: Problem, settings: Profile) -> None:
    """Checks each grid. One may leave the range within which other parameters were shown not to matter."""
    asked = problem.asked
    whole = dataclasses.replace(problem, values=asked.values, space=asked.space, asked=None) if asked else problem
    grids = {name: _grid(coordinate(whole, name), settings) for name in settings.grid}
    if asked is None:
        return
    ranges = dict(asked.ranges)
    for name, grid in grids.items():
        if name in ranges and not isinstance(grid, int):
            ranges[name] = min(ranges[name][0], grid.min()), max(ranges[name][1], grid.max())
    mattering = influential(problem.spec, problem.series, parameter_spans(problem.values, ranges))
    if woken := sorted(mattering & problem.idle.held.keys()):
        raise InputError(
            f"profile.grid goes beyond the ranges under [estimate], to where {', '.join(woken)} would matter. "
            "Widen the ranges to hold the grid."
        )


def _size(grid: np.ndarray | int) -> int:
    return grid if isinstance(grid, int) else len(grid)


def _surface(context: Context, peaks: list[Peak], pair: tuple[str, str], settings: Profile) -> Plan[list[Fit]]:
    problem, key, cutoff, grids = context.problem, f"surface/{pair}", chi_square_cutoff(settings.level, 2), {}
    for name, grid in _surface_grids(problem, pair, settings).items():
        if isinstance(grid, int):
            through = coordinate(problem, name)
            grids[name] = yield from found_grid(
                context, problem, through, peaks, grid, cutoff, settings, f"{key}/{name}"
            )
        else:
            grids[name] = [*grid]
    return (yield from trace_surface(context, peaks[0], grids, settings, key))


@dataclass(frozen=True, kw_only=True, eq=False)
class ProfileResult(StudyResult):
    """Its maximum has the intervals, and is a better one if a profile found that."""

    key = "profile"

    estimate: Maximum
    level: float
    methods: Mapping[str, str]
    cutoff: float
    ends: Mapping[str, list[str]]
    """What closes the lower and the upper end of each profiled quantity's interval, or leaves it open."""


def check(context: Context, settings: Profile) -> float:
    problem = context.problem
    problem.require_estimates()
    _check_grids(problem, settings)
    grids, pairs = [_grid(through, settings) for through in _coordinates(problem, settings)], _pairs(problem, settings)
    if problem.asked and not grids and not pairs:
        raise InputError(f"Nothing is left to profile. {problem.idle.finding(problem.idle.held)} Profile others.")
    if settings.covers_everything and not grids:
        raise InputError(
            "This panel is large, and estimates no shared parameter. Name what to profile in profile.over."
        )
    points = sum(map(_size, grids))
    points += sum(math.prod(map(_size, _surface_grids(problem, pair, settings).values())) for pair in pairs)
    if points > limits.GRID_POINTS:
        raise InputError(f"The profiles have {points:,} grid points; the limit is {limits.GRID_POINTS:,}.")
    return settings.work(points) + Refitting(evaluation=settings.evaluation).work(MARCH_POINTS * len(grids))


def plan(context: Context, settings: Profile) -> Plan[ProfileResult]:
    problem, given, search = context.problem, context.estimate(Maximum), context.section("search")
    peaks = yield from survey(context, problem, [given.fit, *given.modes], search, "profile/survey")
    pairs = _pairs(problem, settings)
    surfaces = yield from together(_surface(context, peaks, pair, settings) for pair in pairs)
    cutoffs = [chi_square_cutoff(settings.level, freedom) for freedom in (1, len(problem.space))]
    cutoffs = cutoffs[::-1] if settings.cutoff == "joint" else cutoffs
    grids = [(each, _grid(each, settings)) for each in _coordinates(problem, settings)]
    rivals = [fit for fits in (*surfaces, *(peak.level for peak in peaks)) for fit in fits]
    traced = yield from profile_around(context, problem, peaks, grids, cutoffs, search, settings, "profile", rivals)
    best, profiles = traced.peaks[0].fit, traced.profiles

    intervals = all_intervals(problem, profiles, best, settings.level, settings.span)
    wanted = "joint" if settings.cutoff == "joint" else settings.method
    methods = {name: wanted if wanted in found else "chi_square" for name, found in intervals.items()}
    reported = {name: found[methods[name]] for name, found in intervals.items()}
    tables = _profile_tables(problem, profiles, settings) if profiles else {}
    tables["intervals"] = pd.DataFrame(
        (
            (name, centre_of(problem, best, name), method, *interval, method == methods[name])
            for name, found in intervals.items()
            for method, interval in found.items()
        ),
        columns=["quantity", "estimate", "method", "low", "high", "reported"],
    ).astype({"low": float, "high": float})
    if surfaces:
        rows = ({"x_name": x, "y_name": y, **f.row()} for (x, y), s in zip(pairs, surfaces, strict=True) for f in s)
        tables["surfaces"] = pd.DataFrame(rows)
    for profile in profiles:
        name = profile.through.name
        for value, fit in profile.fits(problem).items():
            context.record(Child(f"profile {name}={value:.8g}", {"profile": name}, {name: value, **fit.row()}))
    asked, warnings = [through.name for through, _ in grids], traced.of_fit + traced.of_intervals
    if settings.covers_everything:
        asked = profiled_unasked(problem, quantity_formulas(problem))
        warnings += left_out_warnings(problem, "only the shared ones are profiled", "Name others in profile.over.")
    return ProfileResult(
        estimate=problem.maximum(best, given.modes, reported),
        tables=tables,
        warnings=warnings + quantity_warnings(problem, traced.profiles, asked, intervals),
        level=settings.level,
        methods=methods,
        cutoff=cutoffs[0],
        ends={name: [ending.reason for ending in both] for name, both in traced.endings.items()},
    )


def _profile_tables(problem: Problem, profiles: list[Traced], settings: Profile) -> dict[str, pd.DataFrame]:
    points = pd.DataFrame(
        {"profile": profile.through.name, "value": value, **fit.row()}
        for profile in profiles
        for value, fit in profile.fits(problem).items()
    )
    smooth = [
        pd.DataFrame(
            {
                "profile": profile.through.name,
                "value": profile.from_scale(found.grid[::9]),
                "loglik": found.smoothed[::9],
            }
        )
        for profile in profiles
        if (found := profile.adjusted(settings.level, settings.span))
    ]
    return {"profiles": points} | ({"profiles_smoothed": pd.concat(smooth, ignore_index=True)} if smooth else {})


STUDY = Study(
    Profile,
    check,
    plan,
    {"profiles": report.profiles_section, "surfaces": report.surfaces_section},
    uses=(Maximum,),
    effort=("points", "grid", *Refitting.model_fields),
    method=3,
)
