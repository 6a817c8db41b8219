"""Which derived quantities need a profile of their own, and the intervals of those that follow from another's."""

from collections.abc import Collection, Mapping

import numpy as np
import sympy

from epifit.cautions import Caution
from epifit.fitting.coordinates import Coordinate, can_profile, coordinate, function_of, quantity_formulas
from epifit.fitting.large_panels import profiled_unasked
from epifit.fitting.profiles import Traced, centre_of
from epifit.fitting.solving import has_pole
from epifit.inference.intervals import Interval
from epifit.job.estimates import Fit
from epifit.job.problem import Problem
from epifit.language.evaluate import evaluate

_POINTS, _ROUNDING = 2001, 1e-12


def default_coordinates(problem: Problem) -> list[Coordinate]:
    """Every estimated parameter, and each derived quantity whose interval follows from no other one."""
    chosen = [coordinate(problem, name) for name in profiled_unasked(problem, problem.space.names)]

    def is_needed(name: str) -> bool:
        return all(each.has_pole or function_of(problem, name, each) is None for each in chosen)

    names = profiled_unasked(problem, quantity_formulas(problem))
    derived = [coordinate(problem, n) for n in names if can_profile(problem, n) and is_needed(n)]
    for each in sorted(derived, key=lambda each: each.has_pole):
        if is_needed(each.name):
            chosen.append(each)
    return chosen


def mapped_interval(formula: sympy.Expr, profile: Traced, interval: Interval) -> Interval | None:
    """From the lowest to the highest value that a function of the profiled quantity has within its interval.

    An end is open where it is reached at an open end, or beside values at which the function is not defined.
    """
    axis = profile.through.axis
    if profile.through.has_pole and interval == (None, None):
        return None
    low, high = (tried(profile.known) if end is None else end for end, tried in zip(interval, (min, max), strict=True))
    values = np.unique(
        [np.linspace(low, high, _POINTS), (np.geomspace if low > 0 else np.linspace)(low, high, _POINTS)]
    )
    values = np.unique(np.rint(values)) if axis.parameter.domain.whole else values
    if has_pole(formula, {axis.name: values}):
        return None, None
    image = np.broadcast_to(evaluate(formula, {axis.name: values}), values.shape)
    if not (is_defined := np.isfinite(image)).any():
        return None
    is_open = np.convolve(~is_defined, np.ones(3), "same") > 0
    # So near to an open end, a function may differ from its limit by less than rounding.
    for end, edge, other in zip(interval, (low, high), (high, low), strict=True):
        is_near = (np.abs(values - edge) <= _ROUNDING * (high - low)) & (values != other)
        is_open |= is_near & (end is None)

    def closed(extreme: float) -> float | None:
        """One that the function also has elsewhere is a floor or a ceiling of its own."""
        return None if is_open[image == extreme].all() else float(extreme)

    return closed(image[is_defined].min()), closed(image[is_defined].max())


def _source(problem: Problem, name: str, profiles: list[Traced]) -> tuple[Traced, sympy.Expr] | None:
    """The profile of a quantity of which this one is a function, and that function."""
    for profile in sorted(profiles, key=lambda each: each.through.has_pole):
        if profile.known and (formula := function_of(problem, name, profile.through)) is not None:
            return profile, formula
    return None


def all_intervals(
    problem: Problem, profiles: list[Traced], best: Fit, level: float, span: float
) -> dict[str, dict[str, Interval]]:
    """By quantity and method: the profiled quantities, then those derived from one of them."""
    profiles = [profile for profile in profiles if profile.known]
    found = {c.through.name: c.intervals(best, centre_of(problem, best, c.through.name), level, span) for c in profiles}
    for name in quantity_formulas(problem):
        if name not in found and (source := _source(problem, name, profiles)):
            profile, formula = source
            mapped = {m: mapped_interval(formula, profile, each) for m, each in found[profile.through.name].items()}
            if mapped["chi_square"]:
                found[name] = {method: interval for method, interval in mapped.items() if interval}
    return found


def quantity_warnings(
    problem: Problem, profiles: list[Traced], wanted: Collection[str], found: Mapping[str, Mapping[str, Interval]]
) -> list[Caution]:
    """Of wanted intervals that are missing, and of open ends that no profile's own explain."""
    warnings = []
    for name in [name for name in found if all(name != each.through.name for each in profiles)]:
        inner = source[0].through.name if (source := _source(problem, name, profiles)) else name
        if found[name]["chi_square"].count(None) > found[inner]["chi_square"].count(None):
            text = (
                f"The interval for {name} is open because its formula is infinite or not defined somewhere within the "
                f"interval for {inner}. Report that one."
            )
            warnings.append(Caution("interval_open_data", text))
    if missing := [name for name in wanted if name not in found]:
        text = (
            f"There is no interval for {', '.join(missing)}. A derived quantity needs a finite estimate, and a formula "
            "that can be solved for a parameter that is not rounded. Derive such a part of it too, or run smc."
        )
        warnings.append(Caution("interval_missing", text))
    return warnings
