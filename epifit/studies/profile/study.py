"""Profile likelihoods over one or two parameters, and the intervals they give."""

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
from epifit.fitting.coordinates import Coordinate, coordinate
from epifit.fitting.likelihood import filter_precisely
from epifit.fitting.multistart import bound_warnings
from epifit.fitting.profiles import Traced, all_intervals, centre_of, default_coordinates, trace_profile
from epifit.fitting.refits import PILOT_POINTS, Refitting, evenly, refit_grid, spaced
from epifit.inference.intervals import Interval, chi_square_cutoff
from epifit.job.context import Child, Context
from epifit.job.estimates import Fit, Maximum
from epifit.job.problem import Problem, parameter_number
from epifit.job.study import Study, StudyResult
from epifit.runtime.tasks import Plan, together
from epifit.settings import Fraction, Level, Names, Number, Settings
from epifit.studies.profile import report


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


def _coordinates(problem: Problem, settings: Profile) -> list[Coordinate]:
    in_surfaces = {name for pair in settings.surfaces for name in pair}
    if settings.over is None and not settings.grid and not in_surfaces:
        return default_coordinates(problem)
    names = [name for name in settings.grid if name not in in_surfaces] if settings.over is None else settings.over
    return [coordinate(problem, name) for name in dict.fromkeys(names)]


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


def _surface_grids(problem: Problem, pair: tuple[str, str], settings: Profile) -> dict[str, list[float]]:
    if pair[0] == pair[1] or not set(pair) <= set(problem.space.names):
        raise InputError(f"profile.surfaces: {pair[0]!r} and {pair[1]!r} must be two of the estimated parameters.")
    grids = {}
    for name in pair:
        grid, axis = _grid(coordinate(problem, name), settings), problem.space.axis(name)
        grids[name] = [*(spaced(axis, axis.low, axis.high, grid) if isinstance(grid, int) else grid)]
    return grids


@dataclass(frozen=True, kw_only=True, eq=False)
class ProfileResult(StudyResult):
    """Its maximum has the intervals, and is a better one if a profile found that."""

    key = "profile"

    estimate: Maximum
    level: float
    methods: Mapping[str, str]
    cutoff: float


def check(context: Context, settings: Profile) -> float:
    problem = context.problem
    problem.require_estimates()
    for name in settings.grid:
        coordinate(problem, name)
    grids = [_grid(through, settings) for through in _coordinates(problem, settings)]
    points = sum(grid if isinstance(grid, int) else len(grid) for grid in grids)
    points += sum(math.prod(map(len, _surface_grids(problem, pair, settings).values())) for pair in settings.surfaces)
    if points > limits.GRID_POINTS:
        raise InputError(f"The profiles have {points:,} grid points; the limit is {limits.GRID_POINTS:,}.")
    return settings.work(points) + settings.pilot.work(PILOT_POINTS * sum(isinstance(grid, int) for grid in grids))


def plan(context: Context, settings: Profile) -> Plan[ProfileResult]:
    problem, best = context.problem, context.estimate(Maximum).fit
    profiles = yield from together(
        trace_profile(
            context, problem, each, best, _grid(each, settings), settings.level, settings, f"profile/{each.name}"
        )
        for each in _coordinates(problem, settings)
    )
    surfaces = yield from together(_surface(context, pair, settings) for pair in settings.surfaces)
    fits = [fit for profile in profiles for fit in profile.fits] + [fit for surface in surfaces for fit in surface]
    best, warnings = yield from _updated(context, fits)

    intervals = all_intervals(problem, profiles, best, settings.level, settings.span)
    wanted = "joint" if settings.cutoff == "joint" else settings.method
    methods = {name: wanted if wanted in found else "chi_square" for name, found in intervals.items()}
    reported = {name: found[methods[name]] for name, found in intervals.items()}
    tables = _profile_tables(profiles, settings) if profiles else {}
    tables["intervals"] = pd.DataFrame(
        (
            (name, centre_of(problem, best, name), method, *interval, method == methods[name])
            for name, found in intervals.items()
            for method, interval in found.items()
        ),
        columns=["quantity", "estimate", "method", "low", "high", "reported"],
    ).astype({"low": float, "high": float})
    if surfaces:
        rows = (
            {"x_name": x, "y_name": y, **f.row()}
            for (x, y), s in zip(settings.surfaces, surfaces, strict=True)
            for f in s
        )
        tables["surfaces"] = pd.DataFrame(rows)
    for profile in profiles:
        name = profile.through.name
        for value, fit in zip(profile.values, profile.fits, strict=True):
            context.record(Child(f"profile {name}={value:.8g}", {"profile": name}, {name: value, **fit.row()}))
        warnings += _profile_warnings(profile, reported.get(name))
    cutoffs = {
        "single": chi_square_cutoff(settings.level),
        "joint": chi_square_cutoff(settings.level, len(best.estimates)),
    }
    return ProfileResult(
        estimate=problem.maximum(best, reported),
        tables=tables,
        warnings=warnings,
        level=settings.level,
        methods=methods,
        cutoff=cutoffs[settings.cutoff],
    )


def _surface(context: Context, pair: tuple[str, str], settings: Profile) -> Plan[list[Fit]]:
    problem, best = context.problem, context.estimate(Maximum).fit
    grids = _surface_grids(problem, pair, settings)
    points = yield from refit_grid(context, problem, grids, best.estimates, settings, f"surface/{pair}")
    return [
        Fit({name: (p.fixed | p.fit.estimates)[name] for name in problem.space.names}, p.fit.loglik, p.fit.se)
        for p in points
        if p.fit
    ]


def _updated(context: Context, fits: list[Fit]) -> Plan[tuple[Fit, list[str]]]:
    """The best of many noisy points is lucky, so it must also win with fresh seeds."""
    best = context.estimate(Maximum).fit
    rival = max(fits, key=lambda fit: fit.loglik, default=best)
    if rival.loglik <= best.loglik:
        return best, []
    precise = context.section("search").final
    found = yield from filter_precisely(context.problem, rival.estimates, precise, "profile/rival")
    if not (rival := found.fit(rival.estimates)).beats(best):
        return best, []
    gain = rival.loglik - best.loglik
    warnings = [f"A profile beat the search by {gain:.2f} in log-likelihood, and the fit was updated."] * (gain > 0.2)
    return rival, warnings + bound_warnings(context.problem, rival.estimates)


def _profile_tables(profiles: list[Traced], settings: Profile) -> dict[str, pd.DataFrame]:
    points = pd.DataFrame(
        {"profile": profile.through.name, "value": value, **fit.row()}
        for profile in profiles
        for value, fit in zip(profile.values, profile.fits, strict=True)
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


def _profile_warnings(profile: Traced, interval: Interval | None) -> list[str]:
    name, warnings = profile.through.name, []
    if profile.lost:
        values = ", ".join(f"{value:.4g}" for value in profile.lost[:8])
        warnings.append(f"The profile of {name} lacks {values}: no parameters within their ranges fit there.")
    for side, end in zip(("lower", "upper"), interval or (), strict=False):
        if end is None:
            warnings.append(
                f"The {side} end of the interval for {name} is open: the data set no limit within the grid."
            )
    return warnings


STUDY = Study(
    Profile,
    check,
    plan,
    {"profiles": report.profiles_section, "surfaces": report.surfaces_section},
    uses=(Maximum,),
    effort=("points", "grid", *Refitting.model_fields),
    method=2,
)
