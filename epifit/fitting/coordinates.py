"""What can be profiled: an estimated parameter, or a quantity derived from several.

To hold a derived quantity fixed, the model is rewritten with that quantity as a parameter and one
of the estimated parameters solved from it.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from epifit.errors import InputError, suggest
from epifit.fitting.solving import derived_axis, has_pole_within, solve
from epifit.inference.ascent.terrain import Chart, Terrain, scales_for
from epifit.inference.space import Axis, Space
from epifit.job.problem import Problem, Target
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import FINAL_TIME, AtMost, Function, Maximum, Minimum, opened
from epifit.language.parameters import Parameter
from epifit.language.spec import Requirement

_ROUNDING, _SHORT = 1e-13, 1e-3


@dataclass(frozen=True, eq=False)
class Coordinate:
    """`problem` estimates the profiled quantity. `solved` gives, by name, the parameter it replaced."""

    axis: Axis
    problem: Problem
    solved: Mapping[str, sympy.Expr]
    solution: sympy.Expr | None = None
    """That formula, without the parameter's bounds."""
    has_pole: bool = False
    """Whether the quantity can pass through infinity, and come back with the other sign."""

    @property
    def name(self) -> str:
        return self.axis.name

    def original(self, point: Mapping[str, float]) -> dict[str, float]:
        """A point of `problem` in the job's own parameters."""
        scope = self.problem.values | dict(point)
        own = {name: value for name, value in point.items() if not self.solved or name != self.name}
        return own | {name: float(evaluate(formula, scope)) for name, formula in self.solved.items()}

    def own(self, problem: Problem, point: Mapping[str, float]) -> dict[str, float]:
        """A point of the job's `problem` in these parameters."""
        return self.problem.space.named(self.problem.space.row({**point, **problem.quantities(point)}))

    def terrain(self, problem: Problem, point: Mapping[str, float], terrain: Terrain) -> Terrain:
        """That of the job's `problem` at the point, in these parameters."""
        if not self.solved:
            return terrain
        space, scales = self.problem.space, dict(zip(problem.space.names, terrain.chart.scales, strict=True))
        chart = Chart(space, tuple(scales.get(axis.name, scales_for(axis)[0]) for axis in space))
        centre, slopes = problem.space.row(point), terrain.chart.slopes(problem.space.row(point))
        # By the chain rule, with steps that stay within the ranges.
        steps = _SHORT * slopes * terrain.widths_alone * np.where(centre < terrain.chart.limits.mean(axis=0), 1, -1)
        values = [
            problem.quantities(problem.space.named(row))[self.name] for row in (centre, *(centre + np.diag(steps)))
        ]
        own = (np.array(values[1:]) - values[0]) / steps * slopes @ terrain.root
        own /= chart.slopes(space.row(self.own(problem, point)))[-1]
        root = np.r_[terrain.root[[problem.space.names.index(name) for name in space.names[:-1]]], [own]]
        if not np.isfinite(root).all() or not np.linalg.det(
            root / np.linalg.norm(root, axis=1, keepdims=True).clip(1e-300)
        ):
            root = np.diag(chart.widest / 100)
        return dataclasses.replace(terrain, chart=chart, root=root)


def quantity_formulas(problem: Problem) -> dict[str, sympy.Expr]:
    """The derived quantities that depend on estimated parameters, with the fixed ones put in."""
    fixed = {sympy.Symbol(name): sympy.Float(value) for name, value in problem.fixed.items()}
    fixed[FINAL_TIME] = sympy.Float(problem.series.final_time)
    formulas = {name: formula.xreplace(fixed) for name, formula in problem.spec.quantities.items()}
    return {name: each for name, each in formulas.items() if each.free_symbols and name not in problem.idle.quantities}


def without_idle(problem: Problem, names: Iterable[str]) -> list[str]:
    """What the data say nothing of has no profile. The problem's own warning names it."""
    return [name for name in names if name not in problem.idle.held and name not in problem.idle.quantities]


def coordinate(problem: Problem, name: str) -> Coordinate:
    if name in problem.space.names:
        return Coordinate(problem.space.axis(name), problem, {})
    formulas = quantity_formulas(problem)
    if name not in formulas:
        known = [*problem.space.names, *formulas]
        raise InputError(f"{name!r} is neither estimated nor derived from an estimate. {suggest(name, known)}")
    if (solution := _solve(problem, name)) is None:
        raise InputError(f"{name!r} cannot be profiled: its formula cannot be solved for an estimated parameter.")
    replaced, formula = solution
    bounded = Minimum(Maximum(replaced.low, formula), replaced.high)  # in this order, a NaN becomes the bound
    axis = derived_axis(problem.space, name, formulas[name])
    # The parameters that stand in for the replaced one now act wherever it did, and so in all of its units.
    axis = dataclasses.replace(axis, parameter=dataclasses.replace(axis.parameter, unit=replaced.parameter.unit))
    standing_in = names_in(formula)

    def widened(parameter: Parameter) -> Parameter:
        if parameter.name not in standing_in:
            return parameter
        unit = None if replaced.parameter.unit is None else parameter.unit
        return dataclasses.replace(parameter, since=None, until=None, unit=unit)

    spec = problem.spec.substituted({replaced.name: bounded})
    if spec.stepper.function:
        spec = dataclasses.replace(spec, stepper=dataclasses.replace(spec.stepper, solved=(replaced.name, bounded)))
    parameters = (*(widened(each) for each in spec.parameters if each.name != replaced.name), axis.parameter)
    slack = _ROUNDING * (abs(replaced.low) + abs(replaced.high))
    in_range = AtMost(replaced.low - slack * (replaced.low != 0), formula) * AtMost(formula, replaced.high + slack)
    requirements = (*spec.requirements, Requirement(in_range, f"{replaced.name} must stay within its range"))
    spec = dataclasses.replace(spec, parameters=parameters, derived={}, requirements=requirements)
    axes = [
        dataclasses.replace(each, parameter=widened(each.parameter)) for each in problem.space.without(replaced.name)
    ]
    target, values = Target(spec, problem.series), problem.values | {name: axis.low}
    rewritten = dataclasses.replace(problem, target=target, values=values, space=Space((*axes, axis)))
    return Coordinate(
        axis, rewritten, {replaced.name: bounded}, formula, has_pole_within(problem.space, formulas[name])
    )


def function_of(problem: Problem, name: str, through: Coordinate) -> sympy.Expr | None:
    """The derived quantity as a formula in the coordinate alone, if it is one."""
    formula = quantity_formulas(problem)[name]
    if through.solved:
        formula = opened(formula).xreplace({sympy.Symbol(name): through.solution for name in through.solved})
        if not formula.atoms(Function):
            formula = sympy.cancel(formula)
    return formula if names_in(formula) == {through.name} else None


def can_profile(problem: Problem, name: str) -> bool:
    return _solve(problem, name) is not None


def _solve(problem: Problem, name: str) -> tuple[Axis, sympy.Expr] | None:
    formula, has_step_function = quantity_formulas(problem)[name], problem.spec.stepper.function is not None
    # A unit's own parameter comes first, since to solve for a shared one would tie the units together.
    used = names_in(formula)
    axes = sorted((axis for axis in problem.space if axis.name in used), key=lambda axis: axis.parameter.unit is None)
    if has_step_function and axes[0].parameter.unit is not None:
        return None  # the function knows that parameter by the same name in every unit
    return solve(Space(tuple(axes)), name, formula, has_step_function)
