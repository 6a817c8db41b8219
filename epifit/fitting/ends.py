"""What closes each end of an interval or leaves it open, and the warnings that this calls for."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from epifit.cautions import Caution
from epifit.fitting.profiles import Traced
from epifit.job.estimates import Fit

_SIDES = {-1: "lower", 1: "upper"}
# As a share of the interval's width: how far noise or a coarse grid may leave an end in doubt.
_DOUBT, _COARSE = 0.1, 0.5
_LEVEL = 0.1
# How far a refit by filters may fall short, and the share of the width by which that may move an end unremarked.
_SHORTFALL, _SHOULDER = 0.25, 0.3


@dataclass(frozen=True)
class Ending:
    """`reason` is one of `cutoff` and `impossible`, which close it, or `data`, `range`, `grid` and `effort`."""

    reason: str
    warnings: list[Caution]
    pressed: Mapping[str, float] = field(default_factory=dict)


def judge_ends(profile: Traced, best: Fit, centre: float, cutoff: float) -> list[Ending]:
    """The lower and the upper."""
    ends = profile.crossings(best, centre, cutoff)
    brackets = [profile.bracket(best, centre, cutoff, side) for side in _SIDES]
    if profile.through.has_pole and [inside for inside, _ in brackets] == [*profile.through.axis.limits]:
        text = (
            f"The interval for {profile.through.name} is open at both ends: its denominator may be 0, so it may be any "
            "large value of either sign. Derive its reciprocal, and report the interval of that."
        )
        return [Ending("data", [Caution("interval_open_data", text)]), Ending("data", [])]
    width = float(np.ptp([inside if end is None else end for end, (inside, _) in zip(ends, brackets, strict=True)]))
    found = []
    for index, (side, end, (inside, outside)) in enumerate(zip(_SIDES, ends, brackets, strict=True)):
        subject = f"The {_SIDES[side]} end of the interval for {profile.through.name}"
        if end is None or outside is None:
            ending = _open(profile, side, inside, outside, subject)
        else:
            reason = "cutoff" if profile.points[outside].is_possible else "impossible"
            gap = max(profile.gaps(best, centre, cutoff, side))
            warnings = _closed_warnings(profile, best, cutoff, inside, outside, gap, subject)
            ending = Ending(reason, warnings, _pressed_bounds(profile, best, cutoff, (inside, outside)))
        near = [
            profile.points[value].fit.se for value in (inside, outside) if value is not None and value in profile.points
        ]
        noise = 2 * math.hypot(np.nan_to_num(best.se), float(np.mean(np.nan_to_num(near or [0], posinf=1))))
        shifted = [profile.crossings(best, centre, max(cutoff + shift, 0.01))[index] for shift in (-noise, noise)]
        last = max([centre, *profile.known], key=lambda value: side * value)
        doubt = float(np.ptp([last if each is None else each for each in shifted])) / 2
        if doubt > max(_DOUBT * width, profile.through.axis.parameter.domain.whole):
            text = (
                f"{subject} is uncertain by about {doubt:.2g}, from Monte Carlo error. Raise the particles of the "
                "refits' evaluation."
            )
            ending.warnings.append(Caution("interval_rough", text))
        elif end is not None and len(best.estimates) > 1 and best.se > 0:
            further = profile.crossings(best, centre, cutoff + _SHORTFALL)[index]
            further = last if further is None else further
            if abs(further - end) > max(_SHOULDER * width, 2 * profile.through.axis.parameter.domain.whole):
                text = (
                    f"{subject} may lie as far out as {further:.4g}: the profile stays so near the cut-off that a "
                    "slightly better refit would pass it. Report that value, or raise the refits' repeats."
                )
                ending.warnings.append(Caution("interval_rough", text))
        found.append(ending)
    return found


def _open(profile: Traced, side: int, last: float, outside: float | None, subject: str) -> Ending:
    axis, obstacle = profile.through.axis, profile.points[outside].obstacle if outside is not None else None
    limit, domain = axis.limits[side > 0], axis.parameter.domain
    if side * last < side * limit and obstacle != "not_allowed":
        if profile.is_given and not obstacle:
            text = f"{subject} is open because the grid ends at {last:.4g}. Extend it, or leave it to be found."
            return Ending("grid", [Caution("interval_open_grid", text)])
        cause = "the model fails beyond" if obstacle else "the effort ran out at"
        remedy = "See the table 'failures'." if obstacle else "Give a grid that goes further."
        return Ending(
            "effort", [Caution("interval_open_effort", f"{subject} is open because {cause} {last:.4g}. {remedy}")]
        )
    bound = last if profile.through.solved else (axis.low, axis.high)[side > 0]
    if (bound in (domain.low, domain.high) and not profile.through.solved) or _is_level(profile, side, last):
        text = (
            f"{subject} is open: the data set no limit, and fit well as far as {bound:.4g}. Report it as open; only "
            "other data can close it."
        )
        return Ending("data", [Caution("interval_open_data", text)])
    text = f"{subject} is open because the range ends at {bound:.4g}. Widen the ranges under [estimate]."
    if profile.through.solved or obstacle:
        text = (
            f"{subject} is open because the parameters' ranges and the model's requirements allow nothing beyond "
            f"{last:.4g}. Widen the ranges under [estimate], unless that limit is known to hold."
        )
    return Ending("range", [Caution("interval_open_range", text)])


def _is_level(profile: Traced, side: int, last: float) -> bool:
    """Whether the profile has stopped falling: over its last factor of 10, or without a log scale half the range."""
    axis, domain = profile.through.axis, profile.through.axis.parameter.domain
    stretch = (axis.high - axis.low) / 2 if domain.scale == "linear" else math.log(10)
    inner = float(domain.from_search_scale(domain.to_search_scale(last) - side * stretch))
    fits = {value: point.fit for value, point in profile.known.items() if point.is_possible}
    if not fits or not min(fits) <= inner <= max(fits):
        return False
    outer = [fit for value, fit in fits.items() if side * value > side * inner]
    there = np.interp(profile.to_scale(inner), profile.to_scale(np.array([*fits])), [f.loglik for f in fits.values()])
    noise = float(np.median(np.nan_to_num([fit.se for fit in outer or fits.values()], posinf=0)))
    return float(np.ptp([there, *(fit.loglik for fit in outer)])) < _LEVEL + 4 * noise


def _closed_warnings(
    profile: Traced, best: Fit, cutoff: float, inside: float, outside: float, gap: float, subject: str
) -> list[Caution]:
    point, warnings = profile.points[outside], []
    if point.is_possible and not point.is_settled:
        text = (
            f"{subject} may be too near: the refit at {outside:.4g} did not settle. Raise the particles of the refits' "
            "evaluation, which also raises their budget."
        )
        warnings.append(Caution("refit_unconfirmed", text))
    misses = [
        abs(best.loglik - cutoff - profile.points[v].fit.loglik) for v in (inside, outside) if v in profile.points
    ]
    if gap > _COARSE and abs(outside - inside) > profile.through.axis.parameter.domain.whole and min(misses) > 0.3:
        text = f"{subject} is interpolated between {inside:.4g} and {outside:.4g}. Give the grid more values there."
        warnings.append(Caution("interval_rough", text))
    return warnings


def _pressed_bounds(profile: Traced, best: Fit, cutoff: float, bracket: tuple[float, float]) -> dict[str, float]:
    """The bounds that other parameters press against at an end, though not at the maximum, and that could be moved."""
    points = [profile.points[value] for value in bracket if value in profile.points]
    point, found = min(points, key=lambda each: abs(best.loglik - cutoff - each.fit.loglik)), {}
    chart = point.terrain.chart
    row = chart.space.row(point.fit.estimates)
    widths, are_level = point.terrain.widths * chart.slopes(row), point.terrain.widths > chart.widest / 2
    for axis, value, width, is_level in zip(chart.space, row, widths, are_level, strict=True):
        domain = axis.parameter.domain
        # A bound holds nothing back if it is as good as 0, or was reached by wandering over level ground.
        is_pressed = (domain.scale == "linear" or width < value / 2) and not is_level
        if value in {axis.low, axis.high} - {domain.low, domain.high, best.estimates[axis.name]} and is_pressed:
            found[axis.name] = float(value)
    return found if point.is_possible else {}


def pressed_warnings(endings: Mapping[str, list[Ending]]) -> list[Caution]:
    """One for each bound on which some ends rest."""
    resting = defaultdict(list)
    for quantity, both in endings.items():
        for word, ending in zip(_SIDES.values(), both, strict=True):
            for bound in ending.pressed.items():
                resting[bound].append(f"the {word} end for {quantity}")
    return [
        Caution(
            "interval_on_bound",
            f"The bound {bound:g} of {name}, and not the data alone, sets {', '.join(ends)}. Widen that range, unless "
            "the bound is known to hold.",
        )
        for (name, bound), ends in resting.items()
    ]


def lost_warnings(profile: Traced) -> list[Caution]:
    """Of the values asked for."""
    lost = [value for value in profile.grid if value not in profile.known]
    if not lost or not (profile.is_given or any(profile.points[value].obstacle == "failed" for value in lost)):
        return []
    text = (
        f"The profile of {profile.through.name} lacks {', '.join(f'{value:.4g}' for value in lost[:8])}: the model "
        "fails there, or no parameters within their ranges give that value. Widen the ranges, or narrow the grid."
    )
    return [Caution("profile_incomplete", text)]
